/* What the integrators see of the kernels. Nothing here depends on the instruction set or the
 * precision.
 *
 * A System holds one or several trajectories (its lanes) in numbered registers, each a whole
 * state or a whole derivative. An integrator moves it with Stages, and never touches the
 * numbers. A register has a head (the a_i, the sum of all c_ij, and the tallies) and a body (the
 * cumulants). Moments and observables need the head alone, so dense output never reads a body. */
#ifndef BBGKY_API_H
#define BBGKY_API_H

#include <stddef.h>
#include <stdint.h>

enum {
    MAX_REGISTERS = 20,
    MAX_TERMS = 16,
    MAX_UPDATES = 5,
    MAX_DIMENSIONS = 4,
    MAX_CHANNELS = 9,
    MAX_DRIVES = 16,
    MAX_CLUSTER = 12,
    NO_REGISTER = -1,
    /* S^x, S^y, S^z, then {S^m, S^n}/2 for xx, yy, zz, xy, xz, yz. */
    MOMENTS = 9,
};

typedef enum { PRODUCT_PACKED, PRODUCT_BLAS, PRODUCT_FFT, PRODUCT_SPARSE } ProductKind;

/* own * (the derivative just evaluated) + sum_t weight[t] * reg[t] */
typedef struct {
    double own;
    int count;
    int reg[MAX_TERMS];
    double weight[MAX_TERMS];
} Sum;

/* out = base + step * sum, or the bare sum if base is NO_REGISTER (never in update[0]). */
typedef struct {
    int out, base;
    Sum sum;
} Update;

/* One pass over the state: evaluate the derivative of `input`, apply the updates in turn, and
 * keep the derivative in `slope`, which may be `input`.
 * `input` is NO_REGISTER for updates alone. It costs least when it is the register
 * that the last update[0] wrote, which a System may keep ready for its product. */
typedef struct {
    int input, slope;
    int updates;
    Update update[MAX_UPDATES];
    /* If set, also sum the squares of error[e] / (atol + rtol max(|base|, |out|)) of update[0]. */
    int estimate;
    Sum error[2];
    double rtol, atol;
} Stage;

/* The state inside a step: base + sum_t weight[t * lanes + lane] * reg[t]. */
typedef struct {
    int base, count;
    int reg[MAX_TERMS];
    const double *weight;
} Blend;

/* J as a convolution on a grid of cells, each with `basis` sites. Dimension d has extent[d] cells,
 * padded to period[d].
 *
 * The spectrum is normalised, in the kernel's precision, and in transform order. A frequency has
 * one real number, or else a complex basis x basis matrix. With sites in the lanes, dimension 0
 * has only the frequencies 0 ... period / 2, in natural order, and each number of the spectrum
 * is a vector of successive ones. */
typedef struct {
    int dimensions, basis;
    int extent[MAX_DIMENSIONS], period[MAX_DIMENSIONS];
    const int *radices[MAX_DIMENSIONS];     /* 2 to 5 each; their product is the period */
    const double *twiddles[MAX_DIMENSIONS]; /* exp(-2 pi i k / period), interleaved */
    const int *position; /* where the transform of dimension 0 leaves each frequency */
    const int *occupied; /* (N), each site's place on the grid; NULL if they fill it in order */
    int real_spectrum;
    const void *spectrum;
} Grid;

/* Compressed rows: the i-th has the entries start[i] ... start[i + 1] - 1. At order 1 they are
 * sorted by length within short runs, so that the CPU foresees where each ends. */
typedef struct {
    const int *row; /* which row of J each is; at order 2, the i-th is row i */
    const int64_t *start;
    const int *column;
    const void *value; /* in the kernel's precision */
} SparseRows;

/* An N x N operator J with a zero diagonal, in the form that its product needs. */
typedef struct {
    ProductKind product;
    /* Row i of J, valid until the next call. Asked for only while the System is built. */
    const double *(*row)(void *source, int i);
    void *source;
    const double *matrix; /* all of J, if it is at hand; else NULL */
    double factor;        /* J is this times the grid's convolution, or the sparse rows */
    Grid grid;
    SparseRows sparse;
} Coupling;

/* B_i^row gains sum_k J_ik a_k^column. No two channels have the same row and column, and the
 * channel (column, row) has the transpose of J. */
