"""The result of a run, its checkpoint and its file. Nothing here knows how they were computed."""
