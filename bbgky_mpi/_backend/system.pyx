"""Binds the equations of motion and a choice of engine to a compiled System."""

from libc.stdint cimport int64_t, uintptr_t
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm, sgemm

import numpy as np

from bbgky_mpi._backend cimport capi

_PRODUCTS = {
    "packed": capi.PRODUCT_PACKED,
    "blas": capi.PRODUCT_BLAS,
    "fft": capi.PRODUCT_FFT,
    "sparse": capi.PRODUCT_SPARSE,
}
#: Entries of J that are asked of an operator at once.
_BLOCK = 2**18
_REAL_BYTES = {"double": 8, "single": 4}


def instruction_sets():
    """The instruction sets that this CPU runs, best first, each with its vector width in bytes."""
    found = {}
    cdef int index = 0
    cdef const capi.Kernel *kernel = capi.kernel_supported(0)
    while kernel:
        found[kernel.instructions.decode()] = kernel.real_bytes * kernel.vector_lanes
        index += 1
        kernel = capi.kernel_supported(index)
    return found


def has_threads():
    """Whether the kernels were compiled with OpenMP."""
    return bool(capi.kernel_has_threads())


cdef const capi.Engine *_find_engine(path) except NULL:
    cdef int index = 0
    cdef const capi.Kernel *kernel = capi.kernel_supported(0)
    cdef const capi.Engine *engine
    while kernel:
        if (kernel.instructions.decode(), kernel.real_bytes) == (
            path.instructions, _REAL_BYTES[path.precision]
        ):
            engine = kernel.engines
            while engine.name:
                if engine.name.decode() == path.engine:
                    return engine
                engine += 1
        index += 1
        kernel = capi.kernel_supported(index)
    raise ValueError(f"no compiled engine for {path}")


cdef const void *_data(array, dtype) except? NULL:
    if array is None:
        return NULL
    if not array.flags.c_contiguous or array.dtype != dtype:
        raise ValueError(f"the kernels need a C-contiguous array of {np.dtype(dtype)}")
    return <const void *> <uintptr_t> array.ctypes.data


cdef const double *_doubles(array) except? NULL:
    return <const double *> _data(array, float)


