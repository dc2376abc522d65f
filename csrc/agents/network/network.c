/* Builds the slices that loops/network/slices.h describes, and shares them out among threads. */
#include "network.h"

/* Nodes are sorted by degree only within windows of this many, so that a window's own positions and
 * drifts stay in the L1 cache. */
#define WINDOW 1024

/* A node with at least this many neighbours is a hub. Results depend on it in their last bits. */
#define HUB_DEGREE 64

#define ENTRIES_PER_TASK 65536

/* With more coordinates than this, the positions outgrow the L2 cache, and prefetching pays. */
#define MOST_COORDINATES_CACHED 65536

/* The slices while they are being laid out. The arrays are NULL while they are only counted. */
typedef struct {
    hk_slice *slices;
    uint32_t *neighbours;
    double *edge_weights, *strengths;
    size_t slice_count, entry_count;
} layout;

static size_t degree_of(const hk_graph *graph, size_t node)
{
    return (size_t)(graph->indptr[node + 1] - graph->indptr[node]);
}

/* Sorts a window's nodes by falling degree, with the hubs first in any order, by counting. */
static void sort_by_degree(const hk_graph *graph, size_t first, size_t count, uint32_t *nodes)
{
    size_t starts[HUB_DEGREE + 2] = {0};
    for (size_t node = first; node < first + count; node++)
        starts[HUB_DEGREE - hk_min(degree_of(graph, node), HUB_DEGREE) + 1]++;
    for (size_t k = 0; k <= HUB_DEGREE; k++)
        starts[k + 1] += starts[k];
    for (size_t node = first; node < first + count; node++)
        nodes[starts[HUB_DEGREE - hk_min(degree_of(graph, node), HUB_DEGREE)]++] = (uint32_t)node;
}

/* Copies the edges of one lane's node into the slice, and pads them. */
static void fill_lane(const layout *to, const hk_graph *graph, hk_slice *slice, size_t lane)
{
    const uint32_t node = slice->nodes[lane];
    const size_t end = (size_t)graph->indptr[node + 1], stride = slice->is_hub ? HK_SLICE : 1;
    size_t edge = (size_t)graph->indptr[node] + (slice->is_hub ? lane : 0);
    double strength = 0;
    for (size_t column = 0; column < slice->columns; column++, edge += stride) {
        const size_t entry = slice->first + column * HK_SLICE + lane;
        to->neighbours[entry] = edge < end ? graph->indices[edge] : node;
        if (edge >= end)
            slice->padding[lane]++;
        if (graph->weights) {
            to->edge_weights[entry] = edge < end ? graph->weights[edge] : 0;
            strength += to->edge_weights[entry];
        }
    }
    if (graph->weights)
        to->strengths[to->slice_count * HK_SLICE + lane] = strength;
}

/* Makes one slice from the first of `count` sorted nodes, and returns how many of them it took. */
static size_t add_slice(layout *to, const hk_graph *graph, const uint32_t *nodes, size_t count,
                        size_t upcoming)
{
    const size_t degree = degree_of(graph, nodes[0]);
    const bool is_hub = degree >= HUB_DEGREE;
    const size_t taken = is_hub ? 1 : hk_min(count, HK_SLICE);
    const size_t columns = is_hub ? hk_ceil_div(degree, HK_SLICE) : degree;
    if (to->slices) {
        hk_slice *slice = to->slices + to->slice_count;
        *slice = (hk_slice){.first = to->entry_count,
                            .columns = (uint32_t)columns,
                            .upcoming = (uint32_t)upcoming,
                            .is_hub = is_hub};
        for (size_t lane = 0; lane < HK_SLICE; lane++) {
            slice->nodes[lane] = nodes[hk_min(lane, taken - 1)];
            fill_lane(to, graph, slice, lane);
        }
    }
    to->slice_count++;
    to->entry_count += columns * HK_SLICE;
    return taken;
}

