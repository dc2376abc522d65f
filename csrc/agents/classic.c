/* A step computes the means, tests whether any differs from its point, applies the boundary, and
 * merges the points that have met. See classic.h. */
#include "classic.h"

#include "runtime/domain.h"
#include "runtime/merge_sort.h"
#include "stepper.h"

void hk_classic_init(hk_classic *c, hk_arena *arena)
{
    c->merges = c->plain && c->model.dim == 1;
    c->x = hk_arena_take(arena, c->agents * c->model.dim, sizeof(double));
    c->means = hk_arena_take(arena, c->agents * c->model.dim, sizeof(double));
    if (!c->merges)
        return;
    c->weights = hk_arena_take(arena, c->agents, sizeof(int64_t));
    c->roots = hk_arena_take(arena, c->agents, sizeof(uint32_t));
    c->parents = hk_arena_take(arena, c->agents, sizeof(uint32_t));
    c->order = hk_arena_take(arena, c->agents, sizeof(uint32_t));
    c->indices[0] = hk_arena_take(arena, c->agents, sizeof(uint32_t));
    c->indices[1] = hk_arena_take(arena, c->agents, sizeof(uint32_t));
    c->spare = hk_arena_take(arena, c->agents, sizeof(double));
}

static bool is_sorted(const double *x, size_t count)
{
    bool descends = false;
    for (size_t i = 1; i < count; i++)
        descends |= x[i] < x[i - 1];
    return !descends;
}

/* Points never overtake each other, but they may cross the seam, or swap by a rounding error. */
static hk_status restore_order(hk_classic *c, hk_pool *pool)
{
    uint32_t *order = c->indices[0], *roots = c->indices[1];
    for (size_t i = 0; i < c->count; i++)
        order[i] = (uint32_t)i;
    HK_TRY(hk_merge_sort(c->x, order, c->indices[1], c->count, pool));
    for (size_t i = 0; i < c->count; i++) {
        c->means[i] = c->x[order[i]];
        c->spare[i] = (double)c->weights[order[i]];
        roots[i] = c->roots[order[i]];
    }
    for (size_t i = 0; i < c->count; i++) {
        c->x[i] = c->means[i];
        c->weights[i] = (int64_t)c->spare[i];
        c->roots[i] = roots[i];
    }
    return HK_OK;
}

/* Merges each run of equal points, and joins their trees. Whether two points are equal is hard to
 * predict, so the loop has no branch. */
static void merge_equal(hk_classic *c)
{
    double *x = c->x, previous = x[0];
    int64_t *weights = c->weights, weight = 0;
    uint32_t *roots = c->roots, *parents = c->parents, root = roots[0];
    size_t last = 0;
    for (size_t i = 0, count = c->count; i < count; i++) {
        const uint32_t is_new = x[i] > previous, own = roots[i];
        last += is_new;
        weight = (weight & ((int64_t)is_new - 1)) + weights[i];
        root ^= (root ^ own) & (0 - is_new);
        previous = x[i];
        parents[own] = root;
        x[last] = previous;
        weights[last] = weight;
        roots[last] = root;
    }
    c->count = last + 1;
}

hk_status hk_classic_start(hk_classic *c, const double *x, hk_pool *pool)
{
    c->count = c->agents;
    if (!c->merges) {
        memcpy(c->x, x, c->agents * c->model.dim * sizeof *x);
        return HK_OK;
    }
    HK_TRY(hk_exact_argsort(c->plain, x, c->order, c->spare, pool));
    for (size_t rank = 0; rank < c->agents; rank++) {
        c->x[rank] = x[c->order[rank]];
        c->weights[rank] = 1;
        c->roots[rank] = (uint32_t)rank;
    }
    if (!is_sorted(c->x, c->count)) /* positions with the same key may be in any order */
        HK_TRY(restore_order(c, pool));
    merge_equal(c);
    return HK_OK;
}

/* Computes the plain rule's means from the positions of all the agents. */
static hk_status plain_means(hk_classic *c, const double *x, hk_pool *pool)
{
    HK_TRY(hk_exact_interact(c->plain, x, HK_MEAN, pool));
    return hk_copy_drift((hk_interaction){&hk_exact_method, c->plain}, c->model.dim, x,
                         c->agents * c->model.dim, c->means, pool);
}

