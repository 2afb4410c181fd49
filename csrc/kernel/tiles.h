/* The layout of order 2 for one trajectory of many spins.
 *
 * Sites come in panels of LANES. A tile holds the pairs between two panels, row <= column, as
 * [i][3 m + n] with j in the lanes, so the body stores each pair once (twice on the diagonal).
 * A head holds a^x, a^y and a^z as rows of panels, padded to whole units, and then one unit whose
 * first six numbers are sum_{i != j} c_ij. Sites past the last have a = c = J = 0, and keep them.
 *
 * The product needs c^bn as full matrices. Each update of a tile therefore also writes it, and
 * its transpose, into an operand for each coupled axis. */
#ifndef BBGKY_TILES_H
#define BBGKY_TILES_H

#include "product.h"
#include "registers.h"

enum { TILE = UNIT * LANES };

typedef struct {
    int row, column;
} Tile;

/* A band of rows. Its tiles are stored and visited column by column, so that its own panels
 * stay in the L2 cache while the others pass by once. Threads take whole bands. */
typedef struct {
    int rows;
    size_t first, end;
    double sums[6], errors[2]; /* its share of the last stage's totals */
} Band;

typedef struct {
    Registers registers;
    int panels, bands;
    size_t spins; /* vectors of a head before the sums */
    Tile *tile;
    Band *band;

    real *packed[3];
    Product product;
    Columns shape;
    vec *operand[3]; /* c_kj^bn */
    vec *spare[3];   /* G for BLAS and the FFT; the next operand for the packed product */

    vec *field, *mean_field; /* h and B, laid out as a head */
    vec *slope;              /* of the head */
    vec *observed;
} Tiles;

#define tiles_reserve VARIANT(tiles_reserve)

/* Sets up all but `advance`. */
void tiles_reserve(Tiles *, const Spec *, Arena *);

#endif
