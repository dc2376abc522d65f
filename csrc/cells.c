#include "cells.h"

/* Rows are cut so that this many agents of a uniform crowd, nearly a tile, fill a cube. */
#define AGENTS_PER_CUBE 12

/* The work of a task must be short enough to hear an interrupt. */
#define RANKS_PER_TASK 256
#define PAIRS_PER_TASK ((size_t)1 << 22)

static size_t cuts_per_axis(size_t dim, size_t count)
{
    size_t cuts = 1;
    while (cuts * cuts * (dim == 3 ? cuts : 1) * AGENTS_PER_CUBE < count)
        cuts++;
    /* A row's pulls must fit 63 bits. */
    return dim == 2 ? hk_max(cuts, hk_ceil_div(count, HK_PULLS_PER_WORD)) : cuts;
}

void hk_cells_init(hk_cells *cells, hk_sort *sort, size_t dim, size_t capacity, hk_arena *arena)
{
    *cells = (hk_cells){.sort = sort, .dim = dim, .stride = capacity + HK_TILE};
    cells->results = hk_arena_take(arena, dim * capacity, sizeof(double));
    cells->members = hk_arena_take(arena, capacity, sizeof(uint32_t));
    cells->keys = hk_arena_take(arena, dim * cells->stride, sizeof(int64_t));
    if (dim <= 3) {
        size_t cuts = cuts_per_axis(dim, capacity);
        cells->sums = hk_arena_take(arena, dim * cells->stride, sizeof(uint64_t));
        cells->slabs = hk_arena_take(arena, cuts, sizeof(hk_band));
        cells->rows = hk_arena_take(arena, dim == 3 ? cuts * cuts : cuts, sizeof(hk_band));
    }
}

/* Sorts a band's agents along an axis, and cuts them into up to `cuts` new bands. */
static hk_status cut(hk_cells *cells, const double *x, size_t axis, hk_band whole, size_t cuts,
                     hk_band *bands, size_t *band_count, hk_team *team)
{
    size_t count = whole.end - whole.first, size = hk_ceil_div(count, cuts);
    HK_TRY(hk_team_poll(team));
    HK_TRY(hk_sort_members(cells->sort, cells->frames[axis], x + axis, cells->dim,
                           cells->members + whole.first, count, cells->results, team));
    const int64_t *keys = cells->sort->keys;
    for (size_t first = 0; bands && first < count; first += size) {
        size_t end = hk_min(first + size, count);
        bands[(*band_count)++] = (hk_band){whole.first + first, whole.first + end,
                                           (double)keys[first], (double)keys[end - 1]};
    }
    return HK_OK;
}

static hk_status make_rows(hk_cells *cells, const double *x, hk_team *team)
{
    const size_t cuts = cuts_per_axis(cells->dim, cells->count);
    cells->slabs[0] = (hk_band){.end = cells->count};
    cells->slab_count = cells->dim == 2;
    cells->row_count = 0;
    if (cells->dim == 3)
        HK_TRY(cut(cells, x, 2, cells->slabs[0], cuts, cells->slabs, &cells->slab_count, team));
    for (hk_band *slab = cells->slabs; slab < cells->slabs + cells->slab_count; slab++) {
        size_t first_row = cells->row_count;
        HK_TRY(cut(cells, x, 1, *slab, cuts, cells->rows, &cells->row_count, team));
        slab->first = first_row;
        slab->end = cells->row_count;
    }
    for (size_t row = 0; row < cells->row_count; row++)
        HK_TRY(cut(cells, x, 0, cells->rows[row], 1, NULL, NULL, team));
    return HK_OK;
}

typedef struct {
    hk_cells *cells;
    const double *x;
} keys_context;

static void make_axis_keys(void *context, hk_task task)
{
    const hk_cells *cells = ((keys_context *)context)->cells;
    const double *x = ((keys_context *)context)->x + task.index;
    int64_t *keys = cells->keys + task.index * cells->stride;
    for (size_t rank = 0; rank < cells->count; rank++)
        keys[rank] = HK_REAL_BIAS +
                     hk_frame_key(cells->frames[task.index], x[cells->members[rank] * cells->dim]);
    for (size_t spare = 0; spare < HK_TILE; spare++)
        keys[cells->count + spare] = HK_REAL_BIAS;
    if (cells->sums) {
        uint64_t *sums = cells->sums + task.index * cells->stride;
        sums[0] = 0;
        for (size_t rank = 0; rank < cells->count; rank++)
            sums[rank + 1] = sums[rank] + (uint64_t)keys[rank];
    }
}

static size_t tasks_per_row(const hk_cells *cells)
{
    return hk_ceil_div(cells->rows[0].end, RANKS_PER_TASK);
}

static void visit_rows(void *context, hk_task task)
{
    hk_cells *cells = context;
    size_t parts = tasks_per_row(cells), part = task.index % parts;
    hk_band row = cells->rows[task.index / parts];
    size_t first = hk_min(row.first + part * RANKS_PER_TASK, row.end);
    cells->worker_pairs[task.worker] +=
        hk_cells_visit_row(cells, first, hk_min(first + RANKS_PER_TASK, row.end));
}

static size_t agents_per_task(const hk_cells *cells)
{
    return hk_ceil_div(PAIRS_PER_TASK, cells->count * cells->dim);
}

static void visit_all_pairs(void *context, hk_task task)
{
    hk_cells *cells = context;
    const size_t dim = cells->dim, first = task.index * agents_per_task(cells);
    for (size_t agent = first; agent < hk_min(first + agents_per_task(cells), cells->count);
         agent++) {
        double *pulls = cells->results + agent * dim;
        uint64_t neighbours = cells->sort->kernels->all_pairs(
            &cells->frames[0], cells->keys, dim, cells->stride, cells->count, agent, pulls);
        cells->worker_pairs[task.worker] += neighbours;
        for (size_t axis = 0; axis < dim; axis++)
            pulls[axis] =
                hk_scale_pull(cells->scaling, cells->frames[axis].origin, pulls[axis],
                              (uint64_t)cells->keys[axis * cells->stride + agent], neighbours);
    }
}

hk_status hk_cells_run(hk_cells *cells, const hk_frame *frames, const double *x, size_t count,
                       hk_scaling scaling, hk_team *team)
{
    cells->frames = frames;
    cells->scaling = scaling;
    cells->count = count;
    memset(cells->worker_pairs, 0, sizeof cells->worker_pairs);
    for (size_t agent = 0; agent < count; agent++)
        cells->members[agent] = (uint32_t)agent;

    if (cells->dim <= 3)
        HK_TRY(make_rows(cells, x, team));
    HK_TRY(hk_team_try(team, cells->dim, make_axis_keys, &(keys_context){cells, x}));
    if (cells->dim <= 3)
        HK_TRY(hk_team_try(team, cells->row_count * tasks_per_row(cells), visit_rows, cells));
    else
        HK_TRY(
            hk_team_try(team, hk_ceil_div(count, agents_per_task(cells)), visit_all_pairs, cells));

    cells->pairs = 0;
    for (size_t worker = 0; worker < HK_MAX_THREADS; worker++)
        cells->pairs += cells->worker_pairs[worker];
    return HK_OK;
}
