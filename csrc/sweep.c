#include "sweep.h"

/* A task starts with a cold cache, so tasks are long, if each thread still gets several. */
#define SHORTEST_TASK HK_PULLS_PER_WORD
#define LONGEST_TASK ((size_t)1 << 18)
#define TASKS_PER_THREAD 8

/* A large crowd is swept in runs of agents whose edges' keys fit in L1. A small one is one run. */
#define RUN 512
#define ROOM_PER_EDGE (RUN * 3 / 2)

/* More than is written after an edge's keys, in whole cache lines. */
#define SPILL (2 * HK_WIDEST_ROW)

/* Results go anywhere in their block, so their slots are fetched about a block ahead. */
#define SLOTS_AHEAD 8192

#define INTERVALS_PER_TASK 1024

void hk_sweep_init(hk_sweep *sweep, const hk_sort *sort, size_t capacity, hk_arena *arena)
{
    sweep->sort = sort;
    sweep->drift = hk_arena_take(arena, capacity + HK_CACHE_LINE, sizeof(double));
    sweep->sums = hk_arena_take(arena, capacity / HK_INTERVAL + 1, sizeof(hk_wide));
    sweep->task_pairs = hk_arena_take(arena, capacity / SHORTEST_TASK + 1, sizeof(uint64_t));
    /* In one run, the edges pass each key twice at most. */
    size_t room = hk_max(hk_min(capacity, HK_PULLS_PER_WORD), ROOM_PER_EDGE);
    sweep->unrolled_size = 2 * (hk_ceil_div(room, SPILL) + 2) * SPILL;
    sweep->unrolled =
        hk_arena_take(arena, sort->threads * 2 * sweep->unrolled_size, sizeof(int64_t));
}

static bool is_large(const hk_sweep *sweep) { return sweep->sort->count > HK_PULLS_PER_WORD; }

static hk_wide wide_add(hk_wide a, hk_wide b) { return (hk_wide){a.high + b.high, a.low + b.low}; }

static hk_wide widen(int64_t value) { return (hk_wide){value >> 32, (uint32_t)value}; }

/* For at most HK_PULLS_PER_WORD keys. */
static hk_wide add_up(const hk_sort *sort, size_t first, size_t end)
{
    return widen(first < end ? sort->kernels->total(sort->keys + first, end - first) : 0);
}

static void total_intervals(void *context, hk_task task)
{
    hk_sweep *sweep = context;
    const hk_sort *sort = sweep->sort;
    size_t end = hk_min((task.index + 1) * INTERVALS_PER_TASK, sweep->sort->count / HK_INTERVAL);
    for (size_t i = task.index * INTERVALS_PER_TASK; i < end; i++)
        sweep->sums[i + 1] = sort->dealt && sort->totals[i] >= 0
                                 ? widen(sort->totals[i])
                                 : add_up(sort, i * HK_INTERVAL, (i + 1) * HK_INTERVAL);
}

static hk_status make_sums(hk_sweep *sweep, hk_team *team)
{
    const size_t intervals = sweep->sort->count / HK_INTERVAL;
    HK_TRY(hk_team_try(team, hk_ceil_div(intervals, INTERVALS_PER_TASK), total_intervals, sweep));
    sweep->sums[0] = (hk_wide){0, 0};
    for (size_t i = 1; i <= intervals; i++)
        sweep->sums[i] = wide_add(sweep->sums[i], sweep->sums[i - 1]);
    return HK_OK;
}

/* The sum of the keys from rank `first` to just before `end`. */
static hk_wide sum_between(const hk_sweep *sweep, size_t first, size_t end)
{
    const size_t from = hk_ceil_div(first, HK_INTERVAL), to = end / HK_INTERVAL;
    if (!is_large(sweep) || from >= to)
        return add_up(sweep->sort, first, end);
    const hk_wide *sums = sweep->sums;
    const hk_wide whole = {sums[to].high - sums[from].high, sums[to].low - sums[from].low};
    return wide_add(whole, wide_add(add_up(sweep->sort, first, from * HK_INTERVAL),
                                    add_up(sweep->sort, to * HK_INTERVAL, end)));
}

