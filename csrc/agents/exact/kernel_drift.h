/* The exact drift under a kernel or heterogeneous radii, for agents that have already been sorted.
 * The algorithm depends on the case:
 *
 *   Step kernel, one radius   The plain algorithm, run once for each step of the kernel.
 *   Any other case in 1-D     Prefix sums or moments over each agent's windows (kernel_sweep/).
 *   Any other case above 1-D  The kernel is evaluated for every pair in range (cell_list/).
 */
#ifndef HK_KERNEL_DRIFT_H
#define HK_KERNEL_DRIFT_H

#include "kernel_sweep/sorted_line.h"
#include "cell_list/rows.h"
#include "sweep/sweep.h"

/* A kernel and radii, and the work space for their drift. */
typedef struct {
    const hk_kernel *kernel;
    hk_radii radii;

    /* Exactly one of these is not NULL. It holds the sorted agents, and receives the results. */
    hk_sweep *sweep;
    hk_rows *rows;

    hk_sorted_line line;
    double *forces, *weights; /* running totals over the steps of a step kernel */
} hk_kernel_drift;

/* Lays out the work space. The caller first sets the first four fields. `sort` is the one that the
 * sweep or the rows use. */
void hk_kernel_drift_init(hk_kernel_drift *kernel_drift, hk_sort *sort, hk_model model,
                          size_t capacity, hk_arena *arena);

/* Computes the results for the agents that were sorted last. On entry the frames have the cutoff of
 * the longest radius, and this function may change it. */
hk_status hk_kernel_drift_run(hk_kernel_drift *kernel_drift, hk_frame *frames, hk_scaling scaling,
                              hk_pool *pool);

#endif
