/* Each pass merges the sorted runs in pairs, until one is left. See merge_sort.h. */
#include "merge_sort.h"

/* Returns the end of the sorted run that starts at `first`. */
static size_t run_end(const double *values, const uint32_t *order, size_t first, size_t count)
{
    size_t end = hk_min(first + 1, count);
    while (end < count && values[order[end - 1]] <= values[order[end]])
        end++;
    return end;
}

/* Merges the runs [first, middle) and [middle, end) in place. The first wins a tie. */
static void merge(const double *values, uint32_t *order, uint32_t *scratch, size_t first,
                  size_t middle, size_t end)
{
    const size_t size = middle - first;
    memcpy(scratch, order + first, size * sizeof *order);
    size_t left = 0, right = middle;
    while (left < size && right < end) {
        const bool takes_right = values[order[right]] < values[scratch[left]];
        order[first++] = takes_right ? order[right] : scratch[left];
        right += takes_right;
        left += !takes_right;
    }
    memcpy(order + first, scratch + left, (size - left) * sizeof *order);
}

hk_status hk_merge_sort(const double *values, uint32_t *order, uint32_t *scratch, size_t count,
                        const hk_pool *pool)
{
    for (;;) {
        size_t merged_runs = 0;
        for (size_t first = 0, end; first < count; first = end, merged_runs++) {
            const size_t middle = run_end(values, order, first, count);
            end = run_end(values, order, middle, count);
            if (middle < end)
                merge(values, order, scratch, first, middle, end);
        }
        if (merged_runs <= 1)
            return HK_OK;
        HK_TRY(hk_pool_poll(pool));
    }
}