/* The keys from one rank of the ring to just before another. */
typedef struct {
    int64_t ends[2];
    hk_wide sum;
} window;

static window window_of(const hk_sweep *sweep, const hk_ring *ring, int64_t key)
{
    const int64_t reach = sweep->sort->frame.reach, low = key - reach - 1, high = key + reach;
    size_t ranks[4];
    hk_keys_rank(ring->keys, ring->count, (int64_t[]){low + ring->lap, low, high, high - ring->lap},
                 ranks);
    /* Seen across the seam. */
    const int64_t below = (int64_t)(ring->count - ranks[0]), above = (int64_t)ranks[3];
    hk_wide sum = {(above - below) * (HK_KEY_PERIOD >> 32), 0};
    sum = wide_add(sum, sum_between(sweep, ranks[0], ring->count));
    sum = wide_add(sum, sum_between(sweep, ranks[1], ranks[2]));
    sum = wide_add(sum, sum_between(sweep, 0, ranks[3]));
    return (window){{(int64_t)ranks[1] - below, (int64_t)ranks[2] + above}, sum};
}

/* One task's progress through its agents. */
typedef struct {
    const hk_sweep *sweep;
    hk_ring ring;
    int64_t *unrolled;
    size_t first, end;
    window window;
    uint64_t pairs;
} sweeper;

static int64_t difference(int64_t a, int64_t b) { return (int64_t)((uint64_t)a - (uint64_t)b); }

/* Unrolls the keys ahead of both edges, as far as an agent's key needs or there is room. Gives
 * where each edge's keys end. */
static hk_windows unroll_edges(const sweeper *s, int64_t key, size_t run, size_t ends[2])
{
    const hk_sweep *sweep = s->sweep;
    const hk_sort *sort = sweep->sort;
    const int64_t *ranks = s->window.ends, size = ranks[1] - ranks[0], reach = sort->frame.reach;
    const size_t room = is_large(sweep) ? ROOM_PER_EDGE : sweep->unrolled_size / 2 - SPILL;
    /* Placed so that the longest lap of keys and sums is stored in whole cache lines. */
    int64_t *keys = s->unrolled + (ranks[0] < 0 ? ranks[0] & 7 : 0);
    int64_t *sums = keys + 2 * (room + SPILL) - 1;
    size_t upper = room + SPILL;
    if (size >= 0 && size <= (int64_t)run) {
        upper = (size_t)size;
        ends[0] = ends[1] =
            sort->kernels->unroll(&s->ring, ranks[0], key + reach, 2 * room, keys, sums);
    } else {
        ends[0] = sort->kernels->unroll(&s->ring, ranks[0], key - reach - 1, room, keys, sums);
        ends[1] = upper + sort->kernels->unroll(&s->ring, ranks[1], key + reach, room, keys + upper,
                                                sums + upper);
    }
    return (hk_windows){
        .keys = keys,
        .sums = sums,
        .upper = upper,
        .size = size,
        .sum = {s->window.sum.high, difference(s->window.sum.low, sums[upper])},
        .reach = reach,
        .scaling = sweep->scaling,
        .origin = sort->frame.origin,
    };
}

/* Asks for what the next runs of a large crowd will read from main memory. */
static void look_ahead(const sweeper *s, hk_windows *w)
{
    const hk_sort *sort = s->sweep->sort;
    const int64_t count = (int64_t)sort->count, first = (int64_t)s->first;
    const int64_t ranks[HK_UPCOMING] = {s->window.ends[0] + RUN, s->window.ends[1] + RUN,
                                        first + RUN, first + SLOTS_AHEAD};
    for (size_t k = 0; k < HK_UPCOMING; k++) {
        const int64_t rank = ranks[k] + count * ((ranks[k] < 0) - (ranks[k] >= count));
        const int64_t *array = k + 1 < HK_UPCOMING ? sort->keys : (const int64_t *)s->sweep->drift;
        w->upcoming[k] = array + hk_min((size_t)rank, sort->count - RUN);
    }
}

