/* The real and vector types of one variant. Every file in this folder is compiled once for each
 * instruction set and precision, with INSTRUCTIONS, PRECISION, VECTOR_BYTES, VECTOR_REGISTERS
 * and REAL_BYTES set by setup.py. */
#ifndef BBGKY_SIMD_H
#define BBGKY_SIMD_H

#include <stddef.h>
#include <stdint.h>

#if defined(__x86_64__)
#include <xmmintrin.h>
#endif

#define JOIN_(name, set, precision) name##_##set##_##precision
#define JOIN(name, set, precision) JOIN_(name, set, precision)
#define VARIANT(name) JOIN(name, INSTRUCTIONS, PRECISION)

#define INLINE static inline __attribute__((always_inline))
#define PRAGMA(text) _Pragma(#text)
#define UNROLLED(index, count)                                                                     \
    PRAGMA(GCC unroll 32)                                                                          \
    for (int index = 0; index < (count); index++)

/* Share the calls for index = 0 ... count - 1 among threads. One thread keeps clear of OpenMP,
 * which would allocate a team at every loop. */
#ifdef _OPENMP
#include <omp.h>
#define SHARE_OUT(threads, index, count, call)                                                     \
    do {                                                                                           \
        if ((threads) > 1) {                                                                       \
            PRAGMA(omp parallel for schedule(dynamic) num_threads(threads))                        \
            for (int index = 0; index < (count); index++)                                          \
                call;                                                                              \
        } else {                                                                                   \
            for (int index = 0; index < (count); index++)                                          \
                call;                                                                              \
        }                                                                                          \
    } while (0)
#define THREAD omp_get_thread_num()
#else
#define SHARE_OUT(threads, index, count, call)                                                     \
    for (int index = 0; index < (count); index++)                                                  \
    call
#define THREAD 0
#endif

#if REAL_BYTES == 8
typedef double real;
typedef int64_t real_bits;
#else
typedef float real;
typedef int32_t real_bits;
#endif

#define LANES (VECTOR_BYTES / REAL_BYTES)

typedef real vec __attribute__((vector_size(VECTOR_BYTES)));
typedef real_bits vec_bits __attribute__((vector_size(VECTOR_BYTES)));
/* A vector at any address that a real may have. */
typedef real vec_unaligned __attribute__((vector_size(VECTOR_BYTES), aligned(REAL_BYTES)));
/* Long sums are kept in double in either precision. */
typedef double vec_sum __attribute__((vector_size(LANES * 8), aligned(VECTOR_BYTES)));

INLINE int min_int(int a, int b)
{
    return a < b ? a : b;
}

INLINE size_t max_size(size_t a, size_t b)
{
    return a > b ? a : b;
}

INLINE int ceil_div(int a, int b)
{
    return (a + b - 1) / b;
}

INLINE vec splat(real x)
{
    return x - (vec){0};
}

INLINE vec vec_abs(vec x)
{
    return (vec)((vec_bits)x & ~(vec_bits)splat((real)-0.0));
}

INLINE vec vec_max(vec x, vec y)
{
    const vec_bits greater = (vec_bits)(x > y);
    return (vec)(((vec_bits)x & greater) | ((vec_bits)y & ~greater));
}

INLINE void sum_add(vec_sum *sum, vec x)
{
    UNROLLED(l, LANES)
        (*sum)[l] += x[l];
}

INLINE double sum_total(const vec_sum *sum)
{
    double total = 0;
    UNROLLED(l, LANES)
        total += (*sum)[l];
    return total;
}

#define EACH_2(f, s, l) f(s, l), f(s, l + 1)
#define EACH_4(f, s, l) EACH_2(f, s, l), EACH_2(f, s, l + 2)
#define EACH_8(f, s, l) EACH_4(f, s, l), EACH_4(f, s, l + 4)
#define EACH_16(f, s, l) EACH_8(f, s, l), EACH_8(f, s, l + 8)
#if LANES == 2
#define EACH_LANE EACH_2
#elif LANES == 4
#define EACH_LANE EACH_4
#elif LANES == 8
#define EACH_LANE EACH_8
#else
#define EACH_LANE EACH_16
#endif

#ifdef __clang__
#define SHUFFLE(x, y, ...) __builtin_shufflevector(x, y, __VA_ARGS__)
#else
#define SHUFFLE(x, y, ...) __builtin_shuffle(x, y, (vec_bits){__VA_ARGS__})
#endif

/* Exchange the off-diagonal s x s blocks of every 2s x 2s block of the rows. */
#define UPPER_LANE(s, l) ((l) & (s) ? LANES + (l) - (s) : (l))
#define LOWER_LANE(s, l) ((l) & (s) ? LANES + (l) : (l) + (s))
#define EXCHANGE_BLOCKS(row, s)                                                                    \
    UNROLLED(r, LANES)                                                                             \
        if (!(r & s)) {                                                                            \
            const vec upper = row[r], lower = row[r | s];                                          \
            row[r] = SHUFFLE(upper, lower, EACH_LANE(UPPER_LANE, s, 0));                           \
            row[r | s] = SHUFFLE(upper, lower, EACH_LANE(LOWER_LANE, s, 0));                       \
        }

/* Transpose a LANES x LANES block whose rows lie a stride apart. It may be done in place. */
INLINE void transpose(const vec *from, size_t from_stride, vec *to, size_t to_stride)
{
    vec row[LANES];
    UNROLLED(r, LANES)
        row[r] = from[r * from_stride];
    EXCHANGE_BLOCKS(row, 1)
#if LANES > 2
    EXCHANGE_BLOCKS(row, 2)
#endif
#if LANES > 4
    EXCHANGE_BLOCKS(row, 4)
#endif
#if LANES > 8
    EXCHANGE_BLOCKS(row, 8)
#endif
    UNROLLED(r, LANES)
        to[r * to_stride] = row[r];
}

/* Cumulants of distant sites start out subnormal, which x86 handles a hundred times slower.
 * Flush them to zero while a kernel runs, and give the caller its own mode back. */
INLINE unsigned subnormals_flush(void)
{
#if defined(__x86_64__)
    const unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | 0x8040);
    return mode;
#else
    return 0;
#endif
}

INLINE void subnormals_restore(unsigned mode)
{
#if defined(__x86_64__)
    _mm_setcsr(mode);
#else
    (void)mode;
#endif
}

#endif
