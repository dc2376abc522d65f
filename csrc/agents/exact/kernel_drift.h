/* The exact interaction under a kernel or own radii, for a crowd that has been sorted.
 *
 *                 one radius                    own radii
 *   steps         the plain sums, once an edge  in 1-D, differences of running sums
 *   polynomials   in 1-D, expansions (pieces.c) in 1-D, a tree of moments
 *
 * Above one dimension, the other three weigh every pair within reach. */
#ifndef HK_KERNEL_DRIFT_H
#define HK_KERNEL_DRIFT_H

#include "kernel_sweep/sorted_line.h"
#include "cell_list/rows.h"
#include "sweep/sweep.h"

typedef struct {
    const hk_kernel *kernel;
    hk_radii radii;

    /* One of these is in use. It holds the sorted crowd, and takes the results. */
    hk_sweep *sweep;
    hk_rows *rows;

    hk_sorted_line line;
    double *forces, *weights; /* summed over the edges of steps */
} hk_kernel_drift;

/* The caller sets the first four fields. `sort` is that of the sweep or rows. */
void hk_kernel_drift_init(hk_kernel_drift *kernel_drift, hk_sort *sort, hk_model model,
                          size_t capacity, hk_arena *arena);

/* The frames' reach, which is that of the longest radius, may be changed. */
hk_status hk_kernel_drift_run(hk_kernel_drift *kernel_drift, hk_frame *frames, hk_scaling scaling,
                              hk_pool *pool);

#endif
