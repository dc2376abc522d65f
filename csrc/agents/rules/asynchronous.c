/* The asynchronous Hegselmann-Krause rule: one agent at a time moves to its neighbours' mean.
 *
 * On a line, a tree gives that mean in logarithmic time. Otherwise every possible neighbour is
 * visited, always in the same order. */
#include "updates.h"

#define UPDATES_AHEAD 4

/* With more agents than this, the tree outgrows the L2 cache, and prefetching pays. */
#define MOST_AGENTS_CACHED 16384

/* The number of neighbours that may be visited between two checks for an interrupt. */
#define VISITS_PER_POLL 65536

/* An agent's neighbours, itself included: their total weight, and their weighted gaps. */
typedef struct {
    double weight, pull[3];
} neighbourhood;

/* One agent's view of the others. */
typedef struct {
    hk_wrapping wrapping;
    const double *x;
    double reach;
} viewpoint;

HK_INLINE void add_if_near(const viewpoint *from, size_t dim, const double *other, double weight,
                           neighbourhood *sums)
{
    double gaps[3];
    const double square = hk_gaps(&from->wrapping, dim, from->x, other, gaps);
    const double counted = weight * (double)(square <= from->reach * from->reach);
    sums->weight += counted;
    for (size_t axis = 0; axis < dim; axis++)
        sums->pull[axis] += counted * gaps[axis];
}

/* Adds the agents in (low, high], whose gaps are measured from the key `origin`. */
static void add_interval(const hk_line_tree *tree, double low, double high, uint64_t origin,
                         hk_totals *sums)
{
    const hk_totals end = hk_line_tree_below(tree, high), start = hk_line_tree_below(tree, low);
    sums->count += end.count - start.count;
    sums->sum += end.sum - start.sum - (end.count - start.count) * origin;
}

static neighbourhood on_a_line(const hk_rule *rule, const viewpoint *from)
{
    const hk_line_tree *tree = &rule->tree;
    const double x = *from->x, reach = from->reach, length = rule->link.model.length;
    const bool is_periodic = rule->link.model.boundary == HK_PERIODIC;
    const double direct =
        is_periodic && reach > from->wrapping.half_way ? from->wrapping.half_way : reach;
    const uint64_t key = hk_line_tree_key(tree, x);
    hk_totals sums = {0, 0};
    add_interval(tree, x - direct, x + direct, key, &sums);
    if (is_periodic && x + reach >= length)
        add_interval(tree, -length, fmin(x + reach - length, x - direct),
                     key - hk_line_tree_key(tree, length), &sums);
    if (is_periodic && x < reach)
        add_interval(tree, fmax(x - reach + length, x + direct), length,
                     key + hk_line_tree_key(tree, length), &sums);
    /* An interval of no width leaves out even the agent itself. */
    const double weight = (double)(int64_t)hk_max(sums.count, 1);
    return (neighbourhood){weight, {(double)(int64_t)sums.sum / tree->keys_per_unit}};
}

/* Returns the total weight of everyone that the agent could listen to, itself included. */
HK_INLINE double add_edges(const hk_rule *rule, size_t dim, size_t agent, const viewpoint *from,
                           neighbourhood *sums)
{
    const hk_graph *graph = &rule->graph;
    double total = sums->weight = 1;
    for (int64_t edge = graph->indptr[agent]; edge < graph->indptr[agent + 1]; edge++) {
        const double weight = graph->weights ? graph->weights[edge] : 1;
        add_if_near(from, dim, rule->x + graph->indices[edge] * dim, weight, sums);
        total += weight;
    }
    return total;
}

