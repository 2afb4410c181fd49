#include "order1_decay.h"
#include "packed.h"
#include "sparse.h"

#include <math.h>

enum { GAMMA, ROOT };

/* One pass over the sites. Each kind of pass reads the members that it needs. */
typedef struct {
    const Decay *decay;
    const Registers *registers;
    const NoiseDraw *draws;
    int reg;
    const vec *x;
    vec *y;
    real weight, scale;
} Job;

typedef void Work(const Job *, Stretch, int index);

static void work_flushed(Work *work, const Job *job, int index)
{
    const unsigned mode = subnormals_flush();
    work(job, stretch_at(job->registers, index), index);
    subnormals_restore(mode);
}

static void each_stretch(Work *work, const Job *job)
{
    SHARE_OUT(job->registers->spec.threads, index, count_stretches(job->registers),
              work_flushed(work, job, index));
}

static int has_one_rate(const Decay *self)
{
    return self->spec.collective.kind == COLLECTIVE_UNIFORM;
}

static void multiply_sparse_rows(const Job *job, Stretch stretch, int index)
{
    const Decay *self = job->decay;
    const Coupling *coupling = &self->spec.coupling[GAMMA];
    const int first = stretch.first * LANES, end = min_int(stretch.end * LANES, self->spec.sites);
    SiteColumn column[2];
    (void)index;
    UNROLLED(m, 2)
        column[m] =
            (SiteColumn){(const real *)(job->x + m * self->axis_stride),
                         (real *)(job->y + m * self->axis_stride), (real)coupling->factor, 0};
    sparse_multiply_sites(2, &coupling->sparse, first, end - first, column, 0);
}

/* By BLAS, for a symmetric matrix and sites in the lanes. */
static void multiply_dense_rows(const Decay *self, const real *matrix, const vec *x, vec *y)
{
    typedef void Gemm(char *, char *, int *, int *, int *, real *, const real *, int *,
                      const real *, int *, real *, real *, int *);
    Gemm *gemm = (Gemm *)(REAL_BYTES == 8 ? self->spec.dgemm : self->spec.sgemm);
    int sites = self->spec.sites, columns = 2, stride = (int)self->axis_stride * LANES;
    real one = 1, zero = 0;
    char plain = 'N';
    gemm(&plain, &plain, &sites, &columns, &sites, &one, matrix, &sites, (const real *)x, &stride,
         &zero, (real *)y, &stride);
}

/* y = one of the Decay's couplings times x. */
static void multiply(const Decay *self, const Registers *registers, int which, const vec *x, vec *y)
{
    const Channel channel = {.coupling = which};
    const ProductKind kind = self->spec.coupling[which].product;
    if (!has_site_lanes(registers)) {
        const Columns shape = {2 * registers->groups, self->site_stride, 3};
        product_apply(&self->product, &self->spec, &channel, &shape, x, y);
    } else if (kind == PRODUCT_FFT) {
        for (size_t at = 0; at < self->size; at += self->axis_stride)
            lattice_product_apply(&self->lattice, &self->spec, &channel, (const real *)(x + at),
                                  (real *)(y + at));
    } else if (kind == PRODUCT_SPARSE) {
        each_stretch(multiply_sparse_rows, &(Job){self, registers, .x = x, .y = y});
    } else {
        multiply_dense_rows(self, self->product.matrix[which], x, y);
    }
}

/* 0 with the chance 2/3, and else +-sqrt(3). */
INLINE void draw_numbers(const Stream *stream, int at, vec numbers[2])
{
    const uint32_t sixth = 715827883; /* of 2^32 */
    Words words[4];
    stream_words(stream, at, words);
    UNROLLED(m, 2)
        numbers[m] = (real)1.7320508075688772 * WORDS_AS_VEC((SignedWords)(words[m] < sixth) -
                                                             (SignedWords)(~words[m] < sixth));
}

static void draw_operand(const Job *job, Stretch stretch, int index)
{
    const Decay *self = job->decay;
    const Stream stream = stream_of(job->registers, job->draws, stretch.group, STREAM_COLLECTIVE);
    (void)index;
    for (int at = stretch.first; at < stretch.end; at++) {
        vec numbers[2];
        draw_numbers(&stream, at, numbers);
        UNROLLED(m, 2)
            self->operand[decay_index(self, stretch.group, at, m)] = numbers[m];
    }
}

