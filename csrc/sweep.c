#include "sweep.h"

#define RANKS_PER_TASK 16384

/* The results of this many agents need no prefetching. */
#define FITS_L1 2048

#define ROUGH_INTERVAL 1024
#define ROUGH_BITS 32

/* Which end of a window, if either, reaches across the periodic seam. */
typedef enum { WRAPS_BELOW, WRAPS_NOWHERE, WRAPS_ABOVE } wrapping;

void hk_sweep_init(hk_sweep *sweep, const hk_sort *sort, size_t capacity, hk_arena *arena)
{
    sweep->sort = sort;
    sweep->drift = hk_arena_take(arena, capacity + HK_CACHE_LINE, sizeof(double));
    sweep->sums = hk_arena_take(arena, capacity + 1 + HK_SENTINELS, sizeof(uint64_t));
    sweep->rough_sums = hk_arena_take(arena, capacity / ROUGH_INTERVAL + 1, sizeof(int64_t));
    sweep->task_totals = hk_arena_take(arena, capacity / RANKS_PER_TASK + 2, sizeof(uint64_t));
}

static void total_keys(void *context, hk_task task)
{
    hk_sweep *sweep = context;
    const int64_t *keys = sweep->sort->keys + task.index * RANKS_PER_TASK;
    uint64_t total = 0;
    for (size_t i = 0; i < RANKS_PER_TASK; i++)
        total += (uint64_t)keys[i];
    sweep->task_totals[task.index] = total;
}

static size_t tasks_per_thread(const hk_sweep *sweep)
{
    return hk_ceil_div(sweep->sort->count, sweep->sort->threads * RANKS_PER_TASK);
}

static void accumulate_keys(void *context, hk_task share)
{
    hk_sweep *sweep = context;
    const int64_t *restrict keys = sweep->sort->keys;
    uint64_t *restrict sums = sweep->sums, sum = 0;
    size_t tasks = tasks_per_thread(sweep), first = share.index * tasks * RANKS_PER_TASK;
    size_t end = hk_min(first + tasks * RANKS_PER_TASK, sweep->sort->count);
    for (size_t task = 0; task < share.index * tasks; task++)
        sum += sweep->task_totals[task];
    HK_UNROLL_SOME
    for (size_t rank = first; rank < end; rank++)
        sums[rank + 1] = sum += (uint64_t)keys[rank];
}

static hk_status make_sums(hk_sweep *sweep, size_t tasks, hk_team *team)
{
    /* One share a thread, each starting from the total of the shares before it. */
    size_t share = tasks_per_thread(sweep), shares = hk_ceil_div(tasks, share);
    if (shares > 1)
        HK_TRY(hk_team_try(team, (shares - 1) * share, total_keys, sweep));
    sweep->sums[0] = 0;
    HK_TRY(hk_team_try(team, shares, accumulate_keys, sweep));

    sweep->rough_sums[0] = 0;
    for (size_t i = 0; i < sweep->sort->count / ROUGH_INTERVAL; i++) {
        const uint64_t *sums = sweep->sums + i * ROUGH_INTERVAL;
        uint64_t interval = sums[ROUGH_INTERVAL] - sums[0];
        sweep->rough_sums[i + 1] = sweep->rough_sums[i] + (int64_t)(interval >> ROUGH_BITS);
    }
    return HK_OK;
}

/* The terms of windows that wrap as given. */
static hk_pull_terms pull_terms(const hk_sweep *sweep, wrapping wraps)
{
    hk_pull_terms terms = {.scaling = sweep->scaling, .origin = sweep->sort->frame.origin};
    if (wraps != WRAPS_NOWHERE) {
        terms.count = sweep->sort->count;
        terms.sum = sweep->sums[terms.count];
    }
    /* Keys seen across the seam are a period away: `upper` of them, or count - `lower`. */
    if (wraps == WRAPS_ABOVE)
        terms.upper_mask = UINT64_MAX;
    if (wraps == WRAPS_BELOW) {
        terms.lower_mask = UINT64_MAX;
        terms.sum -= terms.count * HK_KEY_PERIOD;
    }
    return terms;
}

/* A pull without its low bits, and so without overflow. It is good to about 2^59 in all. */
static int64_t estimate_pull(const hk_sweep *sweep, const hk_pull_terms *terms, int64_t key,
                             int64_t lower, int64_t upper)
{
    const int64_t *rough = sweep->rough_sums, everyone = (int64_t)terms->count;
    int64_t periods = terms->upper_mask ? upper : terms->lower_mask ? lower - everyone : 0;
    double own_share = (double)(everyone + upper - lower) * (double)key * 0x1p-32;
    return rough[everyone / ROUGH_INTERVAL] + rough[upper / ROUGH_INTERVAL] -
           rough[lower / ROUGH_INTERVAL] + periods * (HK_KEY_PERIOD >> ROUGH_BITS) -
           (int64_t)own_share;
}

