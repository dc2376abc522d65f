/* Without a table of segments, each radical is compared directly with each agent of a batch. The
 * agents in range are collected, and the kernel is evaluated for them one piece at a time. */
#include "radicals.h"

/* The agents of a batch that have one radical within their radius. */
typedef struct {
    size_t count;
    uint32_t agents[HK_BATCH];
    double distances[HK_BATCH];
    double gaps[HK_BATCH]; /* by agent and axis, for the whole batch */
} nearby_agents;

HK_INLINE double radius_of(const hk_agent_batch *batch, size_t agent)
{
    return batch->radii ? batch->radii[agent] : batch->model.radius;
}

/* Finds the agents in range of the radical at `at`. It is inlined so that `dim` is a compile-time
 * constant. */
HK_INLINE void find_nearby(nearby_agents *restrict nearby, size_t dim, const hk_agent_batch *batch,
                           const double *at)
{
    const double length = batch->model.length;
    const double half_way =
        batch->model.boundary == HK_PERIODIC ? length / 2 + batch->allowance : INFINITY;
    double squares[HK_BATCH];
    for (size_t i = 0; i < batch->count; i++) {
        double square = 0;
        HK_UNROLL
        for (size_t axis = 0; axis < dim; axis++) {
            double gap = at[axis] - batch->x[i * dim + axis];
            gap += (gap < -half_way ? length : 0) - (gap > half_way ? length : 0);
            nearby->gaps[i * dim + axis] = gap;
            square += gap * gap;
        }
        squares[i] = square;
    }
    size_t count = 0;
    for (size_t i = 0; i < batch->count; i++) {
        const double cutoff = radius_of(batch, i) + batch->allowance;
        nearby->agents[count] = (uint32_t)i;
        nearby->distances[count] = squares[i];
        count += squares[i] <= cutoff * cutoff;
    }
    for (size_t k = 0; k < count; k++)
        nearby->distances[k] = sqrt(nearby->distances[k]);
    nearby->count = count;
}

/* Adds the radical's force to the nearby agents that lie within one piece of the kernel, and
 * removes them from the list. */
static void add_piece(nearby_agents *nearby, const hk_agent_batch *batch, const hk_piece *piece,
                      double mass, double *forces, double *weights)
{
    const bool is_singular = batch->kernel->is_singular;
    const hk_polynomial *p = is_singular ? &piece->force : &piece->influence;
    const size_t dim = batch->model.dim;
    _Alignas(HK_CACHE_LINE) double s[HK_BATCH], values[HK_PADDED(HK_BATCH)];
    uint32_t agents[HK_BATCH];
    size_t count = 0, left = 0;
    for (size_t k = 0; k < nearby->count; k++) {
        const double radius = radius_of(batch, nearby->agents[k]), distance = nearby->distances[k];
        const double slack = (piece->high - piece->low) * radius * 0x1p-10;
        /* A polynomial piece limits the allowance for ties, as in hk_piece_cutoff. */
        const bool is_within =
            distance <= piece->high * radius +
                            (p->degree && slack < batch->allowance ? slack : batch->allowance);
        /* Write the agent to both lists, and keep it in one of them, so as not to branch. */
        const uint32_t agent = nearby->agents[k];
        nearby->agents[left] = agent;
        agents[count] = agent;
        nearby->distances[left] = distance;
        s[count] = radius > 0 ? distance / radius : 0;
        count += is_within;
        left += !is_within;
    }
    nearby->count = left;
    for (size_t k = 0; k < count; k++)
        /* Map s onto the polynomial's variable, which runs from -1 to 1 across the piece. */
        values[k] =
            p->degree ? (2 * s[k] - (piece->low + piece->high)) / (piece->high - piece->low) : 0;
    memset(values + count, 0, HK_PADDED(0) * sizeof *values);
    batch->loops->evaluate(p->terms, p->degree, values, count, values);
    for (size_t k = 0; k < count; k++) {
        const double influence = !is_singular ? values[k] : s[k] > 0 ? values[k] / s[k] : 0;
        const double weight = mass * batch->kernel->size * influence;
        for (size_t i = agents[k] * dim; i < (agents[k] + 1) * dim; i++)
            forces[i] += weight * nearby->gaps[i];
        if (weights)
            weights[agents[k]] += weight;
    }
}

void hk_radicals_add(const hk_radicals *radicals, const hk_agent_batch *batch, double *forces,
                     double *weights)
{
    if (radicals->segments.all) {
        batch->loops->add_segments(&radicals->segments, batch->x, batch->count, forces, weights);
        return;
    }
    nearby_agents nearby;
    nearby.count = 0;
    for (size_t radical = 0; radical < radicals->count; radical++) {
        HK_UNROLL
        for (size_t dim = 1; dim <= 3; dim++)
            if (dim == batch->model.dim)
                find_nearby(&nearby, dim, batch, radicals->at + radical * dim);
        for (size_t k = 0; k < batch->kernel->count && nearby.count > 0; k++)
            add_piece(&nearby, batch, batch->kernel->pieces + k, radicals->mass[radical], forces,
                      weights);
    }
}
