/* Combines the agents' force with the radicals', and normalizes the sum. See variant_drift.h. */
#include "variant_drift.h"

#include "agents/stepper.h"

/* Whether all agents share one radius, within which every neighbour has weight 1. */
static bool has_plain_kernel(const hk_variant_drift *variant)
{
    const hk_kernel *kernel = &variant->kernel;
    return kernel->is_steps && kernel->count == 1 && kernel->at_zero == 1 && !variant->radii.each;
}

/* Under local normalization the radicals' weight is part of the divisor, so the agents' force and
 * weight must be computed separately. */
static bool needs_weights(const hk_variant_drift *variant)
{
    return variant->is_local && variant->radicals.count > 0;
}

void hk_variant_drift_init(hk_variant_drift *variant, hk_arena *arena)
{
    hk_exact *exact = variant->exact;
    const size_t dim = exact->model.dim;
    variant->kernel_drift = (hk_kernel_drift){
        .kernel = &variant->kernel,
        .radii = variant->radii,
        .sweep = dim == 1 ? &exact->sweep : NULL,
        .rows = dim > 1 ? &exact->rows : NULL,
    };
    if (!has_plain_kernel(variant))
        hk_kernel_drift_init(&variant->kernel_drift, &exact->sort, exact->model, exact->count,
                             arena);
    if (needs_weights(variant))
        variant->weights = hk_arena_take(arena, exact->count * dim, sizeof(double));
}

static hk_status prepare(void *state, const double *x, hk_pool *pool)
{
    hk_variant_drift *variant = state;
    hk_exact *exact = variant->exact;
    hk_kernel_drift *kernel_drift = has_plain_kernel(variant) ? NULL : &variant->kernel_drift;
    if (!needs_weights(variant))
        return hk_exact_interact_kernel(exact, kernel_drift, x,
                                        variant->is_local ? HK_LOCAL : HK_DRIFT, pool);

    const size_t dim = exact->model.dim;
    HK_TRY(hk_exact_interact_kernel(exact, kernel_drift, x, HK_WEIGHT, pool));
    HK_TRY(hk_copy_drift((hk_interaction){&hk_exact_method, exact}, dim, x, exact->count * dim,
                         variant->weights, pool));
    return hk_exact_interact_kernel(exact, kernel_drift, x, HK_DRIFT, pool);
}

static const double *drift(const void *state, hk_span span, double *buffer)
{
    const hk_variant_drift *variant = state;
    const hk_exact *exact = variant->exact;
    const double *from_agents = hk_exact_method.drift(exact, span, buffer);
    if (variant->radicals.count == 0)
        return from_agents;

    const size_t dim = exact->model.dim;
    const hk_agent_batch batch = {
        .loops = exact->sort.loops,
        .model = exact->model,
        .kernel = &variant->kernel,
        .allowance = HK_TIE_ALLOWANCE * exact->model.length,
        .x = span.x,
        .radii = variant->radii.each ? variant->radii.each + span.first / dim : NULL,
        .count = span.count / dim,
    };
    double weights[HK_BATCH];
    if (from_agents != buffer)
        memcpy(buffer, from_agents, span.count * sizeof *buffer);
    for (size_t i = 0; variant->is_local && i < batch.count; i++)
        weights[i] = variant->weights[span.first + i * dim];
    hk_radicals_add(&variant->radicals, &batch, buffer, variant->is_local ? weights : NULL);
    for (size_t i = 0; variant->is_local && i < batch.count; i++)
        for (size_t axis = 0; axis < dim; axis++)
            buffer[i * dim + axis] /= weights[i];
    return buffer;
}

const hk_method hk_variant_drift_method = {.prepare = prepare, .drift = drift};
