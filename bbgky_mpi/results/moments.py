"""The layout of the nine collective moments, in the kernels, the sums and the file."""

#: S^x, S^y and S^z, then {S^m, S^n}/2 for these (m, n).
MOMENT_PAIRS = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))
MOMENTS = 3 + len(MOMENT_PAIRS)
MOMENT_NAMES = ("sx", "sy", "sz", *(f"c{'xyz'[m]}{'xyz'[n]}" for m, n in MOMENT_PAIRS))
