"""Limits on input, checked before anything large is allocated.

They catch slips such as a stray digit. What fits in memory is usually less, and is checked apart.
"""

#: Sites of anything that holds N^2 numbers. One coupling matrix of this size takes 8.6 GB.
MAX_SITES = 32_768

#: Sites of a lattice or of sparse couplings, and rows of a table with one for each site.
MAX_SPARSE_SITES = 2**24

#: Ions of a Penning crystal, whose equilibrium and modes take a time that grows as N^3.
MAX_IONS = 2_000

#: Sites in a unit cell.
MAX_BASIS = 64

#: Shells of neighbours with a coupling of their own.
MAX_SHELLS = 16

#: The share of a cloud that balls of diameter min_distance may fill, by dimension. Balls that fall
#: at random jam a little above it, and the last ones take ever longer to find a place.
MAX_FILLING = {2: 0.45, 3: 0.28}

#: Output times of a run.
MAX_TIMES = 100_000

#: Trajectories of a run.
MAX_TRAJECTORIES = 10**12

#: Spin of a site. The state of a pair grows as its fourth power.
MAX_SPIN = 4

#: A transverse variance of the phase points, four times that of a spin.
MAX_VARIANCE = 4

#: Sites of a cluster, by order. Its state grows as 2^k at order 1, and a pair's as 16^k at order 2.
MAX_CLUSTER = {1: 12, 2: 2}

#: Sites of a cluster with decoherence, whose density matrix grows as 4^k.
MAX_OPEN_CLUSTER = 6

#: The strength of the damping of the cumulants, a hundred times what serves.
MAX_DAMPING = 1

#: Drives of a run.
MAX_DRIVES = 4096

#: Independent waveforms in a table with a column for each site. Each takes one drive.
MAX_SITE_CURVES = 16

#: Pulses of a run.
MAX_PULSES = 10_000

#: Edges of all drives together, at each of which the integrator stops.
MAX_EDGES = 100_000

#: Realisations of disorder.
MAX_REALISATIONS = 10**9

#: Fewer realisations than this give no error bar to rely on.
FEW_REALISATIONS = 20

#: Points of a sweep, and the keys that it varies.
MAX_SWEEP_POINTS, MAX_SWEEP_KEYS = 10_000, 8

#: Size of a run file.
MAX_RUN_FILE_BYTES = 16 * 2**20

#: Size of a file of couplings, positions, fields or Bloch vectors.
MAX_TABLE_BYTES = 16 * 2**30

#: Unpacked size of a .gz or .xlsx file, and size of Mathematica's text. These are held whole.
MAX_UNPACKED_BYTES = 256 * 2**20

#: Magnitude of any real number in a run file, so that its square is finite.
MAX_MAGNITUDE = 1e100

#: Magnitude of a length, and of its inverse, so that products of a few are finite.
MAX_LENGTH = 1e30

#: An imaginary part up to this share of an array's largest real part is rounding, in double and
#: in single precision. So is a difference between J_ij and J_ji.
DOUBLE_ROUNDING = 1e-12
SINGLE_ROUNDING = 1e-6

#: How far a typed time may be from the output time that it means, relative to it: six digits.
TIME_ROUNDING = 5e-6
