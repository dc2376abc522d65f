/* Builds the rows, and divides the search for neighbours among the threads. See rows.h. */
#include "rows.h"

/* The rows' thickness is chosen so that, at uniform density, a square or cube of that side holds
 * this many agents. That is nearly one group. */
#define AGENTS_PER_CUBE 12

/* Tasks must be short enough that an interrupt is noticed soon. */
#define RANKS_PER_TASK 256
#define PAIRS_PER_TASK ((size_t)1 << 22)
#define PAIRS_PER_AGENT 64 /* an agent's search costs about as much as this many pairs */

static size_t cuts_per_axis(size_t dim, size_t count)
{
    size_t cuts = 1;
    while (cuts * cuts * (dim == 3 ? cuts : 1) * AGENTS_PER_CUBE < count)
        cuts++;
    /* A row must be short enough that the force from all of it fits in 63 bits. */
    return dim == 2 ? hk_max(cuts, hk_ceil_div(count, HK_MAX_KEYS_PER_SUM)) : cuts;
}

void hk_rows_init(hk_rows *rows, hk_sort *sort, size_t dim, size_t capacity, hk_arena *arena)
{
    *rows = (hk_rows){.sort = sort, .dim = dim, .stride = capacity + HK_GROUP};
    rows->results = hk_arena_take(arena, dim * capacity, sizeof(double));
    rows->members = hk_arena_take(arena, capacity, sizeof(uint32_t));
    rows->keys = hk_arena_take(arena, dim * rows->stride, sizeof(int64_t));
    if (dim <= 3) {
        size_t cuts = cuts_per_axis(dim, capacity);
        rows->sums = hk_arena_take(arena, dim * rows->stride, sizeof(uint64_t));
        rows->slabs = hk_arena_take(arena, cuts, sizeof(hk_band));
        rows->bands = hk_arena_take(arena, dim == 3 ? cuts * cuts : cuts, sizeof(hk_band));
    }
}

/* Sorts a band's agents along an axis. Unless `bands` is NULL, it then cuts them into up to `cuts`
 * equally full bands, and appends those. */
static hk_status cut(hk_rows *rows, const double *x, size_t axis, hk_band whole, size_t cuts,
                     hk_band *bands, size_t *band_count, hk_pool *pool)
{
    size_t count = whole.end - whole.first, size = hk_ceil_div(count, cuts);
    HK_TRY(hk_pool_poll(pool));
    HK_TRY(hk_sort_members(rows->sort, rows->frames[axis], x + axis, rows->dim,
                           rows->members + whole.first, count, rows->results, pool));
    const int64_t *keys = rows->sort->keys;
    for (size_t first = 0; bands && first < count; first += size) {
        size_t end = hk_min(first + size, count);
        bands[(*band_count)++] = (hk_band){whole.first + first, whole.first + end,
                                           (double)keys[first], (double)keys[end - 1]};
    }
    return HK_OK;
}

static hk_status make_rows(hk_rows *rows, const double *x, hk_pool *pool)
{
    const size_t cuts = cuts_per_axis(rows->dim, rows->count);
    rows->slabs[0] = (hk_band){.end = rows->count};
    rows->slab_count = rows->dim == 2;
    rows->row_count = 0;
    if (rows->dim == 3)
        HK_TRY(cut(rows, x, 2, rows->slabs[0], cuts, rows->slabs, &rows->slab_count, pool));
    for (hk_band *slab = rows->slabs; slab < rows->slabs + rows->slab_count; slab++) {
        size_t first_row = rows->row_count;
        HK_TRY(cut(rows, x, 1, *slab, cuts, rows->bands, &rows->row_count, pool));
        slab->first = first_row;
        slab->end = rows->row_count;
    }
    for (size_t row = 0; row < rows->row_count; row++)
        HK_TRY(cut(rows, x, 0, rows->bands[row], 1, NULL, NULL, pool));
    return HK_OK;
}

typedef struct {
    hk_rows *rows;
    const double *x;
} keys_context;

/* Computes the keys and prefix sums along one axis, in order of rank. */
static void make_axis_keys(void *context, hk_task task)
{
    const hk_rows *rows = ((keys_context *)context)->rows;
    const double *x = ((keys_context *)context)->x + task.index;
    int64_t *keys = rows->keys + task.index * rows->stride;
    for (size_t rank = 0; rank < rows->count; rank++)
        keys[rank] = HK_DOUBLE_BIAS +
                     hk_frame_key(rows->frames[task.index], x[rows->members[rank] * rows->dim]);
    for (size_t spare = 0; spare < HK_GROUP; spare++)
        keys[rows->count + spare] = HK_DOUBLE_BIAS;
    if (rows->sums) {
        uint64_t *sums = rows->sums + task.index * rows->stride;
        sums[0] = 0;
        for (size_t rank = 0; rank < rows->count; rank++)
            sums[rank + 1] = sums[rank] + (uint64_t)keys[rank];
    }
}

static size_t ranks_per_task(const hk_rows *rows)
{
    return rows->kernel && rows->count > PAIRS_PER_TASK / HK_GROUP ? HK_GROUP : RANKS_PER_TASK;
}

