/* Chooses the algorithm for a kernel, and handles step kernels with one radius. See
 * kernel_drift.h. */
#include "kernel_drift.h"

#include "kernel_sweep/kernel_sweep.h"

#define ENTRIES_PER_TASK 32768

/* Whether the kernel can be treated as a sum of plain kernels, which are called layers. */
static bool is_layered(const hk_kernel_drift *kernel_drift)
{
    return kernel_drift->kernel->is_steps && !kernel_drift->radii.each;
}

void hk_kernel_drift_init(hk_kernel_drift *kernel_drift, hk_sort *sort, hk_model model,
                          size_t capacity, hk_arena *arena)
{
    if (is_layered(kernel_drift)) {
        kernel_drift->forces = hk_arena_take(arena, capacity * model.dim, sizeof(double));
        kernel_drift->weights = hk_arena_take(arena, capacity * model.dim, sizeof(double));
    } else if (model.dim == 1) {
        hk_line_init(&kernel_drift->line, sort, kernel_drift->kernel, kernel_drift->radii.each,
                     model.boundary == HK_PERIODIC, capacity, arena);
    } else if (!kernel_drift->radii.each) {
        kernel_drift->rows->reactions =
            hk_arena_take(arena, capacity * (model.dim + 1), sizeof(hk_wide));
    }
}

/* The elementwise operation to = (to_add + factor * from) / divisor. Either of `to_add` and
 * `divisor` may be NULL, and is then left out. */
typedef struct {
    size_t count;
    double factor;
    const double *from, *to_add, *divisor;
    double *to;
} scaled_add;

static void scaled_add_task(void *context, hk_task task)
{
    const scaled_add b = *(scaled_add *)context;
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

/* A step kernel is a sum of plain kernels: one for the outer edge of each step, weighted by the
 * drop in influence there. This runs the plain algorithm for each. Partial totals go in `sums`. The
 * final total goes in `last`, divided by `divisor` unless that is NULL. */
static hk_status add_layers(hk_kernel_drift *kernel_drift, hk_frame *frames, hk_scaling scaling,
                            double *sums, double *last, const double *divisor, hk_pool *pool)
{
    const hk_kernel *kernel = kernel_drift->kernel;
    hk_rows *rows = kernel_drift->rows;
    hk_sort *sort = rows ? rows->sort : kernel_drift->sweep->sort;
    const size_t dim = rows ? rows->dim : 1, count = dim * (rows ? rows->count : sort->count);
    for (size_t k = 0; k < kernel->count; k++) {
        const hk_piece *piece = kernel->pieces + k;
        const bool is_last = k + 1 == kernel->count;
        const double drop = piece->influence.terms[0] - (is_last ? 0 : piece[1].influence.terms[0]);
        sort->frame.cutoff = hk_piece_cutoff(kernel, piece, frames, kernel_drift->radii.longest);
        for (size_t axis = 0; axis < dim; axis++)
            frames[axis].cutoff = sort->frame.cutoff;
        HK_TRY(rows ? hk_rows_run(rows, scaling, pool)
                    : hk_sweep_run(kernel_drift->sweep, scaling, pool));
        scaled_add b = {
            .count = count,
            .factor = drop * kernel->size,
            .from = rows ? rows->results : kernel_drift->sweep->drift,
            .to_add = k ? sums : NULL,
            .divisor = is_last ? divisor : NULL,
            .to = is_last ? last : sums,
        };
        HK_TRY(hk_pool_run(pool, hk_ceil_div(count, ENTRIES_PER_TASK), scaled_add_task, &b));
    }
    return HK_OK;
}

hk_status hk_kernel_drift_run(hk_kernel_drift *kernel_drift, hk_frame *frames, hk_scaling scaling,
                              hk_pool *pool)
{
    hk_rows *rows = kernel_drift->rows;
    double *results = rows ? rows->results : kernel_drift->sweep->drift;
    if (rows) {
        rows->kernel = is_layered(kernel_drift) ? NULL : kernel_drift->kernel;
        rows->radii = kernel_drift->radii;
    }
    if (!is_layered(kernel_drift))
        return rows ? hk_rows_run(rows, scaling, pool)
                    : hk_kernel_sweep_run(&kernel_drift->line, kernel_drift->radii, scaling,
                                          results, pool);
    if (scaling.quantity != HK_LOCAL)
        return add_layers(kernel_drift, frames, scaling, kernel_drift->forces, results, NULL, pool);

    double *weights = kernel_drift->weights;
    HK_TRY(
        add_layers(kernel_drift, frames, (hk_scaling){HK_WEIGHT, 1}, weights, weights, NULL, pool));
    scaling.quantity = HK_DRIFT;
    return add_layers(kernel_drift, frames, scaling, kernel_drift->forces, results, weights, pool);
}
