"""Solvers without sampling, against which the hierarchy is checked."""
