/* Divides the sweep into tasks. Each task finds its first window by binary search. It then repeats
 * two things: the `unwrap` loop copies the keys ahead of the window's edges into a small buffer,
 * with their prefix sums, and the `search` loop slides the window over them. */
#include "sweep.h"

/* A task starts with a cold cache. Tasks are therefore made as long as they can be while each
 * thread still gets several. */
#define SHORTEST_TASK HK_MAX_KEYS_PER_SUM
#define LONGEST_TASK ((size_t)1 << 18)
#define TASKS_PER_THREAD 8

/* Many agents are swept in runs of this length, so that the keys which the edges pass fit in the L1
 * cache. Up to SHORTEST_TASK agents are swept as a single run. */
#define RUN 512
#define ROOM_PER_EDGE (RUN * 3 / 2)

/* Padding for what `unwrap` writes beyond an edge's keys, rounded up to whole cache lines. */
#define SPILL (2 * HK_MAX_LANES)

/* Results go anywhere in their block, so their slots are fetched about a block ahead. */
#define SLOTS_AHEAD 8192

static size_t unwrapped_size(size_t room_per_edge) { return 2 * (room_per_edge + SPILL); }

void hk_sweep_init(hk_sweep *sweep, hk_sort *sort, size_t capacity, hk_arena *arena)
{
    sweep->sort = sort;
    hk_range_sums_init(&sweep->sums, sort, capacity, arena);
    sweep->drift = hk_arena_take(arena, hk_sweep_bytes(capacity), 1);
    sweep->task_pairs = hk_arena_take(arena, capacity / SHORTEST_TASK + 1, sizeof(uint64_t));
    /* In a single run over all the agents, the two edges together pass each key at most twice. */
    const size_t room = hk_max(hk_min(capacity, SHORTEST_TASK), ROOM_PER_EDGE);
    sweep->room_per_edge = hk_ceil_div(room, HK_MAX_LANES) * HK_MAX_LANES;
    sweep->unwrapped = hk_arena_take(
        arena, sort->threads * 2 * unwrapped_size(sweep->room_per_edge), sizeof(int64_t));
}

static bool is_large(const hk_sweep *sweep) { return sweep->sort->count > SHORTEST_TASK; }

/* The keys from rank ends[0] up to, but not including, rank ends[1], and their sum. The ranks are
 * periodic, as in hk_periodic_keys. */
typedef struct {
    int64_t ends[2];
    hk_wide sum;
} window;

/* Finds the window of one key from scratch, by binary search. */
static window window_of(const hk_sweep *sweep, const hk_periodic_keys *circle, int64_t key)
{
    const int64_t cutoff = sweep->sort->frame.cutoff, low = key - cutoff - 1, high = key + cutoff;
    size_t ranks[4];
    hk_keys_rank(circle->keys, circle->count,
                 (int64_t[]){low + circle->lap, low, high, high - circle->lap}, ranks);
    /* These are the numbers of neighbours across the seam, on each side. */
    const int64_t below = (int64_t)(circle->count - ranks[0]), above = (int64_t)ranks[3];
    hk_wide sum = {(above - below) * (HK_KEY_PERIOD >> 32), 0};
    sum = hk_wide_add(sum, hk_range_sum(&sweep->sums, ranks[0], circle->count));
    sum = hk_wide_add(sum, hk_range_sum(&sweep->sums, ranks[1], ranks[2]));
    sum = hk_wide_add(sum, hk_range_sum(&sweep->sums, 0, ranks[3]));
    return (window){{(int64_t)ranks[1] - below, (int64_t)ranks[2] + above}, sum};
}

/* One task's progress through its agents. */
typedef struct {
    const hk_sweep *sweep;
    hk_periodic_keys circle;
    int64_t *unwrapped;
    size_t first, end;
    window window;
    uint64_t pairs;
} sweeper;

/* Subtracts modulo 2^64, because prefix sums may wrap. */
static int64_t difference(int64_t a, int64_t b) { return (int64_t)((uint64_t)a - (uint64_t)b); }

/* Unwraps the keys ahead of both edges, as far as the agent with `key` needs or until the room is
 * full. `ends` receives the index at which each edge's keys end. If the edges are close together,
 * they share one copy. */
static hk_sliding_window unwrap_edges(const sweeper *s, int64_t key, size_t run, size_t ends[2])
{
    const hk_sweep *sweep = s->sweep;
    const hk_sort *sort = sweep->sort;
    const int64_t *ranks = s->window.ends, size = ranks[1] - ranks[0], cutoff = sort->frame.cutoff;
    const size_t room = is_large(sweep) ? ROOM_PER_EDGE : sweep->room_per_edge;
    /* The offset aligns the longest lap of keys and sums to cache lines. */
    int64_t *keys = s->unwrapped + (ranks[0] < 0 ? ranks[0] & 7 : 0);
    int64_t *sums = keys + unwrapped_size(room) - 1;
    size_t upper = room + SPILL;
    if (size >= 0 && size <= (int64_t)run) {
        upper = (size_t)size;
        ends[0] = ends[1] =
            sort->loops->unwrap(&s->circle, ranks[0], key + cutoff, 2 * room, keys, sums);
    } else {
        ends[0] = sort->loops->unwrap(&s->circle, ranks[0], key - cutoff - 1, room, keys, sums);
        ends[1] = upper + sort->loops->unwrap(&s->circle, ranks[1], key + cutoff, room,
                                              keys + upper, sums + upper);
    }
    return (hk_sliding_window){
        .keys = keys,
        .sums = sums,
        .upper = upper,
        .size = size,
        .sum = {s->window.sum.high, difference(s->window.sum.low, sums[upper])},
        .cutoff = cutoff,
        .scaling = sweep->scaling,
        .origin = sort->frame.origin,
    };
}

