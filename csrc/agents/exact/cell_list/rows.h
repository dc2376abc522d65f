/* The exact drift in two or more dimensions, by an adaptive cell list whose cells are sorted rows.
 *
 * In 3-D, space is cut along z into slabs. Each slab, or the whole plane in 2-D, is cut along y
 * into rows, and each row is sorted along x. The cuts are at quantiles, as in sort-tile-recursive
 * packing, so the rows are equally full however the agents cluster and whatever R is.
 *
 * The part of a row that lies wholly within the cutoff of some nearby agents is summed as a
 * difference of prefix sums. Only the parts on either side of it are tested pair by pair (see
 * neighbour_search.c). Above three dimensions there are no rows, and every pair is tested. */
#ifndef HK_ROWS_H
#define HK_ROWS_H

#include "agents/exact/sample_sort.h"

/* A slab, which is a range of rows, or a row, which is a range of ranks. It records its least and
 * greatest key along the axis on which it was cut. */
typedef struct {
    size_t first, end;
    double least, greatest;
} hk_band;

/* The rows, the results and the work space. */
typedef struct {
    hk_sort *sort;
    size_t dim, stride;

    /* What to compute. `kernel` is NULL for the plain model. A kernel needs three dimensions or
     * fewer, is evaluated for every pair within the cutoff, and makes `pairs` meaningless. */
    hk_scaling scaling;
    const hk_kernel *kernel;
    hk_radii radii;
    hk_wide *reactions; /* NULL, or for a kernel with one radius, dim + 1 sums for each rank */

    /* The result. */
    double *results; /* by agent and axis */
    uint64_t pairs;

    /* Work space. In an array by axis and rank, each axis has `stride` entries. */
    const hk_frame *frames;
    size_t count, slab_count, row_count;
    uint32_t *members; /* by rank: the agent */
    int64_t *keys;  /* by axis and rank, with HK_DOUBLE_BIAS added so that they are also doubles */
    uint64_t *sums; /* by axis and rank: prefix sums of the keys, modulo 2^64 */
    hk_band *slabs, *bands; /* `bands` holds the rows */
    uint64_t worker_pairs[HK_MAX_THREADS];
} hk_rows;

/* Lays out the work space for up to `capacity` agents. */
void hk_rows_init(hk_rows *rows, hk_sort *sort, size_t dim, size_t capacity, hk_arena *arena);

/* Sorts the agents into rows, and computes their keys and prefix sums. */
hk_status hk_rows_build(hk_rows *rows, const hk_frame *frames, const double *x, size_t count,
                        hk_pool *pool);

/* Computes every agent's result. The rows do not depend on the cutoff, so this may be called again
 * after the frames' cutoff has changed. */
hk_status hk_rows_run(hk_rows *rows, hk_scaling scaling, hk_pool *pool);

/* Computes the results for a range of ranks within one row, and returns its number of pairs. Under
 * a kernel, it returns the number that were near enough to be tried. If `stripe` is not NULL, pairs
 * within that range of ranks are evaluated only once, and its parts must be searched in order. It
 * is defined in neighbour_search.c. */
uint64_t hk_rows_search(const hk_rows *rows, hk_range part, const hk_range *stripe, size_t worker);

#endif
