/* The sample sort has four phases: choose splitters from a sorted sample, count the keys that fall
 * in each bucket, scatter the keys to their buckets, and sort each bucket. */
#include "sample_sort.h"

/* Small buckets sort faster, but each bucket is a stream of writes that needs an entry in the cache
 * and the TLB. So the mean size doubles once there would be more than MAX_SMALLEST_BUCKETS, and
 * again each time the number of buckets grows fourfold. At the largest mean size, fewer than one
 * bucket in ten million exceeds HK_MAX_TRACKED. The splitters are then chosen again. */
#define SMALLEST_MEAN_BUCKET 1536
#define LARGEST_MEAN_BUCKET 12288
#define MAX_SMALLEST_BUCKETS 64
#define AGENTS_PER_SAMPLE 256
#define BINS_PER_BUCKET 16

/* This many binary searches advance together, so that their loads overlap. */
#define SEARCHES_IN_STEP 8

#define BUCKETS_PER_TASK 4

/* Up to this many keys, partitioning would cost more than it saves. */
#define MAX_UNPARTITIONED 16384

/* Stripes are short enough that an interrupt is noticed soon, and few enough that their cursors
 * take little memory. */
#define STRIPE_LENGTH ((size_t)1 << 21)

/* Each thread gets this many stripes, so that a slow thread does not hold up the others, unless
 * that would make them shorter than SHORT_STRIPE. */
#define STRIPES_PER_THREAD 8
#define SHORT_STRIPE 65536

static size_t max_buckets(size_t count)
{
    /* Each quantile gives up to two splitters. */
    return 2 * (count / SMALLEST_MEAN_BUCKET + 1);
}

/* A cache line of padding between the stripes' cursors prevents false sharing. */
static size_t cursor_stride(size_t buckets) { return buckets + HK_CACHE_LINE / sizeof(uint32_t); }

static size_t stripes_for(size_t count, size_t threads)
{
    size_t per_thread = hk_ceil_div(count, threads * STRIPE_LENGTH);
    if (threads > 1)
        per_thread =
            hk_max(per_thread, hk_min(STRIPES_PER_THREAD, count / (threads * SHORT_STRIPE)));
    return threads * hk_min(per_thread, HK_MAX_THREADS / threads);
}

static hk_sort_space take_space(size_t count, hk_arena *arena)
{
    hk_sort_space space;
    space.unsorted = hk_arena_take(arena, count + HK_MAX_LANES, sizeof(int64_t));
    space.table = hk_arena_take(arena, hk_bitonic_size(count), sizeof(int32_t));
    space.tags = hk_arena_take(arena, hk_bitonic_size(count), sizeof(uint32_t));
    space.pending = hk_arena_take(arena, count / 2, sizeof(hk_tie_range));
    return space;
}

void hk_sort_init(hk_sort *sort, const hk_loops *loops, size_t capacity, size_t threads,
                  hk_arena *arena)
{
    size_t buckets = max_buckets(capacity);
    sort->loops = loops;
    sort->threads = threads;
    sort->keys = hk_arena_take(arena, capacity + HK_MAX_LANES, sizeof(int64_t));
    sort->came_from = hk_arena_take(arena, capacity, sizeof(int16_t));
    sort->slots = hk_arena_take(arena, capacity, sizeof(uint32_t));
    sort->splitters.keys = hk_arena_take(arena, 2 * buckets, sizeof(int64_t));
    sort->splitters.first_bucket =
        hk_arena_take(arena, BINS_PER_BUCKET * buckets + 1, sizeof(uint32_t));
    sort->spaces = hk_arena_take(arena, threads, sizeof(hk_sort_space));
    for (size_t thread = 0; thread < threads; thread++) {
        size_t sample = thread == 0 ? capacity / AGENTS_PER_SAMPLE : 0;
        hk_sort_space space = take_space(hk_max(hk_min(capacity, HK_MAX_TRACKED), sample), arena);
        if (sort->spaces)
            sort->spaces[thread] = space;
    }
    sort->cursors = hk_arena_take(arena, stripes_for(capacity, threads) * cursor_stride(buckets),
                                  sizeof(uint32_t));
    sort->bucket_starts = hk_arena_take(arena, buckets + 1, sizeof(uint32_t));
}

