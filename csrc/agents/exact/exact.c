/* Chooses the frames and the algorithm for the exact method. Much of this file handles one rare
 * case: an open domain in which the agents are so widely spread that they must be split into
 * subsets, each with frames of its own. */
#include "exact.h"

#include <float.h>

#include "sweep/merged_points.h"

/* The flag in `members` that marks the last agent of a subset. */
#define LAST_MEMBER (~HK_MEMBER_MASK)

void hk_exact_init(hk_exact *exact, const hk_loops *loops, hk_model model, size_t count,
                   size_t threads, hk_arena *arena)
{
    *exact = (hk_exact){.model = model, .count = count};
    exact->frames = hk_arena_take(arena, model.dim, sizeof(hk_frame));
    hk_sort_init(&exact->sort, loops, count, threads, arena);
    if (model.dim == 1) {
        hk_sweep_init(&exact->sweep, &exact->sort, count, arena);
        hk_binned_init(&exact->binned, &exact->sweep, count, arena);
    } else {
        hk_rows_init(&exact->rows, &exact->sort, model.dim, count, arena);
    }
    if (model.boundary == HK_OPEN) {
        exact->members = hk_arena_take(arena, count, sizeof(uint32_t));
        exact->by_member = hk_arena_take(arena, count * model.dim, sizeof(double));
        exact->results = hk_arena_take(arena, count * model.dim, sizeof(double));
    }
}

static double longest_radius(const hk_exact *exact)
{
    return exact->kernel_drift ? exact->kernel_drift->radii.longest : exact->model.radius;
}

/* Gives every axis's frame the same scale, keeping its origin. */
static void scale_frames(hk_exact *exact, double extent, double allowance)
{
    for (size_t axis = 0; axis < exact->model.dim; axis++) {
        hk_frame *frame = &exact->frames[axis];
        frame->keys_per_unit = (double)HK_KEY_PERIOD / extent;
        frame->allowance = allowance;
        frame->diagonal = sqrt((double)exact->model.dim) * extent;
        frame->cutoff = hk_frame_cutoff(frame, longest_radius(exact), allowance);
        frame->periodic = exact->model.boundary == HK_PERIODIC;
    }
}

/* Fits the frames tightly around some agents. Returns true if the agents are spread too widely for
 * the keys to be precise. */
static bool fit_frames(hk_exact *exact, const double *x, size_t count)
{
    const hk_model *model = &exact->model;
    double span = 0, magnitude = 0;
    for (size_t axis = 0; axis < model->dim; axis++) {
        double least, greatest;
        exact->sort.loops->extremes(x + axis, model->dim, count, &least, &greatest);
        exact->frames[axis].origin = least;
        span = fmax(span, greatest - least);
        magnitude = fmax(magnitude, fmax(-least, greatest));
    }
    /* The floor of 1e-200 keeps keys_per_unit finite. Far from 0, the allowance for ties also grows
     * with the spacing of the doubles. */
    double scale = fmax(fmax(span, fmin(model->length, magnitude)), 1e-200);
    int exponent;
    frexp(scale, &exponent);
    scale_frames(exact, ldexp(1, exponent),
                 HK_TIE_ALLOWANCE * scale + fmin(DBL_EPSILON * magnitude, scale));
    return span > HK_WIDEST_FRAME * fmax(model->length, longest_radius(exact));
}

/* Sorts and solves agents that share the present frames, which usually means all of them. It adds
 * to exact->pairs, and leaves the results for `subset_results`. */
static hk_status solve_subset(hk_exact *exact, const double *x, size_t count, hk_quantity quantity,
                              hk_pool *pool)
{
    hk_scaling scaling = hk_scaling_for(exact->frames[0], quantity, exact->count);
    const bool is_line = exact->model.dim == 1;
    HK_TRY(is_line ? hk_sort_run(&exact->sort, exact->frames[0], x, count, pool)
                   : hk_rows_build(&exact->rows, exact->frames, x, count, pool));
    if (exact->kernel_drift)
        return hk_kernel_drift_run(exact->kernel_drift, exact->frames, scaling, pool);
    exact->rows.kernel = NULL;
    HK_TRY(is_line ? hk_sweep_run(&exact->sweep, scaling, pool)
                   : hk_rows_run(&exact->rows, scaling, pool));
    exact->pairs += is_line ? exact->sweep.pairs : exact->rows.pairs;
    return HK_OK;
}

/* Returns `count` results of the subset that was solved last, from coordinate `first` on. */
static const double *subset_results(const hk_exact *exact, size_t first, size_t count,
                                    double *buffer)
{
    return exact->model.dim > 1 ? exact->rows.results + first
                                : hk_sweep_results(&exact->sweep, first, count, buffer);
}

