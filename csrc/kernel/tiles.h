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

#include "damping.h"
#include "equations.h"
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
    Tile *tile;
    Band *band;

    const real *packed[3][3];
    Product product;
    Columns shape;
    vec *operand[3]; /* c_kj^bn */
    int published;   /* the register that the operands and the squares hold */
    vec *spare[3];   /* G from a whole product, which the next operand overwrites tile by tile */

    Spared spared;
    vec *squares; /* (panels, panels): sum |c_ij|^2 over the i of one, for each j of the other */
    vec *damping; /* eta g_i of each panel, and then R_i */

    double initial_sums[6];
    vec *mean_field; /* B, laid out as a head */
    vec *slope;      /* of the head */
    vec *observed;
} Tiles;

/* Where the rows of panel `row` start in the columns of panel `column` of an operand. */
INLINE size_t operand_index(const Tiles *self, int row, int column)
{
    return column * self->shape.panel_stride + (size_t)row * LANES * self->shape.row_stride;
}

/* c_ij^bn goes to row i of the operand, and c_ji^bn = c_ij^nb to row j. */
INLINE void publish_tile(const Tiles *self, Tile tile, const vec *c, vec *const operand[3])
{
    const size_t stride = self->shape.row_stride;
    EACH_COUPLED(self->registers.spec.axes, b) {
        vec *direct = operand[b] + operand_index(self, tile.row, tile.column);
        vec *mirror = operand[b] + operand_index(self, tile.column, tile.row);
        for (int i = 0; i < LANES; i++)
            UNROLLED(n, 3)
                direct[i * stride + n] = c[UNIT * i + 3 * b + n];
        for (int n = 0; tile.row != tile.column && n < 3; n++)
            transpose(c + 3 * n + b, UNIT, mirror + n, stride);
    }
    if (self->squares) {
        vec block[LANES];
        UNROLLED(i, LANES)
            block[i] = sum_of_squares(c + UNIT * i, UNIT);
        block_sums(block, self->squares + (size_t)tile.column * self->panels + tile.row,
                   self->squares + (size_t)tile.row * self->panels + tile.column);
    }
}

/* sum_j |c_ij|^2 of the published register, for the sites i of a panel. */
INLINE vec panel_squares(const Tiles *self, int panel)
{
    vec sum = {0};
    for (int other = 0; other < self->panels; other++)
        sum += self->squares[(size_t)panel * self->panels + other];
    return sum;
}

#define tiles_reserve VARIANT(tiles_reserve)
#define tiles_publish VARIANT(tiles_publish)

/* Sets up all but `advance`. */
void tiles_reserve(Tiles *, const Spec *, Arena *);
void tiles_publish(Tiles *, int reg);

#endif
