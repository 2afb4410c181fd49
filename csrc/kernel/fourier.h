/* The steps of a fast Fourier transform. Each lane is a transform of its own, so no butterfly
 * shuffles. The forward transform decimates in frequency and the inverse undoes it step by step,
 * so nothing is ever reordered. */
#ifndef BBGKY_FOURIER_H
#define BBGKY_FOURIER_H

#include "simd.h"

enum { MAX_RADIX = 5 };

typedef struct {
    vec re, im;
} Complex;

/* Call `function` with the radix as a constant. */
#define WITH_CONSTANT_RADIX(radix, function, ...)                                                  \
    switch (radix) {                                                                               \
    case 2: function(2, __VA_ARGS__); break;                                                       \
    case 3: function(3, __VA_ARGS__); break;                                                       \
    case 4: function(4, __VA_ARGS__); break;                                                       \
    default: function(5, __VA_ARGS__); break;                                                      \
    }

INLINE Complex plus(Complex x, Complex y)
{
    return (Complex){x.re + y.re, x.im + y.im};
}

INLINE Complex minus(Complex x, Complex y)
{
    return (Complex){x.re - y.re, x.im - y.im};
}

INLINE Complex times(Complex x, real re, real im)
{
    return (Complex){x.re * re - x.im * im, x.re * im + x.im * re};
}

INLINE Complex scaled(double factor, Complex x)
{
    return (Complex){(real)factor * x.re, (real)factor * x.im};
}

/* x + factor y */
INLINE Complex plus_scaled(Complex x, double factor, Complex y)
{
    return (Complex){x.re + (real)factor * y.re, x.im + (real)factor * y.im};
}

/* The outputs k and radix - k of a butterfly, which are middle -+ i turn. */
INLINE void mirror_outputs(const int radix, const int inverse, const int k, Complex middle,
                           Complex turn, Complex *z)
{
    z[inverse ? radix - k : k] = (Complex){middle.re + turn.im, middle.im - turn.re};
    z[inverse ? k : radix - k] = (Complex){middle.re - turn.im, middle.im + turn.re};
}

/* z_k <- sum_n z_n exp(-2 pi i n k / radix), or its conjugate for the inverse. */
INLINE void butterfly(const int radix, const int inverse, Complex z[MAX_RADIX])
{
    const Complex first = z[0];
    if (radix == 2) {
        z[0] = plus(first, z[1]);
        z[1] = minus(first, z[1]);
        return;
    }
    const Complex sum = plus(z[1], z[radix - 1]), difference = minus(z[1], z[radix - 1]);
    if (radix == 3) {
        const double sine = 0.86602540378443864676;
        z[0] = plus(first, sum);
        mirror_outputs(3, inverse, 1, plus_scaled(first, -0.5, sum), scaled(sine, difference), z);
    } else if (radix == 4) {
        const Complex even = plus(first, z[2]);
        mirror_outputs(4, inverse, 1, minus(first, z[2]), difference, z);
        z[0] = plus(even, sum);
        z[2] = minus(even, sum);
    } else {
        /* Of 2 pi / 5 and 4 pi / 5. */
        const double cosine[2] = {0.30901699437494742410, -0.80901699437494742410};
        const double sine[2] = {0.95105651629515357212, 0.58778525229247312917};
        const Complex inner_sum = plus(z[2], z[3]), inner_difference = minus(z[2], z[3]);
        z[0] = plus(first, plus(sum, inner_sum));
        UNROLLED(k, 2)
            mirror_outputs(
                5, inverse, 1 + k,
                plus_scaled(plus_scaled(first, cosine[k], sum), cosine[1 - k], inner_sum),
                plus_scaled(scaled(sine[k], difference), k ? -sine[0] : sine[1], inner_difference),
                z);
    }
}

/* Split a transform of radix * part points into `radix` of `part` points, or join them. Each point
 * is `inner` numbers in a row. */
INLINE void sweep(const int radix, const int inverse, Complex *data, int part, size_t inner,
                  const double *twiddles, int twiddle_step)
{
    for (int k = 0; k < part; k++) {
        real re[MAX_RADIX], im[MAX_RADIX];
        UNROLLED(r, radix) {
            re[r] = (real)twiddles[2 * r * k * twiddle_step];
            im[r] = (real)twiddles[2 * r * k * twiddle_step + 1];
        }
        for (size_t at = k * inner; at < (k + 1) * inner; at++) {
            Complex z[MAX_RADIX];
            UNROLLED(r, radix) {
                z[r] = data[at + r * part * inner];
                if (inverse && r)
                    z[r] = times(z[r], re[r], -im[r]);
            }
            butterfly(radix, inverse, z);
            UNROLLED(r, radix)
                data[at + r * part * inner] = !inverse && r ? times(z[r], re[r], im[r]) : z[r];
        }
    }
}

#endif
