"""A run repeated over a grid of settings: the grid, its one file, and running and merging it."""
