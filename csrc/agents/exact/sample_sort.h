/* Sorts a crowd's keys. A large crowd is first dealt into cache-sized blocks, cut at the
 * quantiles of a sample so that they are equally full however the crowd clusters.
 *
 * An agent has a slot, where it was dealt, and a rank, where its key ends up. The two are in the
 * same block, so results go back to the agents without random access to main memory. */
#ifndef HK_SAMPLE_SORT_H
#define HK_SAMPLE_SORT_H

#include "runtime/thread_pool.h"
#include "loops/loops.h"

/* Blocks are too many streams for the hardware to follow, so each access to one prefetches this
 * many slots on: mostly the same line, and the next just before it is needed. */
#define HK_PREFETCH_LEAD 2

/* A large crowd's keys are totalled in intervals of this many ranks. */
#define HK_INTERVAL 1024

/* Increasing keys that cut the line into blocks: a key's block is the number of splitters at or
 * below it. A table over equal bins gives the search for that number a head start. */
typedef struct {
    int64_t *keys; /* followed by as many sentinels */
    size_t count;
    hk_bins bins;
    uint32_t *first_bucket; /* by bin */
    size_t first_step;      /* of a search that covers the fullest bin; 0 to cut between bins */
} hk_splitters;

typedef struct {
    const hk_loops *loops;
    size_t threads;

    /* The result. */
    size_t count;
    int64_t *keys;      /* by rank, then a row of copies of the last */
    int16_t *came_from; /* by rank: slot = rank + came_from[rank] */
    uint32_t *slots;    /* by agent, if `partitioned`; otherwise slot = agent */
    bool partitioned;
    int64_t
        *totals; /* if `partitioned`: of the keys in each interval of ranks, or -1 if not found */

    /* Work space. */
    hk_frame frame;
    const double *x;
    hk_splitters splitters;
    hk_sort_space *spaces; /* by thread */
    size_t stripes;        /* runs of agents, each dealt by one thread */
    uint32_t *cursors;     /* by stripe and block */
    uint32_t *bucket_starts;
} hk_sort;

void hk_sort_init(hk_sort *sort, const hk_loops *loops, size_t capacity, size_t threads,
                  hk_arena *arena);

hk_status hk_sort_run(hk_sort *sort, hk_frame frame, const double *x, size_t count, hk_pool *pool);

/* Only makes the keys, and says whether they are in order. */
bool hk_sort_keys_in_order(hk_sort *sort, hk_frame frame, const double *x, size_t count);

/* Puts `members`, agents whose coordinates are x[agent * stride], in order. `scratch` holds
 * `count` doubles. */
hk_status hk_sort_members(hk_sort *sort, hk_frame frame, const double *x, size_t stride,
                          uint32_t *members, size_t count, double *scratch, hk_pool *pool);

#endif