cdef class _Rows:
    """Hands an operator's rows to a kernel that packs them, with only a block of them in memory.
    An exception cannot pass through C, and waits in `error`."""

    cdef object operator, error
    cdef const double[:, ::1] block
    cdef double[::1] zeros
    cdef int first, end

    def __cinit__(self, operator):
        self.operator = operator
        self.zeros = np.zeros(operator.sites)

    cdef const double *row(self, int i) noexcept:
        if self.error is None and not self.first <= i < self.end:
            try:
                self.first, self.end = i, min(i + 1 + _BLOCK // len(self.zeros), len(self.zeros))
                self.block = np.ascontiguousarray(self.operator.rows(np.arange(i, self.end)))
            except BaseException as error:
                self.error = error
        return &self.block[i - self.first, 0] if self.error is None else &self.zeros[0]


cdef const double *_row(void *source, int i) noexcept with gil:
    return (<_Rows> source).row(i)


cdef int _describe_transform(capi.Grid *grid, transform, precision) except -1:
    for d in range(grid.dimensions):
        grid.radices[d] = <const int *> _data(transform.radices[d], np.intc)
        grid.twiddles[d] = <const double *> _data(transform.twiddles[d], complex)
    grid.position = <const int *> _data(transform.position, np.intc)
    grid.occupied = <const int *> _data(transform.occupied, np.intc)
    grid.real_spectrum = transform.is_real
    grid.spectrum = _data(transform.spectrum, precision)
    return 0


cdef int _describe_rows(capi.SparseRows *described, rows, precision) except -1:
    described.row = <const int *> _data(rows.row, np.intc)
    described.start = <const int64_t *> _data(rows.start, np.int64)
    described.column = <const int *> _data(rows.column, np.intc)
    described.value = _data(rows.value, precision)
    return 0


cdef int _describe_coupling(capi.Coupling *described, coupling, precision) except -1:
    described.product = _PRODUCTS[coupling.product]
    described.matrix = _doubles(coupling.matrix)
    described.factor = coupling.factor
    if coupling.grid is not None:
        described.grid.dimensions = len(coupling.grid.extents)
        described.grid.basis = coupling.grid.basis
        for d in range(described.grid.dimensions):
            described.grid.extent[d] = coupling.grid.extents[d]
            described.grid.period[d] = coupling.grid.periods[d]
    if coupling.transform is not None:
        _describe_transform(&described.grid, coupling.transform, precision)
    if coupling.sparse is not None:
        _describe_rows(&described.sparse, coupling.sparse, precision)
    return 0


cdef list _describe_channels(capi.Spec *spec, places, couplings, precision):
    """Returns the distinct couplings, in the order of the Spec."""
    distinct = list(dict.fromkeys(couplings))
    if len(places) > capi.MAX_CHANNELS:
        raise ValueError(f"the kernels take at most {capi.MAX_CHANNELS} channels")
    spec.channels, spec.couplings = len(places), len(distinct)
    for index, ((row, column), coupling) in enumerate(zip(places, couplings, strict=True)):
        spec.channel[index] = capi.Channel(
            row, column, distinct.index(coupling), spec.axes >> row & 1
        )
        spec.axes |= 1 << row
        spec.off_diagonal |= row != column
    for index, coupling in enumerate(distinct):
        _describe_coupling(&spec.coupling[index], coupling, precision)
    return distinct


cdef int _describe_sparse(capi.Sparse *sparse, matrix) except -1:
    cdef const int[::1] row = matrix.row, column = matrix.col
    sparse[0] = capi.Sparse(matrix.nnz, &row[0], &column[0], _doubles(matrix.data))
    return 0


cdef int _describe_sites(capi.Spec *spec, equations) except -1:
    spec.drives = len(equations.fields) - 1
    if spec.drives > capi.MAX_DRIVES:
        raise ValueError(f"the kernels take at most {capi.MAX_DRIVES} drives")
    spec.fields = _doubles(equations.fields)
    spec.decoherence = _doubles(equations.decoherence)
    spec.cumulants = _doubles(equations.cumulants)
    spec.anisotropy = _doubles(equations.anisotropy)
    spec.algebra.norm = equations.algebra.norm
    for index, matrix in enumerate(equations.algebra.turns):
        _describe_sparse(&spec.algebra.turn[index], matrix)
    for index, matrix in enumerate(equations.algebra.squares):
        _describe_sparse(&spec.algebra.square[index], matrix)
    return 0


cdef int _describe_damping(capi.Damping *described, damping) except -1:
    described.rates = _doubles(damping.rates)
    described.largest, described.conserved = damping.largest, len(damping.conserved)
    for m in range(3 if described.conserved else 0):
        described.axis[m] = damping.conserved[0, m]
    return 0


cdef int _describe_clusters(capi.Clusters *described, clusters, precision) except -1:
    if clusters.largest > capi.MAX_CLUSTER:
        raise ValueError(f"the kernels take clusters of at most {capi.MAX_CLUSTER} sites")
    described.count, described.largest = clusters.count, clusters.largest
    described.levels = clusters.levels
    described.start = <const int *> _data(clusters.start, np.intc)
    described.site = <const int *> _data(clusters.site, np.intc)
    if clusters.inside is not None:
        _describe_rows(&described.inside, clusters.inside, precision)
    for index, rows in enumerate(clusters.generators):
        _describe_rows(&described.generator[index], rows, precision)
    return 0


cdef int _describe_collective(capi.Collective *described, collective, precision) except -1:
    described.rate, described.diagonal = collective.rate, _doubles(collective.diagonal)
    described.kind = capi.COLLECTIVE_UNIFORM
    if collective.coupling is not None:
        described.kind = capi.COLLECTIVE_MATRIX
        _describe_coupling(&described.coupling, collective.coupling, precision)
    return 0


cdef int _describe_noise(capi.Noise *described, noise) except -1:
    described.present, described.seed, described.largest = True, noise.seed, noise.largest
    described.rates, described.root = _doubles(noise.rates), _doubles(noise.root)
    described.series = _doubles(noise.series)
    described.terms = 0 if noise.series is None else len(noise.series)
    return 0


cdef object _describe_tallies(capi.Spec *spec, tallies):
    """Returns the memory of the descriptions."""
    memory = np.zeros(len(tallies) * sizeof(capi.Tally), np.byte)
    cdef capi.Tally *described = <capi.Tally *> _data(memory, np.byte)
    cdef int index
    for index, tally in enumerate(tallies):
        described[index] = capi.Tally(tally.m, tally.n, tally.bins, _row, NULL)
    spec.tallies, spec.tally = len(tallies), described
    return memory


cdef capi.Spec _describe(int sites, path, has_body) except *:
    cdef capi.Spec spec
    memset(&spec, 0, sizeof(spec))
    spec.sites = sites
    spec.algebra.components = path.components
    spec.exact_diagonal = path.exact_diagonal
    spec.registers = len(has_body)
    for index, flag in enumerate(has_body):
        spec.has_body[index] = flag
    spec.groups = path.groups
    spec.threads = path.threads
    spec.dgemm = <void *> dgemm
    spec.sgemm = <void *> sgemm
    return spec


def measure(
    int sites, int drives, path, couplings, dense, has_body, damped, clusters, collective=None,
    tallies=(), noise=False,
):
    """The bytes that a System with decoherence would take, with a channel for each of `couplings`.
    Of those it needs only the product and the grid, and whether the matrices are `dense`; of
    `clusters`, only their numbers."""
    cdef capi.Spec spec = _describe(sites, path, has_body)
    cdef double unread
    places = [(index % 3, (index + index // 3) % 3) for index in range(len(couplings))]
    _describe_channels(&spec, places, couplings, path.precision)
    for index in range(spec.couplings if dense else 0):
        spec.coupling[index].matrix = &unread
    spec.drives, spec.decoherence = min(drives, capi.MAX_DRIVES), &unread
    spec.local_fields = 3 * sites if drives > capi.MAX_DRIVES else 0
    if collective is not None:
        _describe_collective(&spec.collective, collective, path.precision)
    described = _describe_tallies(&spec, tallies)
    if noise:
        spec.noise.present = True
        spec.noise.rates = spec.noise.series = &unread
    if damped:
        spec.damping.rates, spec.damping.largest = &unread, 1
    if clusters is not None:
        _describe_clusters(&spec.clusters, clusters, path.precision)
    return _find_engine(path).reserve(&spec, NULL)


cdef class System:
    """The `equations` on the engine that `path` names, with one of `couplings` for each channel,
    and a register for each flag in `has_body`. It takes all its memory here."""

    def __cinit__(
        self, equations, path, couplings, has_body, clusters, local_entries=None, collective=None,
        tallies=(),
    ):
        cdef capi.Spec spec = _describe(equations.fields.shape[1], path, has_body)
        cdef const capi.Engine *engine = _find_engine(path)
        cdef _Rows rows
        _describe_sites(&spec, equations)
        if local_entries is not None:
            spec.local_fields = len(local_entries)
            spec.local_entry = <const int *> _data(local_entries, np.intc)
        if equations.noise is not None:
            _describe_noise(&spec.noise, equations.noise)
        if equations.damping is not None:
            _describe_damping(&spec.damping, equations.damping)
        if clusters is not None:
            _describe_clusters(&spec.clusters, clusters, path.precision)
        places = [(row, column) for row, column, _ in equations.channels]
        distinct = _describe_channels(&spec, places, couplings, path.precision)
        sources = [_Rows(coupling.operator) for coupling in distinct]
        for index, rows in enumerate(sources):
            spec.coupling[index].row, spec.coupling[index].source = _row, <void *> rows
        if collective is not None:
            _describe_collective(&spec.collective, collective, path.precision)
        if spec.collective.kind == capi.COLLECTIVE_MATRIX:
            sources.append(rows := _Rows(collective.coupling.operator))
            spec.collective.coupling.row, spec.collective.coupling.source = _row, <void *> rows
        described = _describe_tallies(&spec, tallies)
        for index, tally in enumerate(tallies):
            sources.append(rows := _Rows(tally.entries))
            (<capi.Tally *> spec.tally)[<int> index].source = <void *> rows
        self.keep = equations, distinct, clusters, local_entries, collective, described
        self.size = engine.reserve(&spec, NULL)
        self.c = <capi.System *> capi.memory_map(self.size)
        if not self.c:
            raise MemoryError(f"cannot map {self.size} bytes for the trajectories")
        engine.reserve(&spec, self.c)
        for rows in sources:
            if rows.error is not None:
                raise rows.error
        self.sites = spec.sites
        self.lanes = self.c.lanes

    def __dealloc__(self):
        if self.c:
            capi.memory_unmap(self.c, self.size)
