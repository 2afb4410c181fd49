"""Limits on input, checked before anything large is allocated.

They catch slips such as a stray digit. What fits in memory is usually less, and is checked apart.
"""

#: Sites of a model. One coupling matrix of this size takes 8.6 GB.
MAX_SITES = 32_768

#: Ions of a Penning crystal, whose equilibrium and modes take a time that grows as N^3.
MAX_IONS = 2_000

#: Output times of a run.
MAX_TIMES = 100_000

#: Trajectories of a run.
MAX_TRAJECTORIES = 10**12

#: Size of a run file.
MAX_RUN_FILE_BYTES = 16 * 2**20

#: Size of a file of couplings, positions, fields or Bloch vectors.
MAX_TABLE_BYTES = 16 * 2**30

#: Magnitude of any real number in a run file, so that its square is finite.
MAX_MAGNITUDE = 1e100
