/* The exact sum of the sorted keys between any two ranks. */
#ifndef HK_RANGE_SUMS_H
#define HK_RANGE_SUMS_H

#include "agents/exact/sample_sort.h"

typedef struct {
    const hk_sort *sort;
    hk_wide *below; /* each multiple of HK_INTERVAL, if there are more keys than one word can sum */
} hk_range_sums;

void hk_range_sums_init(hk_range_sums *sums, const hk_sort *sort, size_t capacity, hk_arena *arena);

/* Prepares for the crowd that was last sorted. */
hk_status hk_range_sums_build(hk_range_sums *sums, hk_pool *pool);

/* From rank `first` to just before `end`. */
hk_wide hk_range_sum(const hk_range_sums *sums, size_t first, size_t end);

#endif
