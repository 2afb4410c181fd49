"""The result of a run: its observables, its file and its summaries."""