static void lay_out(layout *to, const hk_graph *graph)
{
    for (size_t first = 0; first < graph->count; first += WINDOW) {
        const size_t count = hk_min(WINDOW, graph->count - first);
        uint32_t nodes[WINDOW];
        sort_by_degree(graph, first, count, nodes);
        for (size_t k = 0; k < count;)
            k += add_slice(to, graph, nodes + k, count - k, first + WINDOW + k);
    }
}

void hk_network_init(hk_network *network, const hk_graph *graph, hk_arena *arena)
{
    layout size = {0}, to = {0};
    lay_out(&size, graph);
    to.slices = hk_arena_take(arena, size.slice_count, sizeof(hk_slice));
    to.neighbours = hk_arena_take(arena, size.entry_count + HK_EDGES_AHEAD, sizeof(uint32_t));
    if (graph->weights) {
        to.edge_weights = hk_arena_take(arena, size.entry_count, sizeof(double));
        to.strengths = hk_arena_take(arena, size.slice_count * HK_SLICE, sizeof(double));
    }
    if (to.slices) {
        lay_out(&to, graph);
        memset(to.neighbours + to.entry_count, 0, HK_EDGES_AHEAD * sizeof(uint32_t));
    }

    const hk_kernel *kernel = &network->kernel;
    const bool is_plain = kernel->is_steps && kernel->count == 1 && kernel->at_zero == 1;
    const size_t coordinates = graph->count * network->rule.model.dim;
    network->sums = (hk_edge_sums){
        .rule = network->rule,
        .slices = to.slices,
        .neighbours = to.neighbours,
        .edge_weights = to.edge_weights,
        .strengths = to.strengths,
        .kernel = is_plain ? NULL : kernel,
        .radii = network->radii,
        .is_local = network->is_local,
        .prefetches = coordinates > MOST_COORDINATES_CACHED,
        .drift = hk_arena_take(arena, coordinates, sizeof(double)),
    };
    if (network->is_local && network->radicals.count > 0)
        network->sums.local_divisors = hk_arena_take(arena, graph->count, sizeof(double));
    const size_t tasks = hk_ceil_div(size.entry_count + graph->count, ENTRIES_PER_TASK);
    network->slice_count = size.slice_count;
    network->slices_per_task = hk_ceil_div(size.slice_count, tasks);
}

static void sum_task(void *state, hk_task task)
{
    const hk_network *network = state;
    const size_t first = task.index * network->slices_per_task;
    const hk_range slices = {first, hk_min(first + network->slices_per_task, network->slice_count)};
    network->loops->sum_edges(&network->sums, slices);
}

static hk_status prepare(void *state, const double *x, hk_pool *pool)
{
    hk_network *network = state;
    network->sums.x = x;
    const size_t tasks = hk_ceil_div(network->slice_count, network->slices_per_task);
    return hk_pool_run(pool, tasks, sum_task, network);
}

static const double *drift(const void *state, hk_span span, double *buffer)
{
    const hk_network *network = state;
    const double *from_agents = network->sums.drift + span.first;
    if (network->radicals.count == 0)
        return from_agents;

    const size_t dim = network->rule.model.dim, first = span.first / dim;
    const hk_agent_batch batch = {
        .loops = network->loops,
        .model = network->rule.model,
        .kernel = &network->kernel,
        .allowance = network->rule.tie * network->rule.model.length,
        .x = span.x,
        .radii = network->radii ? network->radii + first : NULL,
        .count = span.count / dim,
    };
    double divisors[HK_BATCH];
    memcpy(buffer, from_agents, span.count * sizeof *buffer);
    if (network->is_local)
        memcpy(divisors, network->sums.local_divisors + first, batch.count * sizeof *divisors);
    hk_radicals_add(&network->radicals, &batch, buffer, network->is_local ? divisors : NULL);
    for (size_t i = 0; network->is_local && i < batch.count; i++)
        for (size_t axis = 0; axis < dim; axis++)
            buffer[i * dim + axis] /= divisors[i];
    return buffer;
}

const hk_method hk_network_method = {.prepare = prepare, .drift = drift};
