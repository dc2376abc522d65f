/* What the rules share: the random numbers of a batch of updates, jumps, and gaps. */
#ifndef HK_UPDATES_H
#define HK_UPDATES_H

#include "rules.h"

/* Consecutive updates of one step. `first` is a multiple of HK_BATCH. */
typedef struct {
    size_t first, count;
    _Alignas(HK_CACHE_LINE) uint32_t agents[HK_BATCH];
    uint32_t partners[HK_BATCH];
    /* These are uniform on [0, 1). A choice below the jump probability means a jump. */
    double choices[HK_BATCH], jumps[3][HK_BATCH];
} hk_updates;

/* Draws each agent below `agents`, and each partner below `partners`. A bound of 0 draws nothing.
 */
void hk_draw_indices(const hk_rule *rule, uint32_t agents, uint32_t partners, hk_updates *updates);

/* Draws each agent as an entry of the network, with a chance in proportion to its weight. */
void hk_draw_weighted_edges(const hk_rule *rule, size_t edges, hk_updates *updates);

/* Draws the choices and, if there can be any, the jumps. */
void hk_draw_choices(const hk_rule *rule, hk_updates *updates);

void hk_deffuant_step(const hk_rule *rule);
hk_status hk_asynchronous_step(hk_rule *rule, const hk_pool *pool);

/* Applies the boundary condition. */
HK_INLINE double hk_confined(const hk_model *model, double x)
{
    if (HK_UNLIKELY((x < 0 || x >= model->length) && model->boundary != HK_OPEN)) {
        double folded = x; /* a copy, so that x itself can stay in a register */
        hk_fold_into_domain(model, &folded, &(float){0});
        return folded;
    }
    return x;
}

/* Makes the agent at x take the jump of update k. */
HK_INLINE void hk_jump(const hk_rule *rule, size_t dim, const hk_updates *updates, size_t k,
                       double *x)
{
    const hk_model *model = &rule->link.model;
    for (size_t axis = 0; axis < dim; axis++) {
        const double u = updates->jumps[axis][k], size = rule->jump_size;
        x[axis] = hk_confined(model, size > 0 ? x[axis] + size * (2 * u - 1) : u * model->length);
    }
}

HK_INLINE double hk_own_radius(const hk_rule *rule, size_t agent)
{
    return rule->radii ? rule->radii[agent] : rule->link.model.radius;
}

/* Returns the radius of an agent at x, with its allowance for ties. */
HK_INLINE double hk_reach(const hk_rule *rule, size_t dim, double radius, const double *x)
{
    double magnitude = 0;
    for (size_t axis = 0; axis < dim; axis++)
        magnitude += fabs(x[axis]);
    return radius + hk_link_allowance(&rule->link, radius, magnitude);
}

/* Takes a gap the short way round a periodic domain. Tables stand in for branches here, which the
 * CPU could not predict. */
typedef struct {
    double half_way, laps[3];
} hk_wrapping;

HK_INLINE hk_wrapping hk_wrapping_of(const hk_rule *rule)
{
    const double lap = rule->link.model.boundary == HK_PERIODIC ? rule->link.model.length : 0;
    return (hk_wrapping){hk_half_way(&rule->link), {-lap, 0, lap}};
}

HK_INLINE double hk_shortest(const hk_wrapping *wrapping, double gap)
{
    return gap - wrapping->laps[(gap > wrapping->half_way) + (gap >= -wrapping->half_way)];
}

/* Finds the gap along each axis, and returns the square of the distance. */
HK_INLINE double hk_gaps(const hk_wrapping *wrapping, size_t dim, const double *from,
                         const double *to, double *gaps)
{
    double square = 0;
    for (size_t axis = 0; axis < dim; axis++) {
        gaps[axis] = hk_shortest(wrapping, to[axis] - from[axis]);
        square += gaps[axis] * gaps[axis];
    }
    return square;
}

#endif