/* Picks one key from each run of AGENTS_PER_SAMPLE agents, sorts them at the front of sort->keys,
 * and returns how many there are. The picks are pseudo-random, so that a pattern in the agents'
 * order cannot bias them. They affect only the speed, and never the result. */
static size_t draw_sample(hk_sort *sort, uint64_t *state)
{
    size_t size = sort->count / AGENTS_PER_SAMPLE;
    for (size_t i = 0; i < size; i++) {
        *state = *state * 6364136223846793005u + 1442695040888963407u; /* Knuth's MMIX generator */
        size_t agent = i * AGENTS_PER_SAMPLE + (size_t)((*state >> 32) * AGENTS_PER_SAMPLE >> 32);
        sort->keys[i] = hk_frame_key(sort->frame, sort->x[agent]);
    }
    sort->loops->sort_keys(sort->spaces, NULL, NULL, size, sort->keys, NULL);
    return size;
}

/* Takes the splitters from evenly spaced quantiles of the sorted sample. */
static void choose_splitters(hk_splitters *splitters, const int64_t *sample, size_t size)
{
    size_t mean_bucket = SMALLEST_MEAN_BUCKET;
    for (size_t most = MAX_SMALLEST_BUCKETS;
         mean_bucket < LARGEST_MEAN_BUCKET && size * AGENTS_PER_SAMPLE > mean_bucket * most;
         most *= 4)
        mean_bucket *= 2;
    size_t buckets = hk_ceil_div(size * AGENTS_PER_SAMPLE, mean_bucket), count = 0;
    for (size_t bucket = 1; bucket < buckets; bucket++) {
        size_t at = bucket * size / buckets;
        int64_t key = sample[at];
        if (count == 0 || splitters->keys[count - 1] < key)
            splitters->keys[count++] = key;
        /* A key that many agents share gets a bucket to itself. That bucket needs no sorting, so it
         * may be of any size. */
        bool shared = sample[at - 1] == key || sample[at + 1] == key;
        if (shared && splitters->keys[count - 1] == key)
            splitters->keys[count++] = key + 1;
    }
    splitters->count = count;
    for (size_t i = count; i < 2 * count; i++)
        splitters->keys[i] = HK_SENTINEL_KEY;
}

/* Builds the table from bins to buckets. If `may_round`, the buckets' boundaries may be moved to
 * the edges of bins. */
static void index_splitters(hk_splitters *splitters, bool may_round)
{
    const int64_t *keys = splitters->keys;
    uint64_t span = (uint64_t)(keys[splitters->count - 1] - keys[0]);
    unsigned bits = 0;
    while (span >> bits >= BINS_PER_BUCKET * splitters->count)
        bits++;

    size_t below = 0, fullest = 0;
    for (uint64_t bin = 0; bin <= (span >> bits) + 1; bin++) {
        size_t first = below;
        while (keys[below] - keys[0] < (int64_t)((bin + 1) << bits))
            below++;
        splitters->first_bucket[bin] = (uint32_t)first;
        fullest = hk_max(fullest, below - first);
    }
    splitters->bins = (hk_bins){keys[0], keys[0] + (int64_t)span + ((int64_t)1 << bits), bits};
    for (splitters->first_step = 1; 2 * splitters->first_step <= fullest;)
        splitters->first_step *= 2;
    /* If no bin holds two splitters, the table alone cuts the buckets evenly enough, and the binary
     * search can be skipped. */
    if (may_round && fullest == 1 && bits > 0)
        splitters->first_step = 0;
}

static bool bucket_has_one_key(const hk_splitters *splitters, size_t bucket)
{
    return splitters->first_step > 0 && bucket > 0 &&
           splitters->keys[bucket] == splitters->keys[bucket - 1] + 1;
}

static size_t stripe_start(const hk_sort *sort, size_t stripe)
{
    return hk_min(stripe * hk_ceil_div(sort->count, sort->stripes), sort->count);
}

static uint32_t *stripe_cursors(const hk_sort *sort, size_t stripe)
{
    return sort->cursors + stripe * cursor_stride(sort->splitters.count + 1);
}

HK_INLINE void prefetch_next_batch(const double *x, const uint32_t *slots, size_t i)
{
    HK_PREFETCH(x, i + HK_BATCH, HK_L1);
    HK_PREFETCH(slots, i + HK_BATCH / 4, HK_L1);
}

