/* A shortcut for the classic model in one dimension. Agents with the same neighbours move to one
 * point and stay together, so after a few steps a million of them are a few thousand points. This
 * sweeps over those points, each weighted by its agents. */
#ifndef HK_MERGED_POINTS_H
#define HK_MERGED_POINTS_H

#include "loops/keys.h"
#include "runtime/thread_pool.h"

/* Gives the very means that the sweep over every agent would. The keys must be in order. */
hk_status hk_merged_means(hk_frame frame, const int64_t *keys, const int64_t *weights, size_t count,
                          double *means, hk_pool *pool);

/* Merges, in place, each run of equal points. Gives how many are left, and which each became. */
size_t hk_merge_equal(double *x, int64_t *weights, size_t count, ptrdiff_t *became);

#endif