HK_INLINE void move_to_mean(const hk_rule *rule, size_t dim, size_t agent)
{
    double *x = rule->x + agent * dim, everyone = (double)(int64_t)rule->count;
    const viewpoint from = {hk_wrapping_of(rule), x,
                            hk_reach(rule, dim, hk_own_radius(rule, agent), x)};
    neighbourhood sums = {0};
    if (rule->graph.indptr)
        everyone = add_edges(rule, dim, agent, &from, &sums);
    else if (dim == 1)
        sums = on_a_line(rule, &from);
    else
        for (size_t other = 0; other < rule->count; other++)
            add_if_near(&from, dim, rule->x + other * dim, 1, &sums);
    for (size_t k = 0; k < rule->radical_count; k++)
        add_if_near(&from, dim, rule->radical_at + k * dim, rule->radical_mass[k] * everyone,
                    &sums);
    for (size_t axis = 0; axis < dim; axis++)
        x[axis] = hk_confined(&rule->link.model, x[axis] + sums.pull[axis] / sums.weight);
}

/* Prefetches in three stages, each of which reads what the one before has fetched. */
static void prefetch_updates(const hk_rule *rule, const hk_updates *updates, size_t k)
{
    const hk_line_tree *tree = &rule->tree;
    if (k + 3 * UPDATES_AHEAD >= updates->count)
        return;
    const uint32_t far = updates->agents[k + 3 * UPDATES_AHEAD];
    HK_PREFETCH(rule->x, far, HK_L1);
    HK_PREFETCH(tree->members, far, HK_L1);

    const uint32_t next = updates->agents[k + 2 * UPDATES_AHEAD];
    const hk_member *member = tree->members + next;
    for (int side = -1; side <= 1; side++)
        hk_line_tree_prefetch_bin(tree, member->x + side * hk_own_radius(rule, next));
    HK_PREFETCH(tree->members, member->next < rule->count ? member->next : 0, HK_L1);
    HK_PREFETCH(tree->members, member->previous < rule->count ? member->previous : 0, HK_L1);

    const uint32_t soon = updates->agents[k + UPDATES_AHEAD];
    for (int side = -1; side <= 1; side += 2)
        hk_line_tree_prefetch_members(tree, rule->x[soon] + side * hk_own_radius(rule, soon));
}

static void build_tree(hk_rule *rule)
{
    double least, greatest;
    rule->loops->extremes(rule->x, 1, rule->count, &least, &greatest);
    /* Far from the origin the allowance for ties grows, and jumps may take an agent further. */
    const double furthest =
        fmax(-least, greatest) + rule->link.model.length + 1024 * rule->jump_size;
    hk_line_tree_build(&rule->tree, rule->x, hk_reach(rule, 1, rule->longest, &furthest));
}

hk_status hk_asynchronous_step(hk_rule *rule, const hk_pool *pool)
{
    const size_t dim = rule->link.model.dim, bytes = rule->count * dim * sizeof *rule->x;
    const bool has_tree = rule->tree.members != NULL;
    const size_t visits = rule->radical_count + (has_tree || rule->graph.indptr ? 64 : rule->count);
    memcpy(rule->scratch, rule->x, bytes);
    if (has_tree)
        build_tree(rule);

    hk_updates updates;
    size_t unpolled = 0;
    for (updates.first = 0; updates.first < rule->count; updates.first += HK_BATCH) {
        updates.count = hk_min(HK_BATCH, rule->count - updates.first);
        hk_draw_indices(rule, (uint32_t)rule->count, 0, &updates);
        if (rule->jump_probability > 0)
            hk_draw_choices(rule, &updates);
        for (size_t k = 0; k < updates.count; k++) {
            const uint32_t agent = updates.agents[k];
            if (has_tree && rule->count > MOST_AGENTS_CACHED)
                prefetch_updates(rule, &updates, k);
            if (rule->jump_probability > 0 && updates.choices[k] < rule->jump_probability)
                hk_jump(rule, dim, &updates, k, rule->x + agent * dim);
            else if (dim == 1)
                move_to_mean(rule, 1, agent);
            else if (dim == 2)
                move_to_mean(rule, 2, agent);
            else
                move_to_mean(rule, 3, agent);
            if (has_tree)
                hk_line_tree_move(&rule->tree, agent, rule->x[agent]);
            if ((unpolled += visits) < VISITS_PER_POLL)
                continue;
            unpolled = 0;
            if (hk_pool_poll(pool) != HK_OK) {
                memcpy(rule->x, rule->scratch, bytes);
                return HK_INTERRUPTED;
            }
        }
    }
    return HK_OK;
}
