/* Order 2 on clusters of two sites, on vectors.
 *
 * A cluster's operators are the strings L_alpha = s^mu s^nu with alpha = 4 mu + nu and s^0 = 1. Its
 * six spins are b = 3 site + axis. With -i [L_p, L] = R_p L, and W_I the turn that the couplings
 * inside make, together with the decoherence:
 *
 *   da_I/dt      = W_I a_I + R_b (B_I^b a_I + G_II^b)
 *   dc_IK/dt     = F_IK + F_KI^T
 *   F_IK^{.beta} = W_I c^{.beta} + R_b [(B_I^b - J^bd a_K^d) c^{.beta} + a_I G_IK^{b beta}
 *                                       + J^bd (M^{.(d beta)} - a_K^beta M^{.d})]
 *
 * Here c = c_IK, M = c + a_I a_K^T, and J^bd couples spin b of I to spin d of K. (d beta) is the
 * string s^d L_beta where the two commute; where they do not, that term is absent.
 *
 * The product of two strings has the index p ^ alpha, so R_p is a signed permutation of half of the
 * strings, times 2. That 2 is carried by B, G and J. */
#ifndef BBGKY_CLUSTER_EQUATIONS_H
#define BBGKY_CLUSTER_EQUATIONS_H

#include "channels.h"
#include "equations.h"
#include "prefetch.h"

enum {
    STRINGS = 16,
    /* Cumulants with the identity vanish, and are not kept. */
    SIDE = STRINGS - 1,
    BLOCK = SIDE * SIDE,
};

typedef struct {
    vec a[STRINGS]; /* a[0] = 1 */
    vec field[6];   /* 2 B, of the other clusters and h */
    vec inside[9];  /* 2 J^mn from its first site to its second */
    vec decay[6], drift[2];
    vec damping; /* R_I */
} Cluster;

/* Which terms a model has. */
typedef struct {
    int axes, off_diagonal, decoherence;
    int turned; /* bit m is set if B^m can be other than zero */
    /* For each axis of b and each beta, the spins d that it couples to and that commute. */
    struct {
        signed char count, spin[6];
    } commuting[3][STRINGS];
} Terms;

/* G_IK^{b beta} is at row[b][offset[beta]]. It still has the part that I's own sites give. */
typedef struct {
    const vec *row[6];
    const size_t *offset;
} Driving;

/* Blocks that are needed next. Each column of a half asks for a thirtieth of them. */
typedef struct {
    int count;
    const vec *const *stream;
    size_t at;
} Ahead;

INLINE int spin_string(int b)
{
    return b < 3 ? 4 * (b + 1) : b - 2;
}

INLINE int bond_string(int m, int n)
{
    return 4 * (m + 1) + n + 1;
}

INLINE size_t block_index(int alpha, int beta)
{
    return (size_t)(alpha - 1) * SIDE + beta - 1;
}

/* s^p s^q is i to this power times s^(p ^ q). */
INLINE int pauli_phase(int p, int q)
{
    return !p || !q || p == q ? 0 : q == p % 3 + 1 ? 1 : -1;
}

/* The entry of R_p / 2 in row alpha. It is zero if the strings commute. */
INLINE int turn_sign(int p, int alpha)
{
    const int phase = pauli_phase(p / 4, alpha / 4) + pauli_phase(p % 4, alpha % 4);
    return phase % 2 ? phase : 0;
}

/* sum += weight R_p x / 2, with x^alpha at x[(alpha - 1) * stride]. */
INLINE void turn(const int p, vec weight, const vec *x, const int stride, vec sum[STRINGS])
{
    UNROLLED(alpha, STRINGS)
        if (turn_sign(p, alpha) > 0)
            sum[alpha] += weight * x[((alpha ^ p) - 1) * stride];
        else if (turn_sign(p, alpha) < 0)
            sum[alpha] -= weight * x[((alpha ^ p) - 1) * stride];
}

/* sum += (W_I + R_b field^b / 2) x */
INLINE void turn_locally(const Terms *terms, const Cluster *i, const vec field[6],
                         const vec x[STRINGS], vec sum[STRINGS])
{
    UNROLLED(m, 3) {
        if (COUPLED(terms->turned, m)) {
            turn(spin_string(m), field[m], x + 1, 1, sum);
            turn(spin_string(3 + m), field[3 + m], x + 1, 1, sum);
        }
        if (COUPLED(terms->axes, m))
            turn(bond_string(m, m), i->inside[4 * m], x + 1, 1, sum);
    }
    if (terms->off_diagonal) {
        UNROLLED(e, 9)
            if (e % 4)
                turn(bond_string(e / 3, e % 3), i->inside[e], x + 1, 1, sum);
    }
    if (terms->decoherence) {
        UNROLLED(m, 3)
            UNROLLED(other, 4) {
                sum[4 * (m + 1) + other] -= i->decay[m] * x[4 * (m + 1) + other];
                sum[4 * other + m + 1] -= i->decay[3 + m] * x[4 * other + m + 1];
            }
        UNROLLED(other, 4) {
            sum[12 + other] += i->drift[0] * x[other];
            sum[4 * other + 3] += i->drift[1] * x[4 * other];
        }
    }
}

