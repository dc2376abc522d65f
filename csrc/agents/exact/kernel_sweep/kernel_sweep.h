/* The exact drift in one dimension under a polynomial kernel or heterogeneous radii.
 *
 * For each piece of the kernel, it finds each agent's window on the sorted line (sorted_line.h),
 * and sums over that window. A step kernel uses prefix sums, and a polynomial kernel uses moments
 * and Taylor series (taylor_sums.h). */
#ifndef HK_KERNEL_SWEEP_H
#define HK_KERNEL_SWEEP_H

#include "sorted_line.h"

/* Computes the result of each agent that was sorted last, and stores it in `results` by slot. */
hk_status hk_kernel_sweep_run(hk_sorted_line *line, hk_radii radii, hk_scaling scaling,
                              double *results, hk_pool *pool);

#endif