/* Sorts the members along one axis after another, until it finds gaps that are wider than the
 * cutoff. It flags the member before each such gap, and counts the gaps. */
static hk_status split_at_gaps(hk_exact *exact, const double *x, uint32_t *members, size_t count,
                               size_t *gaps, hk_pool *pool)
{
    const size_t dim = exact->model.dim;
    const int64_t *keys = exact->sort.keys;
    members[count - 1] &= ~LAST_MEMBER;
    for (size_t axis = 0; axis < dim && *gaps == 0; axis++) {
        HK_TRY(hk_sort_members(&exact->sort, exact->frames[axis], x + axis, dim, members, count,
                               exact->by_member, pool));
        for (size_t rank = 0; rank + 1 < count; rank++)
            if (keys[rank + 1] - keys[rank] > exact->frames[axis].cutoff) {
                members[rank] |= LAST_MEMBER;
                ++*gaps;
            }
    }
    members[count - 1] |= LAST_MEMBER;
    return HK_OK;
}

/* Tries to split a subset without a sort, and returns whether it did. This works in the usual case:
 * along the first axis, most members are near one agent, and the rest are too far away to interact
 * with them. Here x holds the members' positions. */
static bool split_off_outliers(hk_exact *exact, const double *x, uint32_t *members, size_t count)
{
    const size_t dim = exact->model.dim;
    const double centre = x[count / 2 * dim];
    const double near = HK_WIDEST_FRAME / 2 * fmax(exact->model.length, longest_radius(exact));
    const double far = 2 * near + 4 * DBL_EPSILON * fabs(centre);
    uint32_t *outliers = exact->sort.slots; /* idle between sorts */
    size_t outlier_count = 0;
    HK_UNROLL_SOME
    for (size_t i = 0; i < count; i++, x += dim) {
        const double distance = fabs(*x - centre);
        if (HK_UNLIKELY(distance > near)) {
            if (distance <= far)
                return false;
            outliers[outlier_count++] = (uint32_t)i;
        }
    }
    if (outlier_count == 0 || 2 * outlier_count > count)
        return false;

    members[count - 1] &= ~LAST_MEMBER;
    size_t end = count;
    while (outlier_count > 0) {
        /* Swap each outlier to the end of the subset. */
        uint32_t *outlier = &members[outliers[--outlier_count]];
        const uint32_t agent = *outlier;
        *outlier = members[--end];
        members[end] = agent;
    }
    members[end - 1] |= LAST_MEMBER;
    members[count - 1] |= LAST_MEMBER;
    return true;
}

/* Copies to `by_member` the positions of the subset that starts at `members`, and returns its
 * size. */
static size_t gather_subset(hk_exact *exact, const double *x, const uint32_t *members)
{
    const size_t dim = exact->model.dim;
    size_t count = 0;
    for (size_t axis = 0; axis < dim; axis++) {
        double *to = exact->by_member + axis;
        HK_UNROLL_SOME
        for (count = 0; !(members[count] & LAST_MEMBER); count++, to += dim)
            *to = x[members[count] * dim + axis];
        *to = x[(members[count] & ~LAST_MEMBER) * dim + axis];
        count++;
    }
    return count;
}

/* Copies a subset's results to their agents' places in exact->results. */
static void scatter_subset(hk_exact *exact, const double *results, const uint32_t *members,
                           size_t count)
{
    const size_t dim = exact->model.dim;
    for (size_t axis = 0; axis < dim; axis++) {
        const double *from = results + axis;
        double *to = exact->results + axis;
        HK_UNROLL_SOME
        for (size_t i = 0; i + 1 < count; i++, from += dim)
            to[members[i] * dim] = *from;
        to[(members[count - 1] & ~LAST_MEMBER) * dim] = *from;
    }
}

/* Splits the agents into subsets that do not interact, until each fits a frame or cannot be split,
 * and solves each subset separately. */