/* 1 / sqrt(dt) for the lanes that take a new xi, and 0 for the others. */
static vec noise_scale(const Registers *registers, const NoiseDraw *draws, int group)
{
    vec scale = {0};
    for (int l = 0; l < LANES; l++) {
        const double time = draws[owner_of(registers, group, l)].collective;
        scale[l] = (real)(time > 0 ? 1 / sqrt(time) : 0);
    }
    return scale;
}

static void keep_noise(const Job *job, Stretch stretch, int index)
{
    const Decay *self = job->decay;
    const vec scale = noise_scale(job->registers, job->draws, stretch.group);
    (void)index;
    for (int at = stretch.first; at < stretch.end; at++)
        UNROLLED(m, 2) {
            const size_t e = decay_index(self, stretch.group, at, m);
            self->noise[e] = vec_select((vec_bits)(scale > 0), scale * job->x[e], self->noise[e]);
        }
}

/* All sites share the numbers of the first. */
static void draw_one_rate(const Decay *self, const Registers *registers, const NoiseDraw *draws)
{
    for (int group = 0; group < registers->groups; group++) {
        const Stream stream = stream_of(registers, draws, group, STREAM_COLLECTIVE);
        const vec scale = noise_scale(registers, draws, group);
        vec numbers[2], *noise = self->noise + 2 * group;
        draw_numbers(&stream, 0, numbers);
        UNROLLED(m, 2) {
            const vec shared = has_site_lanes(registers) ? splat(numbers[m][0]) : numbers[m];
            const vec fresh = (real)sqrt(self->spec.collective.rate) * scale * shared;
            noise[m] = vec_select((vec_bits)(scale > 0), fresh, noise[m]);
        }
    }
}

/* y = weight * operand + scale * (2 Gamma / largest - 1) x - y. `field` has the product of x. */
static void recur(const Job *job, Stretch stretch, int index)
{
    const Decay *self = job->decay;
    const real factor = (real)(2 / self->spec.noise.largest);
    (void)index;
    for (int at = stretch.first; at < stretch.end; at++) {
        const vec diagonal = site_values_at(job->registers, self->diagonal, at);
        UNROLLED(m, 2) {
            const size_t e = decay_index(self, stretch.group, at, m);
            const vec shifted = factor * (self->field[e] + diagonal * job->x[e]) - job->x[e];
            job->y[e] = job->weight * self->operand[e] + job->scale * shifted - job->y[e];
        }
    }
}

/* The Chebyshev series of the square root times the operand, by Clenshaw's recurrence. */
static const vec *sum_series(const Decay *self, const Registers *registers)
{
    const Noise *noise = &self->spec.noise;
    vec *last = self->work[0], *before = self->work[1];
    for (size_t e = 0; e < self->size; e++) {
        last[e] = (real)noise->series[noise->terms - 1] * self->operand[e];
        before[e] = (vec){0};
    }
    for (int k = noise->terms - 2; k >= 0; k--) {
        const Job job = {self,
                         registers,
                         .x = last,
                         .y = before,
                         .weight = (real)noise->series[k],
                         .scale = k ? 2 : 1};
        multiply(self, registers, GAMMA, last, self->field);
        each_stretch(recur, &job);
        before = last;
        last = job.y;
    }
    return last;
}

void decay_draw(const Decay *self, const Registers *registers, const NoiseDraw *draws)
{
    Job job = {self, registers, .draws = draws, .x = self->field};
    int any = 0;
    for (int lane = 0; lane < registers->system.lanes; lane++)
        any |= draws[lane].collective > 0;
    if (!self->field || !any)
        return;
    if (has_one_rate(self)) {
        draw_one_rate(self, registers, draws);
        return;
    }
    each_stretch(draw_operand, &job);
    if (self->spec.noise.root)
        multiply(self, registers, ROOT, self->operand, self->field);
    else
        job.x = sum_series(self, registers);
    each_stretch(keep_noise, &job);
}

static void gather(const Job *job, Stretch stretch, int index)
{
    const Decay *self = job->decay;
    const vec *head = registers_part(job->registers, job->reg, stretch.group, HEAD);
    (void)index;
    for (int at = stretch.first; at < stretch.end; at++)
        UNROLLED(m, 2)
            self->operand[decay_index(self, stretch.group, at, m)] =
                head[head_index(job->registers, at, m)];
}

