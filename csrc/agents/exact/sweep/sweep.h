/* The sorted sweep. An agent's neighbours are a window of the sorted keys, so the sum of its
 * distances to them, its pull, is a difference of two prefix sums. */
#ifndef HK_SWEEP_H
#define HK_SWEEP_H

#include "range_sums.h"

/* Slots are 32 bits wide, with one to spare. */
#define HK_MAX_AGENTS ((size_t)1 << 30)

typedef struct {
    hk_sort *sort;

    /* The result. */
    double *drift;  /* by slot */
    uint64_t pairs; /* ordered pairs of neighbours, each agent with itself included */

    /* Work space. */
    hk_scaling scaling;
    hk_range_sums sums;
    size_t task_size;
    uint64_t *task_pairs;
    int64_t *unwrapped;   /* by thread: the keys of two edges, and then their running sums */
    size_t room_per_edge; /* there, for a small crowd */
} hk_sweep;

/* The bytes at `drift`. The shortcut for settled crowds borrows them, and needs a few more. */
HK_INLINE size_t hk_sweep_bytes(size_t capacity)
{
    return (capacity + hk_min(capacity, (size_t)1 << 17) + 8) * sizeof(double);
}

void hk_sweep_init(hk_sweep *sweep, hk_sort *sort, size_t capacity, hk_arena *arena);

/* Sweeps the crowd that was last sorted. */
hk_status hk_sweep_run(hk_sweep *sweep, hk_scaling scaling, hk_pool *pool);

/* The results of `count` agents from `first` on. They may be in `buffer`, which has room. */
const double *hk_sweep_results(const hk_sweep *sweep, size_t first, size_t count, double *buffer);

#endif
