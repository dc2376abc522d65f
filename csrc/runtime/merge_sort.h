/* A stable argsort of doubles, by natural merge sort.
 *
 * It merges the runs that are already in order, so nearly sorted input costs only a pass or two.
 * Unlike the exact method's sample sort, it compares the doubles themselves, with no rounding. */
#ifndef HK_MERGE_SORT_H
#define HK_MERGE_SORT_H

#include "thread_pool.h"

/* Rearranges the `count` indices in `order` so that values[order[i]] never decreases. No value may
 * be NaN. `scratch` needs room for `count` indices. */
hk_status hk_merge_sort(const double *values, uint32_t *order, uint32_t *scratch, size_t count,
                        const hk_pool *pool);

#endif
