"""Binds a model's terms and a choice of engine to a compiled System."""

from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm, sgemm

from bbgky_mpi._backend cimport capi

_PRODUCTS = {"packed": capi.PRODUCT_PACKED, "blas": capi.PRODUCT_BLAS, "fft": capi.PRODUCT_FFT}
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


cdef const double *_doubles(array) except? NULL:
    if array is None:
        return NULL
    if not array.flags.c_contiguous:
        raise ValueError("the kernels need C-contiguous arrays")
    cdef const double[::1] flat = array.reshape(-1)
    return &flat[0]


cdef int _describe_grid(capi.Grid *grid, plan) except -1:
    cdef const int[::1] radices
    grid.dimensions = len(plan.extents)
    for d in range(grid.dimensions):
        radices = plan.radices[d]
        grid.extent[d] = plan.extents[d]
        grid.period[d] = len(plan.twiddles[d])
        grid.radices[d] = &radices[0]
        grid.twiddles[d] = _doubles(plan.twiddles[d].view(float))
    for axis, spectrum in plan.spectra.items():
        grid.spectrum[axis] = _doubles(spectrum)
    return 0


cdef int _describe_sparse(capi.Sparse *sparse, matrix) except -1:
    cdef const int[::1] row = matrix.row, column = matrix.col
    sparse[0] = capi.Sparse(matrix.nnz, &row[0], &column[0], _doubles(matrix.data))
    return 0


cdef int _describe_terms(capi.Spec *spec, terms) except -1:
    for axis, matrix in terms.couplings.items():
        spec.axes |= 1 << axis
        spec.couplings[axis] = _doubles(matrix)
    spec.drives = len(terms.fields) - 1
    if spec.drives > capi.MAX_DRIVES:
        raise ValueError(f"the kernels take at most {capi.MAX_DRIVES} drives")
    spec.fields = _doubles(terms.fields)
    spec.damping = _doubles(terms.damping)
    spec.cumulants = _doubles(terms.cumulants)
    spec.anisotropy = _doubles(terms.anisotropy)
    spec.algebra.norm = terms.algebra.norm
    for index, matrix in enumerate(terms.algebra.turns):
        _describe_sparse(&spec.algebra.turn[index], matrix)
    for index, matrix in enumerate(terms.algebra.squares):
        _describe_sparse(&spec.algebra.square[index], matrix)
    return 0


cdef capi.Spec _describe(int sites, path, has_body) except *:
    cdef capi.Spec spec
    memset(&spec, 0, sizeof(spec))
    spec.sites = sites
    spec.algebra.components = path.components
    spec.exact_diagonal = path.exact_diagonal
    spec.registers = len(has_body)
    for index, flag in enumerate(has_body):
        spec.has_body[index] = flag
    spec.product = _PRODUCTS[path.product]
    if path.convolution is not None:
        _describe_grid(&spec.grid, path.convolution)
    spec.groups = path.groups
    spec.threads = path.threads
    spec.dgemm = <void *> dgemm
    spec.sgemm = <void *> sgemm
    return spec


def measure(int sites, int axes, path, has_body):
    """The bytes that a System would take with so many coupled axes, if no two are equal."""
    cdef capi.Spec spec = _describe(sites, path, has_body)
    cdef double distinct[3]
    for axis in range(axes):
        spec.axes |= 1 << axis
        spec.couplings[axis] = &distinct[axis]
    return _find_engine(path).reserve(&spec, NULL)


cdef class System:
    """The equations with `terms`, on the engine that `path` names, with a register for each flag
    in `has_body`. It takes all its memory here."""

    def __cinit__(self, terms, path, has_body):
        cdef capi.Spec spec = _describe(terms.fields.shape[1], path, has_body)
        cdef const capi.Engine *engine = _find_engine(path)
        _describe_terms(&spec, terms)
        self.keep = terms, path
        self.size = engine.reserve(&spec, NULL)
        self.c = <capi.System *> capi.memory_map(self.size)
        if not self.c:
            raise MemoryError(f"cannot map {self.size} bytes for the trajectories")
        engine.reserve(&spec, self.c)
        self.sites = spec.sites
        self.lanes = self.c.lanes

    def __dealloc__(self):
        if self.c:
            capi.memory_unmap(self.c, self.size)
