/* Numbers the occupied cells with a table if the agents span few cells, and otherwise by sorting.
 * A search is a binary search followed by a scan. See line_cells.h. */
#include "line_cells.h"

#include "runtime/merge_sort.h"

/* There is always room for a table, or for the two arrays of a sort. */
static size_t scratch_size(size_t agents) { return 2 * agents + 1024; }

void hk_line_cells_init(hk_line_cells *line, hk_model model, size_t agents, hk_arena *arena)
{
    *line = (hk_line_cells){.model = model, .agents = agents};
    line->cells = hk_arena_take(arena, agents, sizeof(hk_line_cell));
    line->cell_of = hk_arena_take(arena, agents, sizeof(uint32_t));
    line->scratch = hk_arena_take(arena, scratch_size(agents), sizeof(uint32_t));
}

/* Rounds down. Unlike `floor`, it needs no library call on a CPU without SSE4. */
HK_INLINE double rounded_down(double value)
{
    if (fabs(value) >= 0x1p52)
        return value;
    const double truncated = (double)(int64_t)value;
    return truncated - (truncated > value);
}

static void number_by_table(hk_line_cells *line, const double *corners, double first, size_t span)
{
    uint32_t *table = memset(line->scratch, 0, span * sizeof *table);
    for (size_t i = 0; i < line->agents; i++) {
        line->cell_of[i] = (uint32_t)(corners[i] - first);
        table[line->cell_of[i]] = 1;
    }
    uint32_t count = 0;
    for (size_t slot = 0; slot < span; slot++) {
        const uint32_t is_occupied = table[slot];
        table[slot] = count;
        count += is_occupied;
    }
    for (size_t i = 0; i < line->agents; i++)
        line->cell_of[i] = table[line->cell_of[i]];
    line->count = count;
}

static hk_status number_by_sorting(hk_line_cells *line, const double *corners, const hk_pool *pool)
{
    uint32_t *order = line->scratch, cell = 0;
    for (size_t i = 0; i < line->agents; i++)
        order[i] = (uint32_t)i;
    HK_TRY(hk_merge_sort(corners, order, order + line->agents, line->agents, pool));
    for (size_t rank = 0; rank < line->agents; rank++) {
        cell += rank > 0 && corners[order[rank]] != corners[order[rank - 1]];
        line->cell_of[order[rank]] = cell;
    }
    line->count = (size_t)cell + 1;
    return HK_OK;
}

hk_status hk_line_cells_build(hk_line_cells *line, const double *x, double least, double greatest,
                              double side, double *corners, const hk_pool *pool)
{
    for (size_t i = 0; i < line->agents; i++)
        corners[i] = rounded_down(x[i] / side);
    const double first = rounded_down(least / side);
    const double span = rounded_down(greatest / side) - first + 1;
    if (span <= (double)scratch_size(line->agents))
        number_by_table(line, corners, first, (size_t)span);
    else
        HK_TRY(number_by_sorting(line, corners, pool));
    HK_TRY(hk_pool_poll(pool));

    hk_line_cell *cells = memset(line->cells, 0, line->count * sizeof *cells);
    for (size_t i = 0; i < line->agents; i++) {
        cells[line->cell_of[i]].weight++;
        cells[line->cell_of[i]].last_agent = (uint32_t)i;
    }
    for (size_t i = 0; i < line->agents; i++) {
        hk_line_cell *cell = &cells[line->cell_of[i]];
        cell->mean += x[i] - x[cell->last_agent];
    }
    line->in_doubt = false;
    for (size_t c = 0; c < line->count; c++) {
        const double mean = x[cells[c].last_agent] + cells[c].mean / cells[c].weight;
        cells[c].mean = hk_wrapped(&line->model, mean);
        /* The searches need sorted means, which only rounding can spoil. */
        line->in_doubt |= c > 0 && cells[c].mean < cells[c - 1].mean;
    }
    return hk_pool_poll(pool);
}

/* Returns the number of cells whose means are below a limit. */
static size_t cells_below(const hk_line_cells *line, double limit)
{
    size_t below = 0;
    for (size_t left = line->count; left > 1; left -= left / 2)
        below += line->cells[below + left / 2 - 1].mean < limit ? left / 2 : 0;
    return below + (line->cells[below].mean < limit);
}

void hk_line_cells_near(hk_line_cells *line, double point, double radius, hk_near_cells *near)
{
    const hk_model model = line->model;
    const hk_line_cell *cells = line->cells;
    const int laps = model.boundary == HK_PERIODIC;
    const double wider = radius + 16 * DBL_EPSILON * (radius + fabs(point) + laps * model.length);
    size_t next = 0, count = 0;
    /* A periodic domain has three images of the window. `next` keeps them from overlapping. */
    for (int lap = -laps; lap <= laps; lap++) {
        const double low = point + lap * model.length - wider;
        const double high = point + lap * model.length + wider;
        if (high < cells[0].mean || low > cells[line->count - 1].mean)
            continue;
        next = hk_max(next, cells_below(line, low));
        for (size_t scanned = 0; next < line->count && cells[next].mean <= high; next++) {
            if (count == HK_MAX_NEAR_CELLS || ++scanned > HK_MAX_NEAR_CELLS) {
                line->in_doubt = true;
                break;
            }
            const double gap = hk_displacement(&model, point, cells[next].mean);
            if (HK_UNLIKELY(hk_distances_tie(&model, fabs(gap), radius)))
                line->in_doubt = true;
            near->cell[count] = (uint32_t)next;
            near->gap[count] = gap;
            count += fabs(gap) <= radius;
        }
    }
    near->count = count;
}

size_t hk_line_cells_around(hk_line_cells *line, double point, double radius, double *mean)
{
    hk_near_cells near;
    hk_line_cells_near(line, point, radius, &near);
    size_t agents = 0;
    double pull = 0;
    for (size_t k = 0; k < near.count; k++) {
        agents += line->cells[near.cell[k]].weight;
        pull += near.gap[k] * line->cells[near.cell[k]].weight;
    }
    if (mean)
        *mean = hk_wrapped(&line->model, point + pull / (double)hk_max(agents, 1));
    return agents;
}