/* Replaces the bin of each agent in a batch with its bucket, by binary search of the splitters. */
static void search_bins(const hk_sort *sort, const double *x, size_t count, uint32_t *buckets)
{
    _Alignas(HK_CACHE_LINE) int64_t keys[HK_BATCH];
    sort->loops->make_keys(&sort->frame, x, count, keys);
    for (size_t i = count; i % SEARCHES_IN_STEP; i++)
        keys[i] = buckets[i] = 0;
    for (size_t i = 0; i < count; i += SEARCHES_IN_STEP) {
        size_t found[SEARCHES_IN_STEP];
        HK_UNROLL
        for (size_t k = 0; k < SEARCHES_IN_STEP; k++)
            found[k] = sort->splitters.first_bucket[buckets[i + k]];
        for (size_t step = sort->splitters.first_step; step > 0; step /= 2) {
            HK_UNROLL
            for (size_t k = 0; k < SEARCHES_IN_STEP; k++)
                found[k] = hk_keys_step(sort->splitters.keys, found[k], step, keys[i + k]);
        }
        HK_UNROLL
        for (size_t k = 0; k < SEARCHES_IN_STEP; k++)
            buckets[i + k] = (uint32_t)found[k];
    }
}

/* Stores each agent's bucket in sort->slots, and counts the stripe's agents by bucket in its
 * cursors. */
static void count_stripe(void *context, hk_task task)
{
    const hk_sort *sort = context;
    const uint32_t *first_bucket = sort->splitters.first_bucket;
    uint32_t *sizes = stripe_cursors(sort, task.index);
    memset(sizes, 0, (sort->splitters.count + 1) * sizeof *sizes);

    size_t end = stripe_start(sort, task.index + 1);
    for (size_t first = stripe_start(sort, task.index); first < end; first += HK_BATCH) {
        _Alignas(HK_CACHE_LINE) uint32_t bins[HK_BATCH];
        const size_t count = hk_min(HK_BATCH, end - first);
        const double *x = sort->x + first;
        uint32_t *slots = sort->slots + first;
        sort->loops->find_bins(&sort->frame, &sort->splitters.bins, x, count, bins);
        if (sort->splitters.first_step == 0) {
            HK_FOR_EACH(i, count, prefetch_next_batch(x, slots, i), {
                const uint32_t bucket = first_bucket[bins[i]];
                slots[i] = bucket;
                sizes[bucket]++;
            });
        } else {
            search_bins(sort, x, count, bins);
            HK_FOR_EACH(i, count, prefetch_next_batch(x, slots, i), {
                const uint32_t bucket = bins[i];
                slots[i] = bucket;
                sizes[bucket]++;
            });
        }
    }
}

/* Turns those counts into starting slots, by a prefix sum. Returns false if a bucket is too large
 * to sort. */
static bool lay_out_buckets(hk_sort *sort)
{
    uint32_t next = 0;
    for (size_t bucket = 0; bucket <= sort->splitters.count; bucket++) {
        sort->bucket_starts[bucket] = next;
        for (size_t stripe = 0; stripe < sort->stripes; stripe++) {
            uint32_t *cursor = &stripe_cursors(sort, stripe)[bucket];
            const uint32_t size = *cursor;
            *cursor = next;
            next += size;
        }
        if (next - sort->bucket_starts[bucket] > HK_MAX_TRACKED &&
            !bucket_has_one_key(&sort->splitters, bucket))
            return false;
    }
    sort->bucket_starts[sort->splitters.count + 1] = next;
    return true;
}

/* Writes each key to the next free slot of its bucket, and records that slot in sort->slots. */
static void scatter_stripe(void *context, hk_task task)
{
    const hk_sort *sort = context;
    uint32_t *cursors = stripe_cursors(sort, task.index);
    int64_t *partitioned = sort->keys;

    size_t end = stripe_start(sort, task.index + 1);
    for (size_t first = stripe_start(sort, task.index); first < end; first += HK_BATCH) {
        _Alignas(HK_CACHE_LINE) int64_t keys[HK_BATCH];
        const size_t count = hk_min(HK_BATCH, end - first);
        const double *x = sort->x + first;
        uint32_t *slots = sort->slots + first;
        sort->loops->make_keys(&sort->frame, x, count, keys);
        HK_FOR_EACH(i, count, prefetch_next_batch(x, slots, i), {
            const uint32_t bucket = slots[i];
            const uint32_t slot = cursors[bucket]++;
            slots[i] = slot;
            partitioned[slot] = keys[i];
            HK_PREFETCH(partitioned + HK_PREFETCH_LEAD, slot, HK_L1);
        });
    }
}

