"""The compiled back end: Cython steps, and the C in csrc/ does the arithmetic."""
