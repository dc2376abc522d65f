#include "variant_drift.h"

#include "agents/stepper.h"

static bool weighs_all_alike(const hk_varied *varied)
{
    const hk_kernel *kernel = &varied->kernel;
    return kernel->is_steps && kernel->count == 1 && kernel->at_zero == 1 && !varied->radii.each;
}

static bool needs_weights(const hk_varied *varied)
{
    return varied->is_local && varied->radicals.count > 0;
}

void hk_varied_init(hk_varied *varied, hk_arena *arena)
{
    hk_exact *exact = varied->exact;
    const size_t dim = exact->model.dim;
    varied->weighed = (hk_weighed){
        .kernel = &varied->kernel,
        .radii = varied->radii,
        .sweep = dim == 1 ? &exact->sweep : NULL,
        .rows = dim > 1 ? &exact->rows : NULL,
    };
    if (!weighs_all_alike(varied))
        hk_weighed_init(&varied->weighed, &exact->sort, exact->model, exact->count, arena);
    if (needs_weights(varied))
        varied->weights = hk_arena_take(arena, exact->count * dim, sizeof(double));
}

static hk_status prepare(void *state, const double *x, hk_team *team)
{
    hk_varied *varied = state;
    hk_exact *exact = varied->exact;
    hk_weighed *weighed = weighs_all_alike(varied) ? NULL : &varied->weighed;
    if (!needs_weights(varied))
        return hk_exact_weigh(exact, weighed, x, varied->is_local ? HK_LOCAL : HK_DRIFT, team);

    const size_t dim = exact->model.dim;
    HK_TRY(hk_exact_weigh(exact, weighed, x, HK_WEIGHT, team));
    HK_TRY(hk_forces_copy((hk_forces){&hk_exact_method, exact}, dim, x, exact->count * dim,
                          varied->weights, team));
    return hk_exact_weigh(exact, weighed, x, HK_DRIFT, team);
}

static const double *drift(const void *state, hk_span span, double *buffer)
{
    const hk_varied *varied = state;
    const hk_exact *exact = varied->exact;
    const double *of_crowd = hk_exact_method.drift(exact, span, buffer);
    if (varied->radicals.count == 0)
        return of_crowd;

    const size_t dim = exact->model.dim;
    const hk_audience audience = {
        .loops = exact->sort.loops,
        .model = exact->model,
        .kernel = &varied->kernel,
        .allowance = HK_TIE_ALLOWANCE * exact->model.length,
        .x = span.x,
        .radii = varied->radii.each ? varied->radii.each + span.first / dim : NULL,
        .count = span.count / dim,
    };
    double weights[HK_BATCH];
    if (of_crowd != buffer)
        memcpy(buffer, of_crowd, span.count * sizeof *buffer);
    for (size_t i = 0; varied->is_local && i < audience.count; i++)
        weights[i] = varied->weights[span.first + i * dim];
    hk_radicals_add(&varied->radicals, &audience, buffer, varied->is_local ? weights : NULL);
    for (size_t i = 0; varied->is_local && i < audience.count; i++)
        for (size_t axis = 0; axis < dim; axis++)
            buffer[i * dim + axis] /= weights[i];
    return buffer;
}

const hk_method hk_varied_method = {.prepare = prepare, .drift = drift};
