/* J x by fast Fourier transform, where J_ij depends only on the offset between sites of a grid.
 *
 * Each lane is a transform of its own, so no butterfly shuffles. The spectrum of J is real,
 * which lets two columns ride as the real and imaginary parts of one. The forward transform
 * decimates in frequency and the inverse undoes it step by step, so nothing is ever reordered,
 * and one depth-first recursion keeps each part in cache from its way down to its way up. */
#include "product.h"

#include <string.h>

typedef struct {
    vec re, im;
} Complex;

typedef struct {
    const Grid *grid;
    const double *spectrum; /* moves on as the recursion uses it */
    Complex *work[MAX_DIMENSIONS];
    size_t inner[MAX_DIMENSIONS]; /* sites in the dimensions after this one */
} Convolution;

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

/* z_k <- sum_n z_n exp(-2 pi i n k / radix), or its conjugate for the inverse. */
INLINE void butterfly(const int radix, const int inverse, Complex z[4])
{
    if (radix == 2) {
        const Complex sum = plus(z[0], z[1]);
        z[1] = minus(z[0], z[1]);
        z[0] = sum;
        return;
    }
    Complex middle, turn;
    if (radix == 3) {
        const real sine = (real)0.86602540378443864676;
        const Complex sum = plus(z[1], z[2]), difference = minus(z[1], z[2]);
        middle = (Complex){z[0].re - (real)0.5 * sum.re, z[0].im - (real)0.5 * sum.im};
        turn = (Complex){sine * difference.re, sine * difference.im};
        z[0] = plus(z[0], sum);
    } else {
        const Complex even = plus(z[0], z[2]), odd = plus(z[1], z[3]);
        middle = minus(z[0], z[2]);
        turn = minus(z[1], z[3]);
        z[0] = plus(even, odd);
        z[2] = minus(even, odd);
    }
    z[inverse ? radix - 1 : 1] = (Complex){middle.re + turn.im, middle.im - turn.re};
    z[inverse ? 1 : radix - 1] = (Complex){middle.re - turn.im, middle.im + turn.re};
}

/* Split a transform of radix * part points into `radix` of `part` points, or join them. */
INLINE void sweep(const int radix, const int inverse, Complex *data, int part, size_t inner,
                  const double *twiddles, int twiddle_step)
{
    for (int k = 0; k < part; k++) {
        real re[4], im[4];
        UNROLLED(r, radix) {
            re[r] = (real)twiddles[2 * r * k * twiddle_step];
            im[r] = (real)twiddles[2 * r * k * twiddle_step + 1];
        }
        for (size_t at = k * inner; at < (k + 1) * inner; at++) {
            Complex z[4];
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

/* The last split, the product with the spectrum and the first join, in registers. */
INLINE void turn_around(const int radix, Complex *data, const double *spectrum)
{
    Complex z[4];
    UNROLLED(r, radix)
        z[r] = data[r];
    butterfly(radix, 0, z);
    UNROLLED(r, radix)
        z[r] = (Complex){z[r].re * (real)spectrum[r], z[r].im * (real)spectrum[r]};
    butterfly(radix, 1, z);
    UNROLLED(r, radix)
        data[r] = z[r];
}

static void descend(Convolution *self, int dimension, const int *radices, int points,
                    Complex *data);

/* Convolve what the caller put at the start of this dimension's work space. */
static void convolve(Convolution *self, int dimension)
{
    const Grid *grid = self->grid;
    const size_t inner = self->inner[dimension], filled = grid->extent[dimension] * inner;
    Complex *work = self->work[dimension];
    memset(work + filled, 0, (grid->period[dimension] * inner - filled) * sizeof *work);
    descend(self, dimension, grid->radices[dimension], grid->period[dimension], work);
}

INLINE void descend_by(const int radix, Convolution *self, int dimension, const int *radices,
                       int points, Complex *data)
{
    const size_t inner = self->inner[dimension];
    const int part = points / radix, twiddle_step = self->grid->period[dimension] / points;
    const double *twiddles = self->grid->twiddles[dimension];
    if (part == 1 && inner == 1) {
        turn_around(radix, data, self->spectrum);
        self->spectrum += radix;
        return;
    }
    sweep(radix, 0, data, part, inner, twiddles, twiddle_step);
    for (int r = 0; r < radix; r++) {
        Complex *piece = data + r * part * inner;
        if (part > 1) {
            descend(self, dimension, radices + 1, part, piece);
        } else {
            memcpy(self->work[dimension + 1], piece, inner * sizeof *piece);
            convolve(self, dimension + 1);
            memcpy(piece, self->work[dimension + 1], inner * sizeof *piece);
        }
    }
    sweep(radix, 1, data, part, inner, twiddles, twiddle_step);
}

static void descend(Convolution *self, int dimension, const int *radices, int points, Complex *data)
{
    if (radices[0] == 4)
        descend_by(4, self, dimension, radices, points, data);
    else if (radices[0] == 3)
        descend_by(3, self, dimension, radices, points, data);
    else
        descend_by(2, self, dimension, radices, points, data);
}

size_t convolution_work(const Grid *grid)
{
    size_t size = 0, inner = 1;
    for (int d = grid->dimensions - 1; d >= 0; inner *= grid->extent[d--])
        size += 2 * grid->period[d] * inner;
    return size;
}

void convolution_apply(const Grid *grid, int axis, const Columns *shape, int column, const vec *x,
                       vec *y, vec *work)
{
    Convolution self = {.grid = grid, .spectrum = grid->spectrum[axis]};
    size_t sites = 1;
    for (int d = grid->dimensions - 1; d >= 0; sites *= grid->extent[d--]) {
        self.inner[d] = sites;
        self.work[d] = (Complex *)work;
        work += 2 * grid->period[d] * sites;
    }
    /* An odd column out is its own partner. */
    const size_t re = column_start(shape, column), stride = shape->row_stride;
    const size_t im = column_start(shape, min_int(column + 1, shape->columns - 1));
    Complex *data = self.work[0];
    for (size_t k = 0; k < sites; k++)
        data[k] = (Complex){x[re + k * stride], x[im + k * stride]};
    convolve(&self, 0);
    for (size_t k = 0; k < sites; k++) {
        y[re + k * stride] = data[k].re;
        y[im + k * stride] = data[k].im;
    }
}
