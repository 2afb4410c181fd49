/* J x by fast Fourier transform, where J_ij depends only on the offset between cells of a grid. */
#ifndef BBGKY_CONVOLUTION_H
#define BBGKY_CONVOLUTION_H

#include "fourier.h"
#include "product.h"

/* The sites of a grid that share their indices before `dimension`. */
INLINE size_t grid_sites(const Grid *grid, int dimension)
{
    size_t sites = grid->basis;
    for (int d = dimension; d < grid->dimensions; d++)
        sites *= grid->extent[d];
    return sites;
}

#define convolution_work VARIANT(convolution_work)
#define convolution_apply VARIANT(convolution_apply)
#define convolution_slice VARIANT(convolution_slice)
#define convolution_slice_work VARIANT(convolution_slice_work)
#define lattice_product_reserve VARIANT(lattice_product_reserve)
#define lattice_product_apply VARIANT(lattice_product_apply)

/* Vectors of work space that convolution_apply needs. */
size_t convolution_work(const Grid *);
/* Columns `column` and, if there is one, `column + 1` of y = J x, or if `adds` of y + J x. */
void convolution_apply(const Coupling *, int sites, const Columns *, int column, const vec *x,
                       int adds, vec *y, vec *work);

/* Convolve in place over all dimensions but the first, whose frequencies are in the lanes:
 * those from LANES * slice on. */
size_t convolution_slice_work(const Grid *);
void convolution_slice(const Grid *, int slice, Complex *data, vec *work);

/* The same product for one number a site, with sites in the lanes. It needs two dimensions or
 * more, and shares its work among the Spec's threads. */
typedef struct {
    Complex *slices;
    real *lattice; /* x and y with their vacancies */
    vec *work;
    size_t work_size; /* for each thread */
} LatticeProduct;

void lattice_product_reserve(LatticeProduct *, const Spec *, Arena *);
void lattice_product_apply(const LatticeProduct *, const Spec *, const Channel *, const real *x,
                           real *y);

#endif
