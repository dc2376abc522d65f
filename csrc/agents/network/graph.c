/* Tests each edge in turn, and joins the ends of the active ones in a union-find forest. */
#include "graph.h"

#define NODES_BETWEEN_POLLS 1024

/* Returns the root of a node's tree, and halves the path to it. */
static uint32_t root_of(uint32_t *parents, uint32_t node)
{
    while (parents[node] != node) {
        parents[node] = parents[parents[node]];
        node = parents[node];
    }
    return node;
}

/* Joins two nodes' trees. The lesser root is kept, so a parent never comes after its child. */
static void join(uint32_t *parents, uint32_t a, uint32_t b)
{
    a = root_of(parents, a);
    b = root_of(parents, b);
    parents[hk_max(a, b)] = (uint32_t)hk_min(a, b);
}

/* Tests one node's edges. It is inlined so that `dim` is a compile-time constant. */
HK_INLINE void test_edges(size_t dim, const hk_graph *graph, const hk_link_rule *rule,
                          const double *x, uint32_t node, hk_active_links *found)
{
    const double *own = x + node * dim, radius = rule->model.radius;
    const double lap = rule->model.boundary == HK_PERIODIC ? rule->model.length : INFINITY;
    double magnitude = 0;
    for (size_t axis = 0; axis < dim; axis++)
        magnitude += fabs(own[axis]);
    const double cutoff = radius + hk_link_allowance(rule, radius, magnitude);
    const size_t last = (size_t)graph->indptr[graph->count] - 1;
    uint64_t count = 0;
    for (size_t k = (size_t)graph->indptr[node]; k < (size_t)graph->indptr[node + 1]; k++) {
        HK_PREFETCH(x, dim * graph->indices[hk_min(k + HK_EDGES_AHEAD, last)], HK_L1);
        double square = 0;
        for (size_t axis = 0; axis < dim; axis++) {
            const double direct = fabs(x[graph->indices[k] * dim + axis] - own[axis]);
            const double gap = direct < lap - direct ? direct : lap - direct;
            square += gap * gap;
        }
        const bool is_active = square <= cutoff * cutoff;
        count += is_active;
        if (found->flags)
            found->flags[k] = is_active;
        if (found->leaders && (!graph->is_symmetric || graph->indices[k] < node) && is_active)
            join(found->leaders, node, graph->indices[k]);
    }
    found->count += count;
}

hk_status hk_find_active_links(const hk_graph *graph, hk_link_rule rule, const double *x,
                               hk_active_links *found, const hk_pool *pool)
{
    uint32_t *leaders = found->leaders;
    found->count = 0;
    for (uint32_t node = 0; leaders && node < graph->count; node++)
        leaders[node] = node;
    for (uint32_t node = 0; node < graph->count; node++) {
        if (node % NODES_BETWEEN_POLLS == 0)
            HK_TRY(hk_pool_poll(pool));
        if (rule.model.dim == 1)
            test_edges(1, graph, &rule, x, node, found);
        else
            test_edges(rule.model.dim, graph, &rule, x, node, found);
    }
    for (uint32_t node = 0; leaders && node < graph->count; node++)
        leaders[node] = leaders[leaders[node]];
    return HK_OK;
}
