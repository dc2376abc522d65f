/* Converts positions to keys and sorts them, by a parallel sample sort.
 *
 * A small input goes straight to the `sort_keys` loop. A large one is first partitioned into
 * buckets that fit in the cache, and each bucket is then sorted by that loop. The buckets are cut
 * at the quantiles of a sample, so they are about equally full however the agents cluster.
 *
 * Each agent has a slot, which is its index after the partition, and a rank, which is its index
 * after the sort. The two are in the same bucket. Results can therefore go from ranks to slots
 * within the cache, and from slots to agents without random access to main memory. */
#ifndef HK_SAMPLE_SORT_H
#define HK_SAMPLE_SORT_H

#include "runtime/thread_pool.h"
#include "loops/loops.h"

/* There are too many buckets for the hardware prefetcher to follow. So each access to a bucket
 * prefetches this many slots ahead. That is usually in the same cache line, and reaches the next
 * line just before it is needed. */
#define HK_PREFETCH_LEAD 2

/* The increasing keys that separate the buckets. A key's bucket is the number of splitters at or
 * below it. To find that quickly, a table over equal bins gives a starting point for a short binary
 * search. */
typedef struct {
    int64_t *keys; /* by rank, followed by HK_MAX_LANES copies of the last */
    size_t count;
    hk_bins bins;
    uint32_t *first_bucket; /* by bin: the first bucket that overlaps it */
    size_t first_step;      /* of the binary search; 0 if each bin goes whole to its first bucket */
} hk_splitters;

/* The sorted keys, the permutation that sorted them, and the work space. */
typedef struct {
    const hk_loops *loops;
    size_t threads;

    /* The result. */
    size_t count;
    int64_t *keys;      /* by rank, then a row of copies of the last */
    int16_t *came_from; /* by rank: slot = rank + came_from[rank] */
    uint32_t *slots;    /* by agent, if `partitioned`; otherwise slot = agent */
    bool partitioned;

    /* Work space. */
    hk_frame frame;
    const double *x;
    hk_splitters splitters;
    hk_sort_space *spaces;   /* by thread */
    size_t stripes;          /* a stripe is a run of agents that one task partitions */
    uint32_t *cursors;       /* by stripe and bucket: the next free slot */
    uint32_t *bucket_starts; /* by bucket: its first slot */
} hk_sort;

/* Lays out the work space for up to `capacity` agents. */
void hk_sort_init(hk_sort *sort, const hk_loops *loops, size_t capacity, size_t threads,
                  hk_arena *arena);

/* Converts `count` positions to keys, and sorts them. */
hk_status hk_sort_run(hk_sort *sort, hk_frame frame, const double *x, size_t count, hk_pool *pool);

/* Converts positions to keys without sorting, and returns whether they are already in order. If
 * they are not, it stops early. */
bool hk_sort_keys_in_order(hk_sort *sort, hk_frame frame, const double *x, size_t count);

/* Sorts `members`, a list of agents, by the coordinate x[agent * stride]. `scratch` needs room for
 * `count` doubles. */
hk_status hk_sort_members(hk_sort *sort, hk_frame frame, const double *x, size_t stride,
                          uint32_t *members, size_t count, double *scratch, hk_pool *pool);

#endif