/* Turns part of a batch into drifts, halving it until one estimate serves for all its pulls. */
static uint64_t pull_run(const hk_sweep *sweep, const hk_windows *windows, const int64_t *keys,
                         size_t first, size_t end, hk_pull_terms *terms, double *drift)
{
    size_t last = end - 1;
    int64_t lower = windows->lower[first], upper = windows->upper[first];
    int64_t turnover = windows->lower[last] - lower + windows->upper[last] - upper;
    int64_t seen = (int64_t)terms->count + windows->upper[last] - lower;
    double variation = (double)turnover * (double)HK_KEY_PERIOD +
                       (double)seen * (double)(keys[last] - keys[first]);
    if (variation > 0x1p62) {
        size_t middle = first + (end - first) / 2;
        return pull_run(sweep, windows, keys, first, middle, terms, drift) +
               pull_run(sweep, windows, keys, middle, end, terms, drift);
    }
    terms->estimate = estimate_pull(sweep, terms, keys[first], lower, upper);
    return sweep->sort->kernels->pull(windows, keys, first, end, terms, drift);
}

static void return_to_slots(const int16_t *came_from, const double *by_rank, size_t count,
                            bool prefetch, double *slots)
{
    /* In eights, so that each address is one base plus a constant. */
    size_t i = 0;
    for (; i + 8 <= count; i += 8) {
        double *base = slots + i;
        if (prefetch && i + 24 <= count) {
            HK_UNROLL
            for (ptrdiff_t k = 16; k < 24; k++)
                HK_PREFETCH(base, came_from[i + (size_t)k] + k, HK_L1);
        }
        HK_UNROLL
        for (ptrdiff_t k = 0; k < 8; k++)
            base[came_from[i + (size_t)k] + k] = by_rank[i + (size_t)k];
    }
    for (; i < count; i++)
        (slots + i)[came_from[i]] = by_rank[i];
}

static uint64_t sweep_ranks(const hk_sweep *sweep, size_t first, size_t end, wrapping wraps,
                            hk_edge *lower, hk_edge *upper)
{
    const hk_sort *sort = sweep->sort;
    const bool may_overflow = sort->count > HK_PULLS_PER_WORD;
    hk_pull_terms terms = pull_terms(sweep, wraps);

    uint64_t pairs = 0;
    for (; first < end; first += HK_BATCH) {
        hk_windows windows;
        _Alignas(HK_CACHE_LINE) double by_rank[HK_BATCH];
        size_t count = hk_min(HK_BATCH, end - first);
        const int64_t *keys = sort->keys + first;
        sort->kernels->search(sort->keys, sweep->sums, keys, count, sort->dealt, lower, upper,
                              &windows);
        pairs += may_overflow ? pull_run(sweep, &windows, keys, 0, count, &terms, by_rank)
                              : sort->kernels->pull(&windows, keys, 0, count, &terms, by_rank);

        return_to_slots(sort->came_from + first, by_rank, count, sort->count > FITS_L1,
                        sweep->drift + first);
    }
    return pairs;
}

static void sweep_task(void *context, hk_task task)
{
    hk_sweep *sweep = context;
    const hk_sort *sort = sweep->sort;
    size_t first = task.index * RANKS_PER_TASK, end = hk_min(first + RANKS_PER_TASK, sort->count);
    const int64_t reach = sort->frame.reach, key = sort->keys[first];
    /* Agents this near the seam see across it. */
    const int64_t margin = sort->frame.periodic ? hk_frame_seam_reach(sort->frame) : -1;
    const int64_t around = HK_KEY_PERIOD - margin;
    hk_edge lower = {.shift = (key < margin ? around : -reach) - 1};
    hk_edge upper = {.shift = key >= around ? -around : reach};

    size_t ranks[4];
    hk_keys_rank(sort->keys, sort->count,
                 (int64_t[]){key + lower.shift, key + upper.shift, margin - 1, around - 1}, ranks);
    lower.cursor = ranks[0];
    upper.cursor = ranks[1];
    size_t inner_first = hk_min(hk_max(ranks[2], first), end);
    size_t inner_end = hk_min(hk_max(ranks[3], first), end);

    /* An edge that crosses the seam starts again from the first key. */
    uint64_t pairs = sweep_ranks(sweep, first, inner_first, WRAPS_BELOW, &lower, &upper);
    if (key < margin)
        lower = (hk_edge){.shift = -reach - 1};
    pairs += sweep_ranks(sweep, inner_first, inner_end, WRAPS_NOWHERE, &lower, &upper);
    if (key < around)
        upper = (hk_edge){.shift = -around};
    sweep->task_totals[task.index] =
        pairs + sweep_ranks(sweep, inner_end, end, WRAPS_ABOVE, &lower, &upper);
}

hk_status hk_sweep_run(hk_sweep *sweep, hk_scaling scaling, hk_team *team)
{
    size_t tasks = hk_ceil_div(sweep->sort->count, RANKS_PER_TASK);
    sweep->scaling = scaling;
    HK_TRY(make_sums(sweep, tasks, team));
    HK_TRY(hk_team_try(team, tasks, sweep_task, sweep));
    sweep->pairs = 0;
    for (size_t task = 0; task < tasks; task++)
        sweep->pairs += sweep->task_totals[task];
    return HK_OK;
}

const double *hk_sweep_results(const hk_sweep *sweep, size_t first, size_t count, double *buffer)
{
    if (!sweep->sort->dealt)
        return sweep->drift + first;
    const uint32_t *slots = sweep->sort->slots + first;
    const double *drift = sweep->drift;
    HK_UNROLL_SOME
    for (size_t i = 0; i < count; i++) {
        buffer[i] = drift[slots[i]];
        HK_PREFETCH(drift, slots[i] + 8, HK_L1);
    }
    return buffer;
}