static void sum_spins(const Job *job, Stretch stretch, int index)
{
    const vec *head = registers_part(job->registers, job->reg, stretch.group, HEAD);
    vec sums[2] = {0};
    for (int at = stretch.first; at < stretch.end; at++)
        UNROLLED(m, 2)
            sums[m] += head[head_index(job->registers, at, m)];
    UNROLLED(m, 2)
        job->decay->sums[2 * index + m] = sums[m];
}

/* Leave the part of f that all sites share in the sums of each group's first stretch. */
static void share_field(const Decay *self, const Registers *registers)
{
    const int columns = 2 * registers->groups;
    for (int c = 0; c < columns; c++) {
        vec_sum total = {0};
        for (int e = c; e < 2 * count_stretches(registers); e += columns)
            sum_add(&total, self->sums[e]);
        const vec spin = has_site_lanes(registers) ? splat((real)sum_total(&total))
                                                   : __builtin_convertvector(total, vec);
        self->sums[c] = (real)(self->spec.collective.rate / 2) * spin + self->noise[c];
    }
}

static void finish_field(const Job *job, Stretch stretch, int index)
{
    const Decay *self = job->decay;
    const vec *head = registers_part(job->registers, job->reg, stretch.group, HEAD);
    const vec *shared = has_one_rate(self) ? self->sums + 2 * stretch.group : NULL;
    (void)index;
    for (int at = stretch.first; at < stretch.end; at++) {
        const vec diagonal = site_values_at(job->registers, self->diagonal, at);
        UNROLLED(m, 2) {
            const size_t e = decay_index(self, stretch.group, at, m);
            const vec others = shared ? shared[m] : self->field[e] / 2 + self->noise[e];
            self->field[e] = others + diagonal / 2 * head[head_index(job->registers, at, m)];
        }
    }
}

void decay_prepare(const Decay *self, const Registers *registers, int reg)
{
    const Job job = {self, registers, .reg = reg};
    if (has_one_rate(self)) {
        each_stretch(sum_spins, &job);
        share_field(self, registers);
    } else {
        each_stretch(gather, &job);
        multiply(self, registers, GAMMA, self->operand, self->field);
    }
    each_stretch(finish_field, &job);
}

static const double *root_row(void *source, int i)
{
    const Spec *spec = source;
    return spec->noise.root + (size_t)i * spec->sites;
}

static void reserve_products(Decay *self, const Registers *registers, Arena *arena)
{
    Spec *spec = &self->spec;
    spec->couplings = spec->noise.root ? 2 : 1;
    spec->coupling[GAMMA] = spec->collective.coupling;
    spec->coupling[ROOT] = (Coupling){
        .product = PRODUCT_BLAS, .row = root_row, .source = spec, .matrix = spec->noise.root};
    if (spec->coupling[GAMMA].product == PRODUCT_PACKED)
        spec->coupling[GAMMA].product = PRODUCT_BLAS;
    if (!has_site_lanes(registers)) {
        product_reserve(&self->product, spec, arena);
        return;
    }
    lattice_product_reserve(&self->lattice, spec, arena);
    for (int c = 0; c < spec->couplings; c++)
        if (spec->coupling[c].product == PRODUCT_BLAS)
            self->product.matrix[c] = packed_table(&spec->coupling[c], spec->sites, 1, arena);
}

void decay_reserve(Decay *self, const Registers *registers, Arena *arena)
{
    const Collective *collective = &registers->spec.collective;
    const size_t vectors = count_vectors(registers), groups = registers->groups;
    if (collective->kind == COLLECTIVE_NONE)
        return;
    self->spec = registers->spec;
    self->site_stride = has_site_lanes(registers) ? 1 : 2 * groups;
    self->axis_stride = has_site_lanes(registers) ? vectors : 1;
    self->group_stride = 2;
    self->size = 2 * groups * vectors;
    self->field = TAKE(arena, vec, self->size);
    self->diagonal = take_site_values(registers, arena);
    for (int i = 0; arena->memory && i < self->spec.sites; i++)
        self->diagonal[i] =
            (real)(collective->diagonal[i] - (has_one_rate(self) ? collective->rate : 0));
    if (has_one_rate(self)) {
        self->noise = TAKE(arena, vec, 2 * groups);
        self->sums = TAKE(arena, vec, 2 * count_stretches(registers));
        return;
    }
    self->noise = TAKE(arena, vec, self->size);
    self->operand = TAKE(arena, vec, self->size);
    for (int w = 0; self->spec.noise.series && w < 2; w++)
        self->work[w] = TAKE(arena, vec, self->size);
    reserve_products(self, registers, arena);
}