static void sort_buckets(void *context, hk_task task)
{
    const hk_sort *sort = context;
    const hk_sort_space *space = &sort->spaces[task.worker];
    size_t end = hk_min((task.index + 1) * BUCKETS_PER_TASK, sort->splitters.count + 1);
    for (size_t bucket = task.index * BUCKETS_PER_TASK; bucket < end; bucket++) {
        size_t first = sort->bucket_starts[bucket], count = sort->bucket_starts[bucket + 1] - first;
        if (bucket_has_one_key(&sort->splitters, bucket)) {
            memset(sort->came_from + first, 0, count * sizeof *sort->came_from);
        } else if (count > 0) {
            sort->loops->sort_keys(space, NULL, NULL, count, sort->keys + first,
                                   sort->came_from + first);
        }
    }
}

static hk_status partition_and_sort(hk_sort *sort, hk_pool *pool)
{
    uint64_t sampler = 0;
    sort->partitioned = true;
    sort->stripes = stripes_for(sort->count, sort->threads);
    do {
        bool first_try = sampler == 0;
        choose_splitters(&sort->splitters, sort->keys, draw_sample(sort, &sampler));
        index_splitters(&sort->splitters, first_try);
        HK_TRY(hk_pool_run(pool, sort->stripes, count_stripe, sort));
    } while (!lay_out_buckets(sort));
    HK_TRY(hk_pool_run(pool, sort->stripes, scatter_stripe, sort));
    size_t tasks = hk_ceil_div(sort->splitters.count + 1, BUCKETS_PER_TASK);
    return hk_pool_run(pool, tasks, sort_buckets, sort);
}

/* The check goes a batch at a time, so unsorted input usually costs only one batch. */
bool hk_sort_keys_in_order(hk_sort *sort, hk_frame frame, const double *x, size_t count)
{
    for (size_t first = 0; first < count; first += HK_BATCH) {
        size_t end = hk_min(first + HK_BATCH, count);
        sort->loops->make_keys(&frame, x + first, end - first, sort->keys + first);
        int64_t descents = 0;
        for (size_t i = hk_max(first, 1); i < end; i++)
            descents |= sort->keys[i] - sort->keys[i - 1];
        if (descents < 0)
            return false;
    }
    return true;
}

hk_status hk_sort_run(hk_sort *sort, hk_frame frame, const double *x, size_t count, hk_pool *pool)
{
    sort->frame = frame;
    sort->x = x;
    sort->count = count;
    sort->partitioned = false;
    if (count <= MAX_UNPARTITIONED) {
        sort->loops->sort_keys(sort->spaces, &frame, x, count, sort->keys, sort->came_from);
    } else if (hk_sort_keys_in_order(sort, frame, x, count)) {
        memset(sort->came_from, 0, count * sizeof *sort->came_from);
    } else {
        HK_TRY(partition_and_sort(sort, pool));
    }
    const int64_t last = sort->keys[count - 1];
    for (size_t i = 0; i < HK_MAX_LANES; i++)
        sort->keys[count + i] = last;
    return HK_OK;
}

hk_status hk_sort_members(hk_sort *sort, hk_frame frame, const double *x, size_t stride,
                          uint32_t *members, size_t count, double *scratch, hk_pool *pool)
{
    for (size_t i = 0; i < count; i++)
        scratch[i] = x[members[i] * stride];
    HK_TRY(hk_sort_run(sort, frame, scratch, count, pool));
    /* The scratch space now carries the members: first to their slots, and then to their ranks. */
    for (size_t i = 0; i < count; i++)
        scratch[sort->partitioned ? sort->slots[i] : i] = members[i];
    for (size_t rank = 0; rank < count; rank++)
        members[rank] = (uint32_t)(scratch + rank)[sort->came_from[rank]];
    return HK_OK;
}
