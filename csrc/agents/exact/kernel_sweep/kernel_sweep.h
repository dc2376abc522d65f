/* Finds each agent's windows on the line, one for each piece of the kernel, and sums over them. */
#ifndef HK_KERNEL_SWEEP_H
#define HK_KERNEL_SWEEP_H

#include "sorted_line.h"

/* For the crowd that was last sorted. The results are by slot. */
hk_status hk_kernel_sweep_run(hk_sorted_line *line, hk_radii radii, hk_scaling scaling,
                              double *results, hk_pool *pool);

#endif