/* Slides the window over as many agents as the unrolled keys allow, which may be none. */
static void sweep_run(sweeper *s)
{
    const hk_sort *sort = s->sweep->sort;
    const int64_t *own = sort->keys + s->first;
    size_t count = hk_min(s->end - s->first, is_large(s->sweep) ? RUN : SHORTEST_TASK), ends[2];
    hk_windows w = unroll_edges(s, own[count - 1], count, ends);
    const size_t upper = w.upper;

    /* An agent with one of these keys or more has that edge beyond what was unrolled. */
    const int64_t limits[2] = {w.keys[ends[0] - 1] + w.reach + 1, w.keys[ends[1] - 1] - w.reach};
    while (count > 0 && (own[count - 1] >= limits[0] || own[count - 1] >= limits[1]))
        count--;
    if (count > 0) {
        /* The search reads whole rows, and only the crowd's last key is already repeated. */
        int64_t row[HK_WIDEST_ROW];
        if (s->first + count < sort->count && count >= HK_WIDEST_ROW) {
            count -= count % HK_WIDEST_ROW;
        } else if (s->first + count < sort->count) {
            for (size_t i = 0; i < HK_WIDEST_ROW; i++)
                row[i] = own[hk_min(i, count - 1)];
            own = row;
        }
        if (is_large(s->sweep))
            look_ahead(s, &w);
        s->pairs += (uint64_t)sort->kernels->search(&w, own, sort->came_from + s->first, count,
                                                    s->sweep->drift + s->first);
    } else {
        w.lower = own[0] >= limits[0] ? ends[0] : 0;
        w.upper = own[0] >= limits[1] ? ends[1] : upper;
    }

    const int64_t low = difference(w.sum.low, difference(w.sums[w.lower], w.sums[w.upper]));
    s->window.ends[0] += (int64_t)w.lower;
    s->window.ends[1] += (int64_t)(w.upper - upper);
    s->window.sum = wide_add((hk_wide){w.sum.high, 0}, widen(low));
    s->first += count;
}

static void sweep_task(void *context, hk_task task)
{
    hk_sweep *sweep = context;
    const hk_sort *sort = sweep->sort;
    /* Where there is no seam, the laps are too far apart for anyone to see the next. */
    const int64_t seam_reach = sort->frame.periodic ? hk_frame_seam_reach(sort->frame) : -1;
    sweeper s = {
        .sweep = sweep,
        .ring = {sort->keys, sort->count, HK_KEY_PERIOD + sort->frame.reach - seam_reach},
        .unrolled = sweep->unrolled + task.worker * 2 * sweep->unrolled_size,
        .first = task.index * sweep->task_size,
        .end = hk_min((task.index + 1) * sweep->task_size, sort->count),
    };
    s.window = window_of(sweep, &s.ring, sort->keys[s.first]);
    while (s.first < s.end)
        sweep_run(&s);
    sweep->task_pairs[task.index] = s.pairs;
}

hk_status hk_sweep_run(hk_sweep *sweep, hk_scaling scaling, hk_team *team)
{
    const size_t share = sweep->sort->count / (TASKS_PER_THREAD * sweep->sort->threads);
    sweep->task_size = hk_min(hk_max(share / RUN * RUN + RUN, SHORTEST_TASK), LONGEST_TASK);
    const size_t tasks = hk_ceil_div(sweep->sort->count, sweep->task_size);
    sweep->scaling = scaling;
    if (is_large(sweep))
        HK_TRY(make_sums(sweep, team));
    HK_TRY(hk_team_try(team, tasks, sweep_task, sweep));
    sweep->pairs = 0;
    for (size_t task = 0; task < tasks; task++)
        sweep->pairs += sweep->task_pairs[task];
    return HK_OK;
}

const double *hk_sweep_results(const hk_sweep *sweep, size_t first, size_t count, double *buffer)
{
    if (!sweep->sort->dealt)
        return sweep->drift + first;
    const uint32_t *slots = sweep->sort->slots + first;
    const double *drift = sweep->drift;
    HK_FOR_EACH(i, count, HK_PREFETCH(slots, i + HK_BATCH, HK_L1), {
        const size_t slot = slots[i];
        buffer[i] = drift[slot];
        HK_PREFETCH(drift + HK_STREAM_LEAD, slot, HK_L1);
    });
    return buffer;
}
