/* The exact drift in one dimension, by a two-pointer sweep over the sorted keys.
 *
 * An agent's neighbours are a contiguous window of the sorted keys. Its force is the sum of that
 * window minus the window's size times its own key, and the sum is a difference of two prefix sums.
 * Both edges of the window only move up from one agent to the next, so the sweep takes O(N)
 * time. */
#ifndef HK_SWEEP_H
#define HK_SWEEP_H

#include "range_sums.h"

/* Slots and agents' indices are stored in 32 bits, with one to spare for a flag. */
#define HK_MAX_AGENTS ((size_t)1 << 30)

/* The results and work space of the sweep. */
typedef struct {
    hk_sort *sort;

    /* The result. */
    double *drift;  /* by slot */
    uint64_t pairs; /* ordered pairs of neighbours, each agent with itself included */

    /* Work space. */
    hk_scaling scaling;
    hk_range_sums sums;
    size_t task_size; /* in agents */
    uint64_t *task_pairs;
    int64_t *unwrapped;   /* by thread: the keys ahead of both edges, then their prefix sums */
    size_t room_per_edge; /* in `unwrapped`, when there are few enough agents for a single run */
} hk_sweep;

/* Returns the size in bytes of the `drift` array. It is larger than the sweep needs, because the
 * binned drift borrows it. */
HK_INLINE size_t hk_sweep_bytes(size_t capacity)
{
    return (capacity + hk_min(capacity, (size_t)1 << 17) + 8) * sizeof(double);
}

/* Lays out the work space for up to `capacity` agents. */
void hk_sweep_init(hk_sweep *sweep, hk_sort *sort, size_t capacity, hk_arena *arena);

/* Computes the result of each agent that was sorted last, and counts `pairs`. */
hk_status hk_sweep_run(hk_sweep *sweep, hk_scaling scaling, hk_pool *pool);

/* Returns the results of `count` agents from `first` on, in the agents' own order. They are either
 * in `buffer`, which must have room, or in the sweep's own memory. */
const double *hk_sweep_results(const hk_sweep *sweep, size_t first, size_t count, double *buffer);

#endif
