from libc.stdint cimport int64_t, uint32_t, uint64_t


cdef extern from "api.h" nogil:
    enum:
        MAX_REGISTERS
        MAX_TERMS
        MAX_UPDATES
        MAX_DIMENSIONS
        MAX_CHANNELS
        MAX_DRIVES
        MAX_CLUSTER
        NO_REGISTER
        MOMENTS

    ctypedef enum ProductKind:
        PRODUCT_PACKED
        PRODUCT_BLAS
        PRODUCT_FFT
        PRODUCT_SPARSE

    ctypedef struct Sum:
        double own
        int count
        int reg[MAX_TERMS]
        double weight[MAX_TERMS]

    ctypedef struct Update:
        int out, base
        Sum sum

    ctypedef struct Stage:
        int input, slope
        int updates
        Update update[MAX_UPDATES]
        int estimate
        Sum error[2]
        double rtol, atol

    ctypedef struct Blend:
        int base, count
        int reg[MAX_TERMS]
        const double *weight

    ctypedef struct Grid:
        int dimensions, basis
        int extent[MAX_DIMENSIONS]
        int period[MAX_DIMENSIONS]
        const int *radices[MAX_DIMENSIONS]
        const double *twiddles[MAX_DIMENSIONS]
        const int *position
        const int *occupied
        int real_spectrum
        const void *spectrum

    ctypedef struct SparseRows:
        const int *row
        const int64_t *start
        const int *column
        const void *value

    ctypedef struct Coupling:
        ProductKind product
        const double *(*row)(void *, int) noexcept nogil
        void *source
        const double *matrix
        double factor
        Grid grid
        SparseRows sparse

    ctypedef struct Channel:
        int row, column
        int coupling
        int adds

    ctypedef struct Sparse:
        int count
        const int *row
        const int *column
        const double *value

    ctypedef struct Algebra:
        int components
        double norm
        Sparse turn[4]
        Sparse square[3]

    ctypedef struct Damping:
        const double *rates
        double largest
        int conserved
        double axis[3]

    ctypedef struct Clusters:
        int count, largest
        const int *start
        const int *site
        size_t levels
        SparseRows inside
        SparseRows generator[2]

    enum:
        COLLECTIVE_NONE
        COLLECTIVE_UNIFORM
        COLLECTIVE_MATRIX

    ctypedef struct Collective:
        int kind
        double rate
        Coupling coupling
        const double *diagonal

    ctypedef struct Noise:
        int present
        uint64_t seed
        const double *rates
        const double *root
        const double *series
        int terms
        double largest

    ctypedef struct NoiseDraw:
        uint32_t number
        double local, collective, lead

    ctypedef struct Spectrum:
        int m, n
        Grid grid
        void *work

    ctypedef struct Tally:
        int m, n, bins
        const double *(*row)(void *, int) noexcept nogil
        void *source

    ctypedef struct Spec:
        int sites
        int channels, couplings
        Channel channel[MAX_CHANNELS]
        Coupling coupling[MAX_CHANNELS]
        int axes, off_diagonal
        int drives
        const double *fields
        int local_fields
        const int *local_entry
        const double *decoherence
        const double *cumulants
        const double *anisotropy
        Algebra algebra
        Damping damping
        Clusters clusters
        Collective collective
        Noise noise
        int tallies
        const Tally *tally
        int exact_diagonal
        int registers
        int has_body[MAX_REGISTERS]
        int groups
        int threads
        void *dgemm
        void *sgemm

    ctypedef struct System:
        int lanes
        double unknowns
        int64_t *indices
        double *step
        double *factors
        double *errors
        double *moments
        double *peak
        void (*load)(System *, int, int, const double *) noexcept nogil
        void (*rotate_sites)(System *, int, int, const double *, const int *) noexcept nogil
        void (*advance)(System *, const Stage *) noexcept nogil
        void (*add_noise)(System *, int, const NoiseDraw *) noexcept nogil
        void (*copy_lane)(System *, int, int, int) noexcept nogil
        void (*observe)(System *, const Blend *, const char *) noexcept nogil
        void (*add_sites)(System *, int, double, double *) noexcept nogil
        void (*add_pairs)(System *, const Blend *, int, double, double *) noexcept nogil
        void (*add_component)(System *, int, const double *, double **) noexcept nogil
        void (*add_spectrum)(System *, const Spectrum *, const double *, double **) noexcept nogil
        void (*read_tallies)(System *, int, double *) noexcept nogil
        void (*read_inner)(System *, const Blend *, int, double *) noexcept nogil

    ctypedef struct Engine:
        const char *name
        size_t (*reserve)(const Spec *, void *) noexcept nogil

    ctypedef struct Kernel:
        const char *instructions
        int real_bytes, vector_lanes
        const Engine *engines

    const Kernel *kernel_supported(int index)
    int kernel_has_threads()
    void *memory_map(size_t size)
    void memory_unmap(void *memory, size_t size)