static hk_status interact_by_subsets(hk_exact *exact, const double *x, hk_quantity quantity,
                                     hk_pool *pool)
{
    const size_t dim = exact->model.dim;
    const uint32_t everyone = (uint32_t)exact->count;
    for (uint32_t agent = 0; agent < everyone; agent++)
        exact->members[agent] = agent;
    exact->members[everyone - 1] |= LAST_MEMBER;
    /* The agents are known to be too widely spread, so this first attempt can use x without a
     * copy. */
    split_off_outliers(exact, x, exact->members, everyone);

    for (size_t first = 0; first < exact->count;) {
        HK_TRY(hk_pool_poll(pool));
        uint32_t *members = exact->members + first;
        size_t count = gather_subset(exact, x, members), gaps = 0;
        if (count > 1 && fit_frames(exact, exact->by_member, count)) {
            if (split_off_outliers(exact, exact->by_member, members, count))
                continue;
            HK_TRY(split_at_gaps(exact, x, members, count, &gaps, pool));
            if (gaps > 0)
                continue;
            gather_subset(exact, x, members);
        }

        const double *results = exact->by_member;
        if (count > 1) {
            if (exact->kernel_drift)
                exact->kernel_drift->radii.members = members;
            HK_TRY(solve_subset(exact, exact->by_member, count, quantity, pool));
            results = subset_results(exact, 0, count * dim, exact->by_member);
        } else {
            exact->pairs++;
            const double own = exact->kernel_drift ? exact->kernel_drift->kernel->at_zero : 1;
            for (size_t axis = 0; axis < dim && quantity != HK_MEAN; axis++)
                exact->by_member[axis] = quantity == HK_WEIGHT ? own / (double)exact->count : 0;
        }
        scatter_subset(exact, results, members, count);
        first += count;
    }
    return HK_OK;
}

/* Sets the frames for these positions, and sets `split` if one frame cannot cover them
 * precisely. */
static void choose_frames(hk_exact *exact, const double *x, size_t count)
{
    const hk_model *model = &exact->model;
    if (model->boundary == HK_OPEN) {
        exact->split = fit_frames(exact, x, count);
    } else {
        for (size_t axis = 0; axis < model->dim; axis++)
            exact->frames[axis].origin = 0;
        scale_frames(exact, model->length, HK_TIE_ALLOWANCE * model->length);
    }
}

hk_status hk_exact_argsort(hk_exact *exact, const double *x, uint32_t *order, double *scratch,
                           hk_pool *pool)
{
    exact->kernel_drift = NULL;
    choose_frames(exact, x, exact->count);
    for (size_t agent = 0; agent < exact->count; agent++)
        order[agent] = (uint32_t)agent;
    return hk_sort_members(&exact->sort, exact->frames[0], x, 1, order, exact->count, scratch,
                           pool);
}

hk_status hk_exact_merged_means(hk_exact *exact, const double *x, const int64_t *weights,
                                size_t count, double *means, bool *declined, hk_pool *pool)
{
    exact->kernel_drift = NULL;
    choose_frames(exact, x, count);
    *declined = exact->split || !hk_sort_keys_in_order(&exact->sort, exact->frames[0], x, count);
    return *declined
               ? HK_OK
               : hk_merged_means(exact->frames[0], exact->sort.keys, weights, count, means, pool);
}

hk_status hk_exact_interact(hk_exact *exact, const double *x, hk_quantity quantity, hk_pool *pool)
{
    return hk_exact_interact_kernel(exact, NULL, x, quantity, pool);
}

hk_status hk_exact_interact_kernel(hk_exact *exact, hk_kernel_drift *kernel_drift, const double *x,
                                   hk_quantity quantity, hk_pool *pool)
{
    exact->kernel_drift = kernel_drift;
    if (kernel_drift)
        kernel_drift->radii.members = NULL;
    choose_frames(exact, x, exact->count);
    exact->pairs = 0;
    exact->binned.solved = false;
    if (exact->split)
        return interact_by_subsets(exact, x, quantity, pool);
    if (exact->model.dim > 1 || quantity == HK_MEAN || kernel_drift)
        return solve_subset(exact, x, exact->count, quantity, pool);

    const hk_scaling scaling = hk_scaling_for(exact->frames[0], quantity, exact->count);
    HK_TRY(hk_binned_try(&exact->binned, exact->frames[0], x, scaling, pool));
    if (exact->binned.solved) {
        exact->pairs = exact->binned.pairs;
    } else {
        HK_TRY(solve_subset(exact, x, exact->count, quantity, pool));
        hk_binned_review(&exact->binned);
    }
    return HK_OK;
}

static hk_status prepare(void *state, const double *x, hk_pool *pool)
{
    hk_exact *exact = state;
    const bool is_solved = exact->solved_for == x;
    exact->solved_for = NULL;
    return is_solved ? HK_OK : hk_exact_interact(exact, x, HK_DRIFT, pool);
}

static const double *drift(const void *state, hk_span span, double *buffer)
{
    const hk_exact *exact = state;
    if (exact->binned.solved)
        return hk_binned_results(&exact->binned, span, buffer);
    return exact->split ? exact->results + span.first
                        : subset_results(exact, span.first, span.count, buffer);
}

const hk_method hk_exact_method = {.prepare = prepare, .drift = drift};
