/* The layout of order 2 for one trajectory of many spins.
 *
 * Sites come in panels of LANES. A tile holds the pairs between two panels, row <= column, as
 * [i][3 m + n] with j in the lanes, so the body stores each pair once (twice on the diagonal).
 * A head holds a^x, a^y and a^z as rows of panels, padded to whole units, and then one unit whose
 * first six numbers are sum_{i != j} c_ij, and any tallies. Sites past the last have a = c = J = 0,
 * and keep them.
 *
 * The product needs c^bn as full matrices. Each update of a tile therefore also writes it, and
 * its transpose, into an operand for each coupled axis. */
#ifndef BBGKY_TILES_H
#define BBGKY_TILES_H

#include "collective.h"
#include "damping.h"
#include "equations.h"
#include "product.h"
#include "registers.h"
#include "tallies.h"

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

/* G_ij^bn and G_ji^bn of one tile, both as [b][3 i + n] with j in the lanes. */
typedef struct {
    vec forward[3][3 * LANES], backward[3][3 * LANES];
} TileProduct;

typedef struct Tiles Tiles;

/* Collective decay: see collective.h. */
typedef struct {
    vec *drive;    /* f^x and f^y, as rows of panels; NULL without collective decay */
    Tiles *matrix; /* the same tiles with Gamma for their couplings, of which only the products are
                      used; NULL under one rate */
    vec *rate;     /* that rate for each panel, and zero past the last site */
    vec (*partial)[RADIATED]; /* (panels, panels): sum c_kj^dn over the k of the second */
    vec (*totals)[RADIATED];  /* over all k */
} TilesDecay;

struct Tiles {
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

    TilesDecay decay;
    Tallies tallies;

    double initial_sums[6];
    vec *mean_field; /* B, laid out as a head */
    vec *slope;      /* of the head */
    vec *observed;
};

/* J^bd_jk at [k], with the sites j of the panel in the lanes. */
INLINE const vec *coupling_panel(const Tiles *self, int b, int d, int panel)
{
    return (const vec *)self->packed[b][d] + (size_t)panel * self->registers.spec.sites;
}

/* Where the rows of panel `row` start in the columns of panel `column` of an operand. */
INLINE size_t operand_index(const Tiles *self, int row, int column)
{
    return column * self->shape.panel_stride + (size_t)row * LANES * self->shape.row_stride;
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
#define tile_publish VARIANT(tile_publish)
#define tiles_decay_publish VARIANT(tiles_decay_publish)
#define tiles_decay_sum VARIANT(tiles_decay_sum)
#define tiles_decay_add VARIANT(tiles_decay_add)

/* Sets up all but `advance`. */
void tiles_reserve(Tiles *, const Spec *, Arena *);
/* Bring the operands and all sums over partners up to date with a register, or with one tile. That
 * may go into the spare operands. */
void tiles_publish(Tiles *, int reg);
void tile_publish(const Tiles *, Tile, const vec *c, int to_spare);

/* Under one rate of collective decay: a tile's partial sums, and then f and the totals. */
void tiles_decay_publish(const Tiles *, Tile, const vec *c);
void tiles_decay_sum(const Tiles *, const vec *a);
/* Add collective decay to a tile's slope, and on the diagonal to that of its sites too. `h` is the
 * tile's product with Gamma, or NULL under one rate. */
void tiles_decay_add(const Tiles *, Tile, const vec *a, const TileProduct *h, const vec *c,
                     vec *slope);

#endif
