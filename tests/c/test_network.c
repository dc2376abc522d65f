/* Tests the method for networks against plain sums over the edges, and against the portable loops
 * on one thread for equal bits. */
#include "agents/network/network.h"
#include "support.h"

/* The influence is 3/2 up to half the radius, and then falls linearly to 0. */
static const hk_piece pieces[] = {
    {.low = 0, .high = 0.5, .influence = {.terms = {0.75}}},
    {.low = 0.5, .high = 1, .influence = {.degree = 1, .terms = {0.375, -0.375}}},
};
static const hk_kernel tapered = {.count = 2, .pieces = pieces, .size = 2, .at_zero = 1.5};
static const hk_kernel plain = {.count = 1, .is_steps = true, .size = 2, .at_zero = 1};

static void find_network_drift(hk_network network, const hk_graph *graph, size_t threads,
                               const double *x, double *drift)
{
    hk_arena arena = {0};
    hk_pool pool;
    hk_network_init(&network, graph, &arena);
    arena = (hk_arena){memset(malloc(arena.used), 0xA5, arena.used), 0};
    hk_network_init(&network, graph, &arena);
    hk_pool_start(&pool, threads, NULL, NULL);
    const size_t dim = network.rule.model.dim;
    hk_network_method.prepare(&network, x, &pool);
    hk_copy_drift((hk_interaction){&hk_network_method, &network}, dim, x, graph->count * dim, drift,
                  &pool);
    hk_pool_stop(&pool);
    free(arena.base);
}

/* Returns the distance from agent i to agent j, and gives their gap along each axis. */
static double distance_between(hk_model model, const double *x, size_t i, size_t j, double *gaps)
{
    double square = 0;
    for (size_t axis = 0; axis < model.dim; axis++) {
        gaps[axis] = x[j * model.dim + axis] - x[i * model.dim + axis];
        if (model.boundary == HK_PERIODIC)
            gaps[axis] -= model.length * rint(gaps[axis] / model.length);
        square += gaps[axis] * gaps[axis];
    }
    return sqrt(square);
}

static double largest_error(const hk_network *network, const hk_graph *graph, const double *x,
                            const double *drift)
{
    const hk_model model = network->rule.model;
    double error = 0;
    for (size_t i = 0; i < graph->count; i++) {
        double forces[3] = {0}, gaps[3], total = 1, near = network->kernel.at_zero;
        for (int64_t k = graph->indptr[i]; k < graph->indptr[i + 1]; k++) {
            const double s = distance_between(model, x, i, graph->indices[k], gaps) /
                             (network->radii ? network->radii[i] : model.radius);
            const double influence = network->kernel.is_steps ? 1 : fmin(1.5, 3 * (1 - s));
            const double weight = graph->weights ? graph->weights[k] : 1;
            total += weight;
            near += s <= 1 ? weight * influence : 0;
            for (size_t axis = 0; s <= 1 && axis < model.dim; axis++)
                forces[axis] += weight * influence * gaps[axis];
        }
        for (size_t axis = 0; axis < model.dim; axis++) {
            const double miss = fabs(drift[i * model.dim + axis] -
                                     forces[axis] / (network->is_local ? near : total));
            error = miss <= error ? error : miss > error ? miss : HUGE_VAL; /* for a NaN */
        }
    }
    return error;
}

static void check_active_links(const hk_graph *graph, hk_link_rule rule, const double *x)
{
    hk_active_links found = {.flags = malloc((size_t)graph->indptr[graph->count] + 1),
                             .leaders = malloc(graph->count * sizeof(uint32_t))};
    hk_pool pool;
    hk_pool_start(&pool, 1, NULL, NULL);
    hk_find_active_links(graph, rule, x, &found, &pool);
    hk_pool_stop(&pool);
    size_t wrong = 0, count = 0;
    for (size_t i = 0; i < graph->count; i++)
        for (int64_t k = graph->indptr[i]; k < graph->indptr[i + 1]; k++) {
            const size_t j = graph->indices[k];
            double gaps[3];
            const bool is_active = distance_between(rule.model, x, i, j, gaps) <= rule.model.radius;
            count += is_active;
            wrong +=
                is_active != found.flags[k] || (is_active && found.leaders[i] != found.leaders[j]);
        }
    CHECK(wrong == 0 && count == found.count, "%zu active links are wrong", wrong);
    free(found.flags);
    free(found.leaders);
}

/* The bits of `variant` switch on weights, the kernel, local normalization and radii. */
static void test_case(const hk_loops *loops, size_t n, size_t dim, unsigned variant)
{
    uint64_t state = n + variant;
    const double length = dim == 2 ? 2.5 : 4;
    int64_t *indptr = calloc(n + 1, sizeof *indptr);
    for (size_t i = 0; i < n; i++) /* some nodes are hubs or nearly so, and some are isolated */
        indptr[i + 1] = indptr[i] + (int64_t)(n == 1        ? 0
                                              : i % 97 == 1 ? 60 + 12 * uniform(&state)
                                                            : 7 * uniform(&state));
    const size_t edges = (size_t)indptr[n];
    uint32_t *indices = malloc(edges * sizeof *indices + 1);
    double *weights = malloc(edges * sizeof *weights + 1), *radii = malloc(n * sizeof *radii);
    double *x = malloc(n * dim * sizeof *x), *drift = malloc(2 * n * dim * sizeof *drift);
    for (size_t i = 0; i < n; i++) {
        radii[i] = 0.1 + uniform(&state);
        for (size_t axis = 0; axis < dim; axis++)
            x[i * dim + axis] = length * uniform(&state);
        for (int64_t k = indptr[i]; k < indptr[i + 1]; k++) {
            indices[k] = (uint32_t)((i + 1 + (size_t)(uniform(&state) * (double)(n - 1))) % n);
            weights[k] = 3 * uniform(&state);
        }
    }
    const hk_graph graph = {n, indptr, indices, variant & 1 ? weights : NULL, false};
    hk_network network = {
        .loops = loops,
        .rule = {{0.9, length, (hk_boundary)((n + variant) % 3), dim}, HK_TIE_ALLOWANCE},
        .kernel = variant & 2 ? tapered : plain,
        .is_local = variant & 4,
        .radii = variant & 8 ? radii : NULL,
    };
    find_network_drift(network, &graph, 3, x, drift);
    const double error = largest_error(&network, &graph, x, drift);
    CHECK(error < 1e-14, "network of %zu in %zu-D, variant %u: error %g", n, dim, variant, error);
    network.loops = &hk_loops_portable;
    find_network_drift(network, &graph, 1, x, drift + n * dim);
    CHECK(memcmp(drift, drift + n * dim, n * dim * sizeof *drift) == 0,
          "network of %zu in %zu-D, variant %u: the bits differ", n, dim, variant);
    check_active_links(&graph, network.rule, x);
    void *arrays[] = {indptr, indices, weights, radii, x, drift};
    for (size_t k = 0; k < COUNT(arrays); k++)
        free(arrays[k]);
}

void test_network(const hk_loops *loops)
{
    const size_t sizes[] = {1, 2, 9, 1030};
    for (size_t dim = 1; dim <= 3; dim++)
        for (unsigned variant = 0; variant < 16; variant++)
            for (size_t k = 0; k < COUNT(sizes); k++)
                test_case(loops, sizes[k], dim, variant);
    test_case(loops, 140000, 1, 0); /* large enough for prefetching and for several tasks */
    test_case(loops, 45000, 3, 15);
}
