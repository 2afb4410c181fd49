"""Quantum spin dynamics from phase-space sampling of BBGKY trajectories."""