/* F_IK, where `coupling` is 2 J^bd as (6, 6), or NULL if that is zero. The half that is not
 * `mirrored` sets the slope, starting from -rate c. The other has I and K exchanged, and adds. */
INLINE void cluster_half(const int mirrored, const Terms *terms, const Cluster *i, const Cluster *k,
                         const vec *coupling, const Driving *g, vec strength, vec rate,
                         const vec *restrict c, vec *restrict slope, const Ahead *ahead)
{
    const int down = mirrored ? 1 : SIDE, across = mirrored ? SIDE : 1;
#define J(b, d) coupling[mirrored ? 6 * (d) + (b) : 6 * (b) + (d)]
    vec field[6], pull[STRINGS] = {0}; /* R_b J^bd M^{.d} */
    UNROLLED(b, 6)
        field[b] = i->field[b];
    UNROLLED(m, 3)
        if (coupling && COUPLED(terms->axes, m)) {
            vec from_k[2] = {0};
            /* All spins commute with the identity. */
            for (int e = 0; e < terms->commuting[m][0].count; e++) {
                const int d = terms->commuting[m][0].spin[e], delta = spin_string(d);
                UNROLLED(s, 2) {
                    from_k[s] += J(3 * s + m, d) * k->a[delta];
                    turn(spin_string(3 * s + m), J(3 * s + m, d), c + (delta - 1) * across, down,
                         pull);
                }
            }
            UNROLLED(s, 2) {
                turn(spin_string(3 * s + m), from_k[s], i->a + 1, 1, pull);
                field[3 * s + m] -= from_k[s];
            }
        }
    for (int beta = 1; beta < STRINGS; beta++) {
        const vec *column = c + (beta - 1) * across;
        vec x[STRINGS], sum[STRINGS], driven[6], *out = slope + (beta - 1) * across;
        /* Keeps a compiler from copying all that the loop reads into registers that it lacks. */
        __asm__ volatile("" ::: "memory");
        for (int s = 0; s < ahead->count; s++)
            prefetch_vectors(ahead->stream[s] + ahead->at + (mirrored * SIDE + beta - 1) * SIDE / 2,
                             STRINGS / 2);
        x[0] = sum[0] = (vec){0};
        UNROLLED(e, SIDE) {
            x[1 + e] = column[e * down];
            sum[1 + e] = (mirrored ? out[e * down] : -rate * x[1 + e]) - pull[1 + e] * k->a[beta];
        }
        turn_locally(terms, i, field, x, sum);
        UNROLLED(m, 3) {
            if (!COUPLED(terms->axes, m))
                continue;
            UNROLLED(s, 2)
                driven[3 * s + m] = strength * g->row[3 * s + m][g->offset[beta]];
            UNROLLED(n, 3)
                if (n == m || terms->off_diagonal) {
                    driven[m] -= i->inside[3 * m + n] * column[(spin_string(3 + n) - 1) * down];
                    driven[3 + m] -= i->inside[3 * n + m] * column[(spin_string(n) - 1) * down];
                }
            for (int e = 0; coupling && e < terms->commuting[m][beta].count; e++) {
                const int d = terms->commuting[m][beta].spin[e], delta = beta ^ spin_string(d);
                UNROLLED(s, 2) {
                    driven[3 * s + m] += J(3 * s + m, d) * k->a[delta];
                    if (delta)
                        turn(spin_string(3 * s + m), J(3 * s + m, d), c + (delta - 1) * across,
                             down, sum);
                }
            }
            UNROLLED(s, 2)
                turn(spin_string(3 * s + m), driven[3 * s + m], i->a + 1, 1, sum);
        }
        UNROLLED(e, SIDE)
            out[e * down] = sum[1 + e];
    }
#undef J
}

INLINE Terms terms_of(const Spec *spec)
{
    Terms self = {.axes = spec->axes,
                  .off_diagonal = spec->off_diagonal,
                  .decoherence = spec->decoherence != NULL,
                  .turned = spec->axes};
    for (size_t e = 0; e < (size_t)3 * spec->sites * (1 + spec->drives); e++)
        self.turned |= (spec->fields[e] != 0) << e % 3;
    for (int k = 0; k < spec->local_fields; k++)
        self.turned |= 1 << spec->local_entry[k] % 3;
    EACH_CHANNEL(spec, channel)
        for (int beta = 0; beta < STRINGS; beta++)
            for (int d = channel->column; d < 6; d += 3)
                if (!turn_sign(spin_string(d), beta)) {
                    signed char *count = &self.commuting[channel->row][beta].count;
                    self.commuting[channel->row][beta].spin[(*count)++] = (signed char)d;
                }
    return self;
}

#endif