/* Tells the search what to prefetch: the memory that the next runs will use. */
static void look_ahead(const sweeper *s, hk_sliding_window *w)
{
    const hk_sort *sort = s->sweep->sort;
    const int64_t count = (int64_t)sort->count, first = (int64_t)s->first;
    const int64_t ranks[HK_PREFETCH_STREAMS] = {s->window.ends[0] + RUN, s->window.ends[1] + RUN,
                                                first + RUN, first + SLOTS_AHEAD};
    for (size_t k = 0; k < HK_PREFETCH_STREAMS; k++) {
        const int64_t rank = ranks[k] - count * hk_lap_of(&s->circle, ranks[k]);
        const int64_t *array =
            k + 1 < HK_PREFETCH_STREAMS ? sort->keys : (const int64_t *)s->sweep->drift;
        w->upcoming[k] = array + hk_min((size_t)rank, sort->count - RUN);
    }
}

/* Computes the results of up to `count` agents, and returns how many it did. The loop reads keys in
 * whole vectors, and needs the last one repeated as padding. Only the end of the sorted array is
 * padded already, so elsewhere this rounds the count down or makes a padded copy. */
static size_t search(sweeper *s, hk_sliding_window *w, size_t count)
{
    const hk_sort *sort = s->sweep->sort;
    const int64_t *own = sort->keys + s->first;
    int64_t row[HK_MAX_LANES];
    if (s->first + count < sort->count && count >= HK_MAX_LANES) {
        count -= count % HK_MAX_LANES;
    } else if (s->first + count < sort->count) {
        for (size_t i = 0; i < HK_MAX_LANES; i++)
            row[i] = own[hk_min(i, count - 1)];
        own = row;
    }
    if (is_large(s->sweep))
        look_ahead(s, w);
    s->pairs += (uint64_t)sort->loops->search(w, own, sort->came_from + s->first, count,
                                              s->sweep->drift + s->first);
    return count;
}

/* Slides the window over as many agents as the unwrapped keys allow. If that is none, an edge has a
 * dense cluster to cross before the next agent, and it skips over all its unwrapped keys. */
static void sweep_run(sweeper *s)
{
    const int64_t *own = s->sweep->sort->keys + s->first;
    size_t count = hk_min(s->end - s->first, is_large(s->sweep) ? RUN : SHORTEST_TASK), ends[2];
    hk_sliding_window w = unwrap_edges(s, own[count - 1], count, ends);
    const size_t upper = w.upper;

    /* An agent whose key reaches one of these limits has that edge beyond the unwrapped keys. */
    const int64_t limits[2] = {w.keys[ends[0] - 1] + w.cutoff + 1, w.keys[ends[1] - 1] - w.cutoff};
    while (count > 0 && (own[count - 1] >= limits[0] || own[count - 1] >= limits[1]))
        count--;
    if (count > 0) {
        s->first += search(s, &w, count);
    } else {
        w.lower = own[0] >= limits[0] ? ends[0] : 0;
        w.upper = own[0] >= limits[1] ? ends[1] : upper;
    }

    const int64_t low = difference(w.sum.low, difference(w.sums[w.lower], w.sums[w.upper]));
    s->window.ends[0] += (int64_t)w.lower;
    s->window.ends[1] += (int64_t)(w.upper - upper);
    s->window.sum = hk_wide_add((hk_wide){w.sum.high, 0}, hk_widen(low));
}

static void sweep_task(void *context, hk_task task)
{
    hk_sweep *sweep = context;
    const hk_sort *sort = sweep->sort;
    sweeper s = {
        .sweep = sweep,
        .circle = {sort->keys, sort->count, hk_frame_lap(sort->frame)},
        .unwrapped = sweep->unwrapped + task.worker * 2 * unwrapped_size(sweep->room_per_edge),
        .first = task.index * sweep->task_size,
        .end = hk_min((task.index + 1) * sweep->task_size, sort->count),
    };
    s.window = window_of(sweep, &s.circle, sort->keys[s.first]);
    while (s.first < s.end)
        sweep_run(&s);
    sweep->task_pairs[task.index] = s.pairs;
}

hk_status hk_sweep_run(hk_sweep *sweep, hk_scaling scaling, hk_pool *pool)
{
    size_t tasks = 1;
    sweep->scaling = scaling;
    sweep->task_size = SHORTEST_TASK;
    if (is_large(sweep)) {
        const size_t share = sweep->sort->count / (TASKS_PER_THREAD * sweep->sort->threads);
        sweep->task_size = hk_min(hk_max(share / RUN * RUN + RUN, SHORTEST_TASK), LONGEST_TASK);
        tasks = hk_ceil_div(sweep->sort->count, sweep->task_size);
    }
    HK_TRY(hk_range_sums_build(&sweep->sums, pool));
    HK_TRY(hk_pool_run(pool, tasks, sweep_task, sweep));
    sweep->pairs = 0;
    for (size_t task = 0; task < tasks; task++)
        sweep->pairs += sweep->task_pairs[task];
    return HK_OK;
}

const double *hk_sweep_results(const hk_sweep *sweep, size_t first, size_t count, double *buffer)
{
    if (!sweep->sort->partitioned)
        return sweep->drift + first;
    const uint32_t *slots = sweep->sort->slots + first;
    const double *drift = sweep->drift;
    HK_FOR_EACH(i, count, HK_PREFETCH(slots, i + HK_BATCH, HK_L1), {
        const size_t slot = slots[i];
        buffer[i] = drift[slot];
        HK_PREFETCH(drift + HK_PREFETCH_LEAD, slot, HK_L1);
    });
    return buffer;
}