static hk_status merged_means(hk_classic *c, hk_pool *pool)
{
    bool declined;
    HK_TRY(hk_exact_merged_means(c->plain, c->x, c->weights, c->count, c->means, &declined, pool));
    if (!declined)
        return HK_OK;
    /* Give each agent its own position again, and keep one mean for each point. */
    for (size_t i = 0, agent = 0; i < c->count; i++)
        for (int64_t k = 0; k < c->weights[i]; k++)
            c->spare[agent++] = c->x[i];
    HK_TRY(plain_means(c, c->spare, pool));
    for (size_t i = 0, agent = 0; i < c->count; agent += (size_t)c->weights[i++])
        c->means[i] = c->means[agent];
    return HK_OK;
}

static hk_status weighted_means(hk_classic *c, hk_pool *pool)
{
    const size_t coordinates = c->agents * c->model.dim;
    HK_TRY(c->interaction.method->prepare(c->interaction.state, c->x, pool));
    HK_TRY(hk_copy_drift(c->interaction, c->model.dim, c->x, coordinates, c->means, pool));
    for (size_t i = 0; i < coordinates; i++)
        c->means[i] += c->x[i];
    return HK_OK;
}

double hk_classic_rounding(const hk_classic *c)
{
    const hk_model *model = &c->model;
    if (model->boundary != HK_OPEN)
        return HK_TIE_ALLOWANCE * model->length;
    const size_t coordinates = c->count * model->dim;
    double least = c->x[0], greatest = c->x[coordinates - 1];
    if (!c->merges)
        c->loops->extremes(c->x, 1, coordinates, &least, &greatest);
    const double span =
        fmin(greatest - least, HK_WIDEST_FRAME * fmax(model->length, model->radius));
    return HK_TIE_ALLOWANCE * fmax(span, fmin(model->length, fmax(-least, greatest)));
}

static bool moves_anyone(const hk_classic *c)
{
    const double rounding = hk_classic_rounding(c);
    for (size_t i = 0; i < c->count * c->model.dim; i++) {
        const double move = fabs(hk_displacement(&c->model, c->x[i], c->means[i]));
        if (move > rounding && move > HK_RELATIVE_STILLNESS * fabs(c->x[i]))
            return true;
    }
    return false;
}

/* Moves each point to its mean, which may lie just outside a closed domain. */
static void move_to_means(hk_classic *c)
{
    const hk_model model = c->model;
    const size_t coordinates = c->count * model.dim;
    double *x = c->means;
    c->means = c->x;
    c->x = x;
    if (model.boundary == HK_PERIODIC)
        for (size_t i = 0; i < coordinates; i++)
            x[i] = hk_wrapped(&model, x[i]);
    if (model.boundary == HK_REFLECTING)
        for (size_t i = 0; i < coordinates; i++)
            x[i] = x[i] < 0 ? 0 : x[i] > model.length ? model.length : x[i];
}

hk_status hk_classic_step(hk_classic *c, bool apply, bool *moves, hk_pool *pool)
{
    /* While every point is one agent, the vectorised sweep is the faster. */
    HK_TRY(!c->plain              ? weighted_means(c, pool)
           : c->count < c->agents ? merged_means(c, pool)
                                  : plain_means(c, c->x, pool));
    *moves = moves_anyone(c);
    if (!*moves || !apply)
        return HK_OK;
    move_to_means(c);
    if (c->merges) {
        if (!is_sorted(c->x, c->count))
            HK_TRY(restore_order(c, pool));
        merge_equal(c);
    }
    return HK_OK;
}

bool hk_classic_points_are_clusters(const hk_classic *c)
{
    if (!c->merges)
        return false;
    const double *x = c->x, least_gap = 2 * hk_classic_rounding(c);
    for (size_t i = 1; i < c->count; i++)
        if (x[i] - x[i - 1] <= least_gap)
            return false;
    return c->model.boundary != HK_PERIODIC || x[0] + c->model.length - x[c->count - 1] > least_gap;
}

void hk_classic_points_of_agents(hk_classic *c, ptrdiff_t *points)
{
    if (!c->merges) {
        for (size_t agent = 0; agent < c->agents; agent++)
            points[agent] = (ptrdiff_t)agent;
        return;
    }
    uint32_t *parents = c->parents, *point_of_root = c->indices[0];
    for (size_t i = 0; i < c->count; i++)
        point_of_root[c->roots[i]] = (uint32_t)i;
    for (size_t rank = 0; rank < c->agents; rank++) {
        /* A parent usually has a lower rank, so this loop has already pointed it at the root. */
        uint32_t root = parents[parents[rank]];
        while (parents[root] != root) {
            parents[root] = parents[parents[root]];
            root = parents[root];
        }
        parents[rank] = root;
        points[c->order[rank]] = (ptrdiff_t)point_of_root[root];
    }
}
