/* Coarse prefix sums of the sorted keys. The intervals are totalled in parallel. See
 * range_sums.h. */
#include "range_sums.h"

#define INTERVALS_PER_TASK 1024

void hk_range_sums_init(hk_range_sums *sums, const hk_sort *sort, size_t capacity, hk_arena *arena)
{
    sums->sort = sort;
    sums->below = hk_arena_take(arena, capacity / HK_INTERVAL + 1, sizeof(hk_wide));
}

static hk_wide add_up(const hk_sort *sort, size_t first, size_t end)
{
    return hk_widen(first < end ? sort->loops->total(sort->keys + first, end - first) : 0);
}

static void total_intervals(void *context, hk_task task)
{
    const hk_range_sums *sums = context;
    const hk_sort *sort = sums->sort;
    size_t end = hk_min((task.index + 1) * INTERVALS_PER_TASK, sort->count / HK_INTERVAL);
    for (size_t i = task.index * INTERVALS_PER_TASK; i < end; i++)
        sums->below[i + 1] = add_up(sort, i * HK_INTERVAL, (i + 1) * HK_INTERVAL);
}

hk_status hk_range_sums_build(hk_range_sums *sums, hk_pool *pool)
{
    if (sums->sort->count <= HK_MAX_KEYS_PER_SUM)
        return HK_OK;
    const size_t intervals = sums->sort->count / HK_INTERVAL;
    HK_TRY(hk_pool_run(pool, hk_ceil_div(intervals, INTERVALS_PER_TASK), total_intervals, sums));
    sums->below[0] = hk_widen(0);
    for (size_t i = 1; i <= intervals; i++)
        sums->below[i] = hk_wide_add(sums->below[i], sums->below[i - 1]);
    return HK_OK;
}

hk_wide hk_range_sum(const hk_range_sums *sums, size_t first, size_t end)
{
    const hk_sort *sort = sums->sort;
    const size_t from = hk_ceil_div(first, HK_INTERVAL), to = end / HK_INTERVAL;
    if (sort->count <= HK_MAX_KEYS_PER_SUM || from >= to)
        return add_up(sort, first, end);
    const hk_wide *below = sums->below;
    const hk_wide whole = {below[to].high - below[from].high, below[to].low - below[from].low};
    return hk_wide_add(whole, hk_wide_add(add_up(sort, first, from * HK_INTERVAL),
                                          add_up(sort, to * HK_INTERVAL, end)));
}