static size_t tasks_per_row(const hk_rows *rows)
{
    return hk_ceil_div(rows->bands[0].end, ranks_per_task(rows));
}

static hk_range part_from(const hk_rows *rows, const hk_band *row, size_t first)
{
    return (hk_range){first, hk_min(first + ranks_per_task(rows), row->end)};
}

static void visit_rows(void *context, hk_task task)
{
    hk_rows *rows = context;
    size_t parts = tasks_per_row(rows), part = task.index % parts;
    hk_band row = rows->bands[task.index / parts];
    size_t first = hk_min(row.first + part * ranks_per_task(rows), row.end);
    rows->worker_pairs[task.worker] +=
        hk_rows_search(rows, part_from(rows, &row, first), NULL, task.worker);
}

/* Consecutive rows that are searched in order, by one thread at a time. A pair within a stripe is
 * evaluated only from its first agent, and the second receives the reaction (Newton's third law).
 * Forces are integers, so the result does not depend on how the rows are divided into stripes. */
typedef struct {
    const hk_rows *rows;
    hk_range ranks;
    const hk_band *row;
    size_t next;
} stripe;

/* Continues one stripe for about PAIRS_PER_TASK pairs. */
static void advance_stripe(void *context, hk_task task)
{
    stripe *s = (stripe *)context + task.index;
    for (uint64_t work = 0; work < PAIRS_PER_TASK && s->next < s->ranks.end;) {
        const hk_range part = part_from(s->rows, s->row, s->next);
        work += hk_rows_search(s->rows, part, &s->ranks, task.worker) +
                PAIRS_PER_AGENT * (part.end - part.first);
        s->next = part.end;
        s->row += part.end == s->row->end;
    }
}

static hk_status visit_stripes(const hk_rows *rows, hk_pool *pool)
{
    stripe stripes[2 * HK_MAX_THREADS];
    /* A second stripe for each thread evens out their loads. */
    const size_t count =
        hk_min(pool->worker_count ? 2 * (pool->worker_count + 1) : 1, rows->row_count);
    for (size_t k = 0; k < count; k++) {
        const hk_band *first = rows->bands + rows->row_count * k / count,
                      *last = rows->bands + rows->row_count * (k + 1) / count - 1;
        stripes[k] = (stripe){rows, {first->first, last->end}, first, first->first};
    }
    memset(rows->reactions, 0, rows->count * (rows->dim + 1) * sizeof *rows->reactions);
    for (size_t k = 0; k < count; k++)
        while (stripes[k].next < stripes[k].ranks.end) {
            HK_TRY(hk_pool_poll(pool));
            HK_TRY(hk_pool_run(pool, count, advance_stripe, stripes));
        }
    return HK_OK;
}

static size_t agents_per_task(const hk_rows *rows)
{
    return hk_ceil_div(PAIRS_PER_TASK, rows->count * rows->dim);
}

static void visit_all_pairs(void *context, hk_task task)
{
    hk_rows *rows = context;
    const size_t dim = rows->dim, first = task.index * agents_per_task(rows);
    for (size_t agent = first; agent < hk_min(first + agents_per_task(rows), rows->count);
         agent++) {
        double *forces = rows->results + agent * dim;
        uint64_t neighbours = rows->sort->loops->all_pairs(
            &rows->frames[0], rows->keys, dim, rows->stride, rows->count, agent, forces);
        rows->worker_pairs[task.worker] += neighbours;
        for (size_t axis = 0; axis < dim; axis++)
            forces[axis] =
                hk_normalize_plain(rows->scaling, rows->frames[axis].origin, forces[axis],
                                   (uint64_t)rows->keys[axis * rows->stride + agent], neighbours);
    }
}

hk_status hk_rows_build(hk_rows *rows, const hk_frame *frames, const double *x, size_t count,
                        hk_pool *pool)
{
    rows->frames = frames;
    rows->count = count;
    for (size_t agent = 0; agent < count; agent++)
        rows->members[agent] = (uint32_t)agent;

    if (rows->dim <= 3)
        HK_TRY(make_rows(rows, x, pool));
    return hk_pool_run(pool, rows->dim, make_axis_keys, &(keys_context){rows, x});
}

hk_status hk_rows_run(hk_rows *rows, hk_scaling scaling, hk_pool *pool)
{
    const size_t count = rows->count;
    rows->scaling = scaling;
    memset(rows->worker_pairs, 0, sizeof rows->worker_pairs);
    if (rows->kernel && rows->reactions)
        HK_TRY(visit_stripes(rows, pool));
    else if (rows->dim <= 3)
        HK_TRY(hk_pool_run(pool, rows->row_count * tasks_per_row(rows), visit_rows, rows));
    else
        HK_TRY(hk_pool_run(pool, hk_ceil_div(count, agents_per_task(rows)), visit_all_pairs, rows));

    rows->pairs = 0;
    for (size_t worker = 0; worker < HK_MAX_THREADS; worker++)
        rows->pairs += rows->worker_pairs[worker];
    return HK_OK;
}
