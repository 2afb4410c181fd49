/* The two layouts of order 2 on clusters of two sites.
 *
 * Clusters come in panels of `width`. That is 1 with trajectories in the lanes, and LANES for one
 * trajectory. A head has the strings of each panel, padded to whole units, and then one unit with
 * the six components of sum c_ij over sites of different clusters, and any tallies. A block is c_IK
 * for one I and a panel of K, and a tile holds the blocks of a panel of I. The body has the tiles
 * below the diagonal, row by row, and those on it too if the width is more than 1.
 *
 * A site that stays alone has a partner with a = J = h = 0. So have the clusters past the last.
 *
 * The products take all of J, with the sites in their own order. The operand of axis d has a row
 * for each site k, with c_kK^{d beta} for all K and beta, and then a_k^d. Each update of a tile
 * writes its part of them. */
#ifndef BBGKY_CLUSTER_TILES_H
#define BBGKY_CLUSTER_TILES_H

#include "cluster_equations.h"
#include "damping.h"
#include "product.h"
#include "registers.h"
#include "tallies.h"

enum { PANEL_HEAD = 2 * UNIT };

/* A row of tiles' share of the last stage's totals. */
typedef struct {
    vec_sum sums[6], errors[2];
} RowTotals;

typedef struct {
    Registers registers;
    int clusters, width, panels;
    Terms terms;
    Spared spared;
    /* The two sites of each cluster, to the end of the last panel. One that is absent has the
     * number `absent`: a row of G that stays zero, and of the operands that is never read. */
    int (*site)[2], absent;
    int *owner; /* 2 I + s for site s of cluster I */

    /* J_ik of each coupling at [(2 i + t) * panels * width + K], for site t of cluster K. It is
     * zero inside a cluster, and in the row after the last. */
    real *between[MAX_CHANNELS];
    real (*inside)[9];
    char *is_coupled; /* of each block */

    const real *packed[3][3];
    Product product;
    Columns shape;
    size_t offset[STRINGS]; /* of the column beta in a panel's part of a row */
    vec *operand[3], *driving[3];
    vec *squares;  /* (panels, panels): sum |c_IK|^2 over the I of one, for each K of the other */
    int published; /* the register that the operands and the squares hold */

    Cluster *row;    /* each cluster, in all lanes if they are one trajectory's */
    Cluster *column; /* each panel */
    RowTotals *totals;
    Tallies tallies;
    vec *slope, *observed; /* of the head */
} ClusterTiles;

INLINE int panel_rows(const ClusterTiles *self, int panel)
{
    return min_int(self->width, self->clusters - panel * self->width);
}

/* Tiles in a row of them. */
INLINE int row_tiles(const ClusterTiles *self, int row)
{
    return row + (self->width > 1);
}

/* The number of a tile's first block. */
INLINE size_t first_block(const ClusterTiles *self, int row, int column)
{
    const size_t tiles_above = (size_t)row * (row + (self->width > 1 ? 1 : -1)) / 2;
    return tiles_above * self->width + (size_t)column * panel_rows(self, row);
}

/* Where a site's row starts in a panel's columns of an operand, or of G. */
INLINE size_t product_index(const ClusterTiles *self, int site, int panel)
{
    return (size_t)panel * (SIDE / 3) * self->shape.panel_stride + site * self->shape.row_stride;
}

/* A cluster's own value in a vector of its panel, for all lanes. */
INLINE vec of_cluster(const ClusterTiles *self, const vec *x, int cluster)
{
    return self->width > 1 ? splat((*x)[cluster % LANES]) : *x;
}

#define cluster_tiles_reserve VARIANT(cluster_tiles_reserve)
#define cluster_tiles_publish VARIANT(cluster_tiles_publish)
#define cluster_tile_publish VARIANT(cluster_tile_publish)
#define cluster_squares VARIANT(cluster_squares)

/* Sets up all but `advance`. */
void cluster_tiles_reserve(ClusterTiles *, const Spec *, int width, Arena *);
/* Bring the operands and the squares up to date with a register, or with one tile of a body. */
void cluster_tiles_publish(ClusterTiles *, int reg);
void cluster_tile_publish(const ClusterTiles *, int row, int column, const vec *body);
/* sum_K |c_IK|^2 of the published register, for the I of a panel. */
vec cluster_squares(const ClusterTiles *, int panel);

#endif
