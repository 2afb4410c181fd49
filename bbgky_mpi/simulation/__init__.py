"""A whole run: from a run file, over all ranks, to a result."""