typedef struct {
    int row, column;
    int coupling; /* which of the Spec's is J; they are numbered in order of first use */
    int adds;     /* whether an earlier channel has the same row */
} Channel;

typedef struct {
    int count;
    const int *row, *column;
    const double *value;
} Sparse;

/* One site's operators L_alpha above spin 1/2. The first three are the s^b:
 *   -i [s^b, L_alpha] = turn[b]^{alpha gamma} L_gamma, and turn[3] likewise for (s^z / 2)^2
 *   {s^b, L_beta} / 2 = norm delta_{b beta} + square[b]^{beta delta} L_delta */
typedef struct {
    int components;
    double norm;
    Sparse turn[4], square[3];
} Algebra;

/* The damping of the cumulants: see kernel/damping.h. */
typedef struct {
    const double *rates; /* eta g_I of each site or cluster; NULL for no damping */
    double largest;      /* |J_ij| */
    int conserved;       /* components of the total spin that H conserves: 0, 1 or 3 */
    double axis[3];      /* of the one */
} Damping;

/* Cluster I has the sites site[start[I]] ... site[start[I + 1] - 1], in increasing order. The rest
 * is for order 1, and its matrices have their rows in order. */
typedef struct {
    int count, largest;
    const int *start, *site;
    size_t levels;     /* the sum over the clusters of 2^k, or of 4^k with decoherence */
    SparseRows inside; /* (3 N, 3 N): J^bd_ij at [3 i + b, 3 j + d], inside the clusters */
    /* A row for each level, whose columns count from its cluster's first. For state vectors, the
     * real and imaginary parts of -H inside a cluster. For Pauli strings, the rates of change from
     * that H, and from the decoherence. */
    SparseRows generator[2];
} Clusters;

/* Collective decay. Gamma_ij for i != j is `rate`, or else the symmetric `coupling`, whose product
 * is chosen apart from those of the channels. Above order 1, Gamma_ii is among the decoherence. */
typedef struct {
    enum { COLLECTIVE_NONE, COLLECTIVE_UNIFORM, COLLECTIVE_MATRIX } kind;
    double rate;
    Coupling coupling;
    const double *diagonal; /* (N) */
} Collective;

/* Decoherence as noise, at order 1: see kernel/order1_noise.h. */
typedef struct {
    int present;
    uint64_t seed;
    const double *rates; /* (N, 3): gamma_el, gamma_ud and gamma_du; or NULL */
    /* The square root of Gamma, unless it has one rate: a matrix (N, N), or else the Chebyshev
     * series of so many terms in 2 Gamma / largest - 1. */
    const double *root, *series;
    int terms;
    double largest;
} Noise;

/* What noise a lane gets before its next step. */
typedef struct {
    uint32_t number;   /* counts the draws of its trajectory */
    double local;      /* the stretch of time whose local noise it gets at once */
    double collective; /* the stretch over which a new collective noise holds; 0 keeps the last */
    double lead;       /* how far the local noise is then ahead of its clock */
} NoiseDraw;

/* conj(A_a^m) A_b^n at each frequency of a grid, where A_a is the transform of the spins on the
 * basis site a: (frequencies, basis, basis, 2). Dimension 0 has the frequencies 0 ... period / 2,
 * and the others all, in transform order. If m = n and there is no basis, it is real and lacks the
 * last axis. The grid needs no spectrum of its own. */
typedef struct {
    int m, n;
    Grid grid;
    void *work; /* aligned for vectors, with room as in lanes_add_spectrum */
} Spectrum;

/* Sums of c_ij^mn over the pairs i < j whose sites are in different clusters. They are integrated
 * along with the state, in the head. Without bins there is one sum, and an entry is the weight of
 * its pair. Otherwise an entry k > 0 puts its pair into the sum k - 1. */
typedef struct {
    int m, n, bins;
    /* The entries of row i, valid until the next call. Asked for only while the System is built. */
    const double *(*row)(void *source, int i);
    void *source;
} Tally;

