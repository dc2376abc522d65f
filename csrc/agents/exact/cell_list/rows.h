/* The exact interaction above one dimension.
 *
 * Space is cut into slabs along z, and those into rows along y, at quantiles, so that rows are
 * equally full however the crowd clusters and whatever R is. Each row is sorted along x. The part
 * of a row wholly within reach of a tile of agents is a difference of prefix sums, and only the
 * fringes on either side are tested pair by pair. Above three dimensions, every pair is. */
#ifndef HK_ROWS_H
#define HK_ROWS_H

#include "agents/exact/sample_sort.h"

/* Consecutive rows or agents, and their least and greatest key on the axis that cut them. */
typedef struct {
    size_t first, end;
    double least, greatest;
} hk_band;

typedef struct {
    hk_sort *sort;
    size_t dim, stride;

    /* What to find. With a kernel, which needs three dimensions or fewer, every pair within reach
     * is weighed, and `pairs` means nothing. */
    hk_scaling scaling;
    const hk_kernel *kernel;
    hk_radii radii;
    hk_wide *reactions; /* NULL; or under one radius, room for dim + 1 an agent */

    /* The result. */
    double *results; /* by agent and axis */
    uint64_t pairs;

    /* Work space. Arrays by axis and rank hold `stride` entries an axis. */
    const hk_frame *frames;
    size_t count, slab_count, row_count;
    uint32_t *members; /* by rank */
    int64_t *keys;  /* by axis and rank: the bits of 2^52 + key, at once a double and an integer */
    uint64_t *sums; /* by axis and rank: of those below, modulo 2^64 */
    hk_band *slabs, *bands;
    uint64_t worker_pairs[HK_MAX_THREADS];
} hk_rows;

void hk_rows_init(hk_rows *rows, hk_sort *sort, size_t dim, size_t capacity, hk_arena *arena);

hk_status hk_rows_build(hk_rows *rows, const hk_frame *frames, const double *x, size_t count,
                        hk_pool *pool);

/* May be called again once the frames' reach has changed. */
hk_status hk_rows_run(hk_rows *rows, hk_scaling scaling, hk_pool *pool);

/* Finds the results for part of one row, and returns its pairs; under a kernel, those that were
 * near enough to try. The parts of a `stripe` must come in order. Defined in tiles.c. */
uint64_t hk_rows_search(const hk_rows *rows, hk_range part, const hk_range *stripe, size_t worker);

#endif
