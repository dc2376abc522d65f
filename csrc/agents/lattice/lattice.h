/* The lattice method, in one or two dimensions. Its state is the number of agents on each node, so
 * the cost of a step hardly depends on N.
 *
 * The force at each node is a convolution of the counts with a stencil (stencil.h). The node's
 * agents then hop at random to three adjacent nodes, in numbers drawn from a multinomial
 * distribution (binomial.h).
 *
 * A step moves the agents along one axis at a time. Each pass works along the rows and writes its
 * result transposed, so the second axis needs no code of its own. */
#ifndef HK_LATTICE_H
#define HK_LATTICE_H

#include "loops/loops.h"
#include "runtime/thread_pool.h"

/* A stencil, as a list of taps: the offsets and weights of its nonzero entries. */
typedef struct {
    /* If true, the taps are the stencil's second differences along a row, and are applied to the
     * counts summed twice along each row. For a linear force those differences are zero except at
     * the rim, so there are far fewer taps. */
    bool are_differences;
    /* 0 if the taps cover the whole stencil. Otherwise they list one quadrant, column by column, of
     * a stencil that is even (1) or odd (-1) along a row. Taps on an axis are then halved, because
     * they are their own mirror images. */
    int mirror;
    size_t count;
    const int64_t *rows, *columns; /* offsets, of at most `halo` */
    const double *weights;
} hk_taps;

/* The settings, state and work space of the lattice method. */
typedef struct {
    const hk_loops *loops;
    /* A row has `side` nodes, and `rows` is 1 or `side`. No tap is more than `halo` nodes away. */
    size_t side, rows, halo, threads;
    bool periodic;
    hk_taps force, neighbours; /* the stencils that give the force, and count neighbours */
    hk_taps weight; /* for local normalization, the stencil of the divisor; otherwise empty */
    /* NULL, or the radicals' force and weight. They are by pass and node, so the second pass's are
     * transposed. */
    const double *radical_forces, *radical_weights;
    double shift_per_force; /* turns a force into a mean displacement, in nodes for each step */
    double variance;        /* of a hop, in nodes squared: from 1/4 to 3/4 */
    uint64_t noise_key, step;
    int64_t *counts; /* by row and column. An interrupted step leaves them as they were */

    /* Work space. */
    size_t stride;     /* between the rows of `sums` */
    double *sums;      /* the counts, or their double prefix sums: by row, from column -halo */
    bool *is_occupied; /* by row */
    double *row_pairs;
    int64_t *moved[2];          /* the counts after each pass */
    hk_convolution_term *terms; /* by thread and tap */
    double *lines; /* by thread: scratch rows for a stencil that is given as a quadrant */
} hk_lattice;

/* Lays out the work space. The caller first sets every field above that. */
void hk_lattice_init(hk_lattice *lattice, hk_arena *arena);

/* Takes `steps` time steps, and updates `counts` and `step`. */
hk_status hk_lattice_advance(hk_lattice *lattice, uint64_t steps, hk_pool *pool);

/* Counts the ordered pairs of neighbours, including each agent with itself. */
hk_status hk_lattice_pairs(hk_lattice *lattice, double *pairs, hk_pool *pool);

#endif
