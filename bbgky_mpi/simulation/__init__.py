"""A sampled run on all ranks, and what is settled and checked before it."""
