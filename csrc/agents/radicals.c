#include "radicals.h"

/* The agents within reach of one radical. */
typedef struct {
    size_t count;
    uint32_t agents[HK_BATCH];
    double distances[HK_BATCH], gaps[HK_BATCH]; /* the gaps by agent and axis, for all */
} listeners;

HK_INLINE double radius_of(const hk_audience *a, size_t agent)
{
    return a->radii ? a->radii[agent] : a->model.radius;
}

/* Inlined so that `dim` is a constant. */
HK_INLINE void find_listeners(listeners *restrict l, size_t dim, const hk_audience *a,
                              const double *at)
{
    const double length = a->model.length;
    const double half_way = a->model.boundary == HK_PERIODIC ? length / 2 + a->allowance : INFINITY;
    double squares[HK_BATCH];
    for (size_t i = 0; i < a->count; i++) {
        double square = 0;
        HK_UNROLL
        for (size_t axis = 0; axis < dim; axis++) {
            double gap = at[axis] - a->x[i * dim + axis];
            gap += (gap < -half_way ? length : 0) - (gap > half_way ? length : 0);
            l->gaps[i * dim + axis] = gap;
            square += gap * gap;
        }
        squares[i] = square;
    }
    size_t count = 0;
    for (size_t i = 0; i < a->count; i++) {
        const double reach = radius_of(a, i) + a->allowance;
        l->agents[count] = (uint32_t)i;
        l->distances[count] = squares[i];
        count += squares[i] <= reach * reach;
    }
    for (size_t k = 0; k < count; k++)
        l->distances[k] = sqrt(l->distances[k]);
    l->count = count;
}

/* Serves the listeners who are within a piece, and leaves the rest. */
static void add_piece(listeners *l, const hk_audience *a, const hk_piece *piece, double mass,
                      double *pulls, double *weights)
{
    const bool is_singular = a->kernel->is_singular;
    const hk_polynomial *p = is_singular ? &piece->force : &piece->influence;
    const size_t dim = a->model.dim;
    _Alignas(HK_CACHE_LINE) double s[HK_BATCH], values[HK_PADDED(HK_BATCH)];
    uint32_t agents[HK_BATCH];
    size_t count = 0, left = 0;
    for (size_t k = 0; k < l->count; k++) {
        const double radius = radius_of(a, l->agents[k]), distance = l->distances[k];
        const double slack = (piece->high - piece->low) * radius * 0x1p-10;
        const bool is_within =
            distance <=
            piece->high * radius + (p->degree && slack < a->allowance ? slack : a->allowance);
        agents[count] = l->agents[left] = l->agents[k];
        l->distances[left] = distance;
        s[count] = radius > 0 ? distance / radius : 0;
        count += is_within;
        left += !is_within;
    }
    l->count = left;
    for (size_t k = 0; k < count; k++)
        values[k] =
            p->degree ? (2 * s[k] - (piece->low + piece->high)) / (piece->high - piece->low) : 0;
    memset(values + count, 0, HK_PADDED(0) * sizeof *values);
    a->loops->evaluate(p->terms, p->degree, values, count, values);
    for (size_t k = 0; k < count; k++) {
        const double influence = !is_singular ? values[k] : s[k] > 0 ? values[k] / s[k] : 0;
        const double weight = mass * a->kernel->size * influence;
        for (size_t i = agents[k] * dim; i < (agents[k] + 1) * dim; i++)
            pulls[i] += weight * l->gaps[i];
        if (weights)
            weights[agents[k]] += weight;
    }
}

void hk_radicals_add(const hk_radicals *radicals, const hk_audience *a, double *pulls,
                     double *weights)
{
    if (radicals->segments.all) {
        a->loops->add_segments(&radicals->segments, a->x, a->count, pulls, weights);
        return;
    }
    listeners l;
    l.count = 0;
    for (size_t radical = 0; radical < radicals->count; radical++) {
        HK_UNROLL
        for (size_t dim = 1; dim <= 3; dim++)
            if (dim == a->model.dim)
                find_listeners(&l, dim, a, radicals->at + radical * dim);
        for (size_t k = 0; k < a->kernel->count && l.count > 0; k++)
            add_piece(&l, a, a->kernel->pieces + k, radicals->mass[radical], pulls, weights);
    }
}
