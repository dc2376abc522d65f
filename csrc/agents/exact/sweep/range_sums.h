/* The exact sum of the sorted keys between any two ranks, which gives each task of the sweep its
 * first window. It keeps a prefix sum only at every HK_INTERVAL ranks, and adds up the keys at the
 * two ends directly. */
#ifndef HK_RANGE_SUMS_H
#define HK_RANGE_SUMS_H

#include "agents/exact/sample_sort.h"

#define HK_INTERVAL 1024

/* The coarse prefix sums. They are not computed if all the keys can be summed in 64 bits. */
typedef struct {
    const hk_sort *sort;
    hk_wide *below; /* entry i is the sum of the keys below rank i * HK_INTERVAL */
} hk_range_sums;

/* Lays out the work space for up to `capacity` keys. */
void hk_range_sums_init(hk_range_sums *sums, const hk_sort *sort, size_t capacity, hk_arena *arena);

/* Computes the prefix sums of the keys that were sorted last. */
hk_status hk_range_sums_build(hk_range_sums *sums, hk_pool *pool);

/* Returns the sum of the keys from rank `first` up to, but not including, rank `end`. */
hk_wide hk_range_sum(const hk_range_sums *sums, size_t first, size_t end);

#endif
