/* The sums over trajectories of a_i^m and of its square, for the time loop. That is compiled for
 * the baseline instruction set alone, and at order 1 a fine grid of times spends much time here. */
#ifndef BBGKY_SITE_SUMS_H
#define BBGKY_SITE_SUMS_H

#include <stddef.h>

typedef double Four __attribute__((vector_size(4 * sizeof(double)), aligned(sizeof(double))));

static inline __attribute__((always_inline)) void
add_powers_inline(size_t count, double weight, double *a, double *sums, double *squares)
{
    size_t e = 0;
    for (; e + 4 <= count; e += 4) {
        const Four value = *(Four *)(a + e), weighted = weight * value;
        *(Four *)(sums + e) += weighted;
        *(Four *)(squares + e) += weighted * value;
        *(Four *)(a + e) = (Four){0};
    }
    for (; e < count; e++) {
        sums[e] += weight * a[e];
        squares[e] += weight * a[e] * a[e];
        a[e] = 0;
    }
}

#ifdef __x86_64__
__attribute__((target("avx"))) static void add_powers_avx(size_t count, double weight, double *a,
                                                          double *sums, double *squares)
{
    add_powers_inline(count, weight, a, sums, squares);
}
#endif

/* Add weight a to `sums` and weight a^2 to `squares`, and clear a. */
static inline void add_powers(size_t count, double weight, double *a, double *sums, double *squares)
{
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx")) {
        add_powers_avx(count, weight, a, sums, squares);
        return;
    }
#endif
    add_powers_inline(count, weight, a, sums, squares);
}

#endif
