#include "kernel_drift.h"

#include "kernel_sweep/kernel_sweep.h"

#define ENTRIES_PER_TASK 32768

static bool is_layered(const hk_weighed *weighed)
{
    return weighed->kernel->is_steps && !weighed->radii.each;
}

void hk_weighed_init(hk_weighed *weighed, hk_sort *sort, hk_model model, size_t capacity,
                     hk_arena *arena)
{
    if (is_layered(weighed)) {
        weighed->pulls = hk_arena_take(arena, capacity * model.dim, sizeof(double));
        weighed->weights = hk_arena_take(arena, capacity * model.dim, sizeof(double));
    } else if (model.dim == 1) {
        hk_line_init(&weighed->line, sort, weighed->kernel, weighed->radii.each,
                     model.boundary == HK_PERIODIC, capacity, arena);
    } else if (!weighed->radii.each) {
        weighed->rows->returned = hk_arena_take(arena, capacity * (model.dim + 1), sizeof(hk_wide));
    }
}

/* to = (to_add +) factor * from, (all over `divisor`) */
typedef struct {
    size_t count;
    double factor;
    const double *from, *to_add, *divisor;
    double *to;
} blend;

static void blend_task(void *context, hk_task task)
{
    const blend b = *(blend *)context;
    const size_t first = task.index * ENTRIES_PER_TASK;
    const size_t end = hk_min(first + ENTRIES_PER_TASK, b.count);
    if (b.to_add)
        for (size_t i = first; i < end; i++)
            b.to[i] = b.to_add[i] + b.factor * b.from[i];
    else
        for (size_t i = first; i < end; i++)
            b.to[i] = b.factor * b.from[i];
    for (size_t i = first; b.divisor && i < end; i++)
        b.to[i] /= b.divisor[i];
}

/* Steps are a sum of plain kernels, one for each edge, each as high as the drop there. The sum is
 * gathered in `sums`, and ends in `last`. */
static hk_status add_layers(hk_weighed *weighed, hk_frame *frames, hk_scaling scaling, double *sums,
                            double *last, const double *divisor, hk_team *team)
{
    const hk_kernel *kernel = weighed->kernel;
    hk_rows *rows = weighed->rows;
    hk_sort *sort = rows ? rows->sort : weighed->sweep->sort;
    const size_t dim = rows ? rows->dim : 1, count = dim * (rows ? rows->count : sort->count);
    for (size_t k = 0; k < kernel->count; k++) {
        const hk_piece *piece = kernel->pieces + k;
        const bool is_last = k + 1 == kernel->count;
        const double drop = piece->influence.terms[0] - (is_last ? 0 : piece[1].influence.terms[0]);
        sort->frame.reach = hk_piece_reach(kernel, piece, frames, weighed->radii.longest);
        for (size_t axis = 0; axis < dim; axis++)
            frames[axis].reach = sort->frame.reach;
        HK_TRY(rows ? hk_rows_run(rows, scaling, team)
                    : hk_sweep_run(weighed->sweep, scaling, team));
        blend b = {
            count,           drop * kernel->size,      rows ? rows->results : weighed->sweep->drift,
            k ? sums : NULL, is_last ? divisor : NULL, is_last ? last : sums};
        HK_TRY(hk_team_try(team, hk_ceil_div(count, ENTRIES_PER_TASK), blend_task, &b));
    }
    return HK_OK;
}

hk_status hk_weighed_run(hk_weighed *weighed, hk_frame *frames, hk_scaling scaling, hk_team *team)
{
    hk_rows *rows = weighed->rows;
    double *results = rows ? rows->results : weighed->sweep->drift;
    if (rows) {
        rows->kernel = is_layered(weighed) ? NULL : weighed->kernel;
        rows->radii = weighed->radii;
    }
    if (!is_layered(weighed))
        return rows ? hk_rows_run(rows, scaling, team)
                    : hk_windows_run(&weighed->line, weighed->radii, scaling, results, team);
    if (scaling.quantity != HK_LOCAL)
        return add_layers(weighed, frames, scaling, weighed->pulls, results, NULL, team);

    double *weights = weighed->weights;
    HK_TRY(add_layers(weighed, frames, (hk_scaling){HK_WEIGHT, 1}, weights, weights, NULL, team));
    scaling.quantity = HK_DRIFT;
    return add_layers(weighed, frames, scaling, weighed->pulls, results, weights, team);
}
