/* A shortcut for the classic (noiseless, synchronous) model in one dimension.
 *
 * Agents with the same neighbours move to the same point and stay together, so after a few steps a
 * million agents occupy a few thousand points. This runs a two-pointer sweep over those points,
 * each weighted by its number of agents. */
#ifndef HK_MERGED_POINTS_H
#define HK_MERGED_POINTS_H

#include "loops/keys.h"
#include "runtime/thread_pool.h"

/* Computes the mean of each point's neighbours, with exactly the bits that the sweep over all the
 * agents would give. The keys must be sorted. */
hk_status hk_merged_means(hk_frame frame, const int64_t *keys, const int64_t *weights, size_t count,
                          double *means, hk_pool *pool);

#endif