/* All that is needed to build a System. The arrays must outlive it. */
typedef struct {
    int sites;
    int channels, couplings;
    Channel channel[MAX_CHANNELS];
    Coupling coupling[MAX_CHANNELS]; /* all packed, or none */
    int axes;                        /* bit m is set if a channel has row m */
    int off_diagonal;                /* whether a channel's row and column differ */

    int drives;           /* fields that vary in time */
    const double *fields; /* (1 + drives, N, 3): the constant one, then those */
    int local_fields;
    const int *local_entry; /* the components 3 i + m of h to which the integrator adds, by lane */
    /* (2, N, 3): da/dt gains the second less the first times a; or NULL */
    const double *decoherence;
    const double *cumulants;  /* (N, N, 3, 3) at the start, or NULL */
    const double *anisotropy; /* (N), or NULL */
    Algebra algebra;
    Damping damping;
    Clusters clusters;
    Collective collective;
    Noise noise;
    int tallies; /* above order 1 */
    const Tally *tally;
    int exact_diagonal; /* the i = j terms of the moments are N delta_mn */
    int registers;
    int has_body[MAX_REGISTERS];
    int groups; /* vectors of lanes, for the engine that takes several */
    int threads;
    void *dgemm, *sgemm;
} Spec;

typedef struct System System;
struct System {
    int lanes;
    double unknowns;  /* how many numbers an error estimate sums over */
    int64_t *indices; /* (lanes), each trajectory's index in the run, set before `load` */
    double *step;     /* (lanes), set by the integrator */
    /* (1 + drives + local_fields, lanes), likewise: the factors of J and of each drive's field,
     * and then what is added to each local entry. */
    double *factors;
    double *errors;  /* (lanes, 2), left by a stage that estimates */
    double *moments; /* (lanes, MOMENTS), left by observe */
    double *peak;    /* (lanes), the size that is held against the bound, left by observe */

    /* Start a lane from a phase point: (N, components), or as an engine for clusters says. */
    void (*load)(System *, int reg, int lane, const double *point);
    /* Turn site i by the matrix number choice[i], or all by the first if `choice` is NULL. A matrix
     * acts on the components of one site. */
    void (*rotate_sites)(System *, int reg, int lane, const double *matrices, const int *choice);
    void (*advance)(System *, const Stage *);
    /* With a draw for each lane. NULL without noise. */
    void (*add_noise)(System *, int reg, const NoiseDraw *draws);
    void (*copy_lane)(System *, int to, int from, int lane);
    /* Moments and peak of a blend, for the lanes that are wanted at least. The peak is
     * max |a_i^m|. A blend without terms is the end of a step: its moments serve only to be tested
     * for NaN, and with damping or clusters its peak covers the cumulants too. */
    void (*observe)(System *, const Blend *, const char *wanted);
    /* Add the last observed a_i^m to (N, 3), and <s_i^m s_j^n> for i < j to (N, N, 3, 3).
     * At i = j goes what {s^m, s^n} / 2 has beyond delta_mn, which at spin 1/2 is nothing. */
    void (*add_sites)(System *, int lane, double weight, double *sums);
    void (*add_pairs)(System *, const Blend *, int lane, double weight, double *sums);
    /* Add the last observed a_i^m (N), or a Spectrum, times weights[lane] to sums[lane], for all
     * lanes at once where that is not NULL. An engine may lack both. */
    void (*add_component)(System *, int m, const double *weights, double *const *sums);
    void (*add_spectrum)(System *, const Spectrum *, const double *weights, double *const *sums);
    /* The last observed sums of all tallies, one after another. */
    void (*read_tallies)(System *, int lane, double *sums);
    /* The second moments that are kept with the sites, as (P, 3, 3), of the last observed state.
     * With clusters, <s_i^m s_j^n> for the i < j of each in turn. Above spin 1/2, what
     * {s_i^m, s_i^n} / 2 has beyond delta_mn, for which the blend's registers need bodies. */
    void (*read_inner)(System *, const Blend *, int lane, double *moments);
};

/* One way to lay out and evaluate the equations. `reserve` measures if `memory` is NULL, and
 * otherwise builds the System at its start. That memory is zeroed and page-aligned, and it is
 * all that the System will ever use beside the arrays of its Spec. */
typedef struct {
    const char *name;
    size_t (*reserve)(const Spec *, void *memory);
} Engine;

/* The engines, compiled for one instruction set and precision. */
typedef struct {
    const char *instructions;
    int real_bytes, vector_lanes;
    const Engine *engines; /* ends with a NULL name */
} Kernel;

/* The kernels that this CPU can run, best first; NULL after the last. */
const Kernel *kernel_supported(int index);
int kernel_has_threads(void);

void *memory_map(size_t bytes);
void memory_unmap(void *memory, size_t bytes);

#endif
