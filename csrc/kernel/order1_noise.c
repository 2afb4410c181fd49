#include "order1_noise.h"

#include <math.h>
#include <string.h>

/* The series below hold to 1e-9 for rate times time up to 0.2. trajectories/noise.py keeps the
 * steps that short. */

/* 1 - exp(-x) */
INLINE vec decayed(vec x)
{
    static const real INVERSE[] = {1 / 7.0, 1 / 6.0, 1 / 5.0, 1 / 4.0, 1 / 3.0, 1 / 2.0};
    vec sum = splat(1);
    UNROLLED(n, 6)
        sum = 1 - x * INVERSE[n] * sum;
    return x * sum;
}

/* What a stretch of time t does to a site. */
typedef struct {
    vec sine, versine; /* of the angle whose cosine is exp(-gamma_el t / 2) */
    vec renewal, jump; /* the chances of a new a^x and a^y, and of a new a^z */
    vec rest;
} Kick;

INLINE Kick kick_at(const LocalNoise *self, const Registers *registers, int at, vec time,
                    vec root_time)
{
    /* The tangent of half the angle is sqrt(tanh u), with u = gamma_el t / 4. */
    const vec root = site_values_at(registers, self->root_dephasing, at) * root_time / 2;
    const vec u = root * root;
    const vec tangent = root * (1 - u * u * ((real)(1 / 6.0) - (real)(19 / 360.0) * u * u));
    const vec sine = 2 * tangent / (1 + tangent * tangent);
    const vec renewal = decayed(site_values_at(registers, self->relaxation, at) * time / 2);
    return (Kick){sine, sine * tangent, renewal, renewal * (2 - renewal),
                  site_values_at(registers, self->rest, at)};
}

#define SIGN_OF_BIT(words, bit) (1 - 2 * WORDS_AS_VEC((words) >> (bit) & 1))

static void add_to_stretch(const LocalNoise *self, const Registers *registers, int reg,
                           const NoiseDraw *draws, int index)
{
    const Stretch stretch = stretch_at(registers, index);
    const Stream stream = stream_of(registers, draws, stretch.group, STREAM_LOCAL);
    const real unit = (real)0x1p-31;
    const unsigned mode = subnormals_flush();
    vec *head = registers_part(registers, reg, stretch.group, HEAD), time = {0}, root_time = {0};
    for (int l = 0; l < LANES; l++) {
        time[l] = (real)draws[owner_of(registers, stretch.group, l)].local;
        root_time[l] = (real)sqrt(time[l]);
    }
    /* The vector that holds the last site may also hold lanes without one. */
    const int whole = registers->spec.sites / (int)stream.site_step;
    Kick kick = kick_at(self, registers, stretch.first, time, root_time);
    for (int at = stretch.first; at < stretch.end; at++) {
        vec *x = head + head_index(registers, at, 0), *y = head + head_index(registers, at, 1);
        Words words[4];
        stream_words(&stream, at, words);
        if (!self->uniform || at >= whole)
            kick = kick_at(self, registers, at, time, root_time);
        const vec sine = SIGN_OF_BIT(words[3], 0) * kick.sine, old = *x;
        *x -= kick.versine * old + sine * *y;
        *y -= kick.versine * *y - sine * old;
        if (!self->jumps)
            continue;
        /* Two words, so that a chance below 1e-9 counts too. */
        const vec chance =
            (WORDS_AS_VEC(words[0] >> 1) + WORDS_AS_VEC(words[1] >> 1) * unit) * unit;
        const vec_bits renews = (vec_bits)(chance < kick.renewal);
        const vec_bits up = (vec_bits)(WORDS_AS_VEC(words[2] >> 8) * (real)0x1p-23 < 1 + kick.rest);
        vec *z = head + head_index(registers, at, 2);
        *x = vec_select(renews, SIGN_OF_BIT(words[3], 1), *x);
        *y = vec_select(renews, SIGN_OF_BIT(words[3], 2), *y);
        *z = vec_select((vec_bits)(chance < kick.jump), vec_select(up, splat(1), splat(-1)), *z);
    }
    subnormals_restore(mode);
}

void local_noise_add(const LocalNoise *self, const Registers *registers, int reg,
                     const NoiseDraw *draws)
{
    int any = 0;
    for (int lane = 0; self->rest && lane < registers->system.lanes; lane++) {
        self->lead[lane] = draws[lane].lead;
        any |= draws[lane].local > 0;
    }
    if (any)
        SHARE_OUT(registers->spec.threads, index, count_stretches(registers),
                  add_to_stretch(self, registers, reg, draws, index));
}

void local_noise_align(const LocalNoise *self, const Registers *registers, const Blend *blend,
                       Stretch stretch, vec *head)
{
    if (!self->rest || !blend->count)
        return;
    vec time = {0}, transverse = {0}, longitudinal = {0}, rest = {0};
    for (int l = 0; l < LANES; l++) {
        /* The weights of the slopes add up to the time since the step began. */
        const int lane = owner_of(registers, stretch.group, l);
        double missing = -self->lead[lane];
        for (int t = 0; t < blend->count; t++)
            missing += blend->weight[t * registers->system.lanes + lane];
        time[l] = (real)missing;
    }
    const int whole = registers->spec.sites / (has_site_lanes(registers) ? LANES : 1);
    for (int at = stretch.first; at < stretch.end; at++) {
        if (!self->uniform || at == stretch.first || at >= whole) {
            const vec root = site_values_at(registers, self->root_dephasing, at);
            const vec relaxation = site_values_at(registers, self->relaxation, at);
            transverse = decayed((root * root + relaxation) * time / 2);
            longitudinal = decayed(relaxation * time);
            rest = site_values_at(registers, self->rest, at);
        }
        UNROLLED(m, 3) {
            vec *a = head + head_index(registers, at, m);
            *a -= m < 2 ? transverse * *a : longitudinal * (*a - rest);
        }
    }
}

void local_noise_reserve(LocalNoise *self, const Registers *registers, Arena *arena)
{
    const double *rates = registers->spec.noise.rates;
    const size_t sites = registers->spec.sites;
    if (!rates)
        return;
    self->root_dephasing = take_site_values(registers, arena);
    self->relaxation = take_site_values(registers, arena);
    self->rest = take_site_values(registers, arena);
    self->lead = TAKE(arena, double, registers->system.lanes);
    if (!arena->memory)
        return;
    self->uniform = !memcmp(rates, rates + 3, 3 * (sites - 1) * sizeof *rates);
    for (size_t i = 0; i < sites; i++) {
        const double down = rates[3 * i + 1], up = rates[3 * i + 2];
        self->root_dephasing[i] = (real)sqrt(rates[3 * i]);
        self->relaxation[i] = (real)(down + up);
        self->rest[i] = (real)(down + up > 0 ? (up - down) / (down + up) : 0);
        self->jumps |= down + up > 0;
    }
}
