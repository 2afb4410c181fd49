"""From trajectories to averages: who runs which, the sums they leave, and their errors."""
