/* A crowd as the number of agents on each node of a lattice, in one or two dimensions.
 *
 * A step moves the agents along one axis at a time. It always works along rows, and writes its
 * result transposed, so the second axis needs no code of its own. */
#ifndef HK_LATTICE_H
#define HK_LATTICE_H

#include "loops/loops.h"
#include "runtime/thread_pool.h"

/* A stencil, or its second differences along a row, which for a linear force are zero except at the
 * rim. Those are applied to the counts summed twice along each row. */
typedef struct {
    bool are_differences;
    /* 1 or -1 for one quadrant, column by column, of a stencil that is even or odd along a row.
     * Taps on an axis are halved, as they are their own images. */
    int mirror;
    size_t count;
    const int64_t *rows, *columns; /* offsets, of at most `halo` */
    const double *weights;
} hk_taps;

typedef struct {
    const hk_loops *loops;
    size_t side, rows, halo, threads; /* `rows` is 1 or `side` */
    bool periodic;
    hk_taps force, neighbours;
    hk_taps weight; /* none; or those of a local mean, which divide the pull */
    /* NULL, or what the radicals add: by axis and node, laid out as each axis's pass sees them. */
    const double *radical_forces, *radical_weights;
    double shift_per_force; /* in nodes a step */
    double variance;        /* of a hop, in nodes squared: from 1/4 to 3/4 */
    uint64_t noise_key, step;
    int64_t *counts; /* by row and column. An interrupted step leaves them as they were */

    /* Work space. */
    size_t stride;
    double *sums; /* by row, `stride` apart, from column -halo */
    bool *is_occupied;
    double *row_pairs;
    int64_t *moved[2];
    hk_convolution_term *terms; /* by thread and tap */
    double *lines;              /* by thread, for a quadrant */
} hk_lattice;

/* The caller sets every field above the work space. */
void hk_lattice_init(hk_lattice *lattice, hk_arena *arena);

hk_status hk_lattice_advance(hk_lattice *lattice, uint64_t steps, hk_pool *pool);

/* Ordered pairs of neighbours, each agent with itself included. */
hk_status hk_lattice_pairs(hk_lattice *lattice, double *pairs, hk_pool *pool);

#endif
