/* The Deffuant-Weisbuch rule, in which agents meet in pairs.
 *
 * Who meets whom does not depend on the opinions. So a whole batch of pairs is drawn in advance,
 * and their positions are prefetched. */
#include "updates.h"

#define PAIRS_AHEAD 16

/* With more coordinates or edges than this, they outgrow the L2 cache, and prefetching pays. */
#define MOST_COORDINATES_CACHED 65536
#define MOST_EDGES_CACHED 65536

/* Replaces the index of an edge by its two ends. */
HK_INLINE void take_ends(const hk_edge *table, hk_updates *updates, size_t k)
{
    const hk_edge edge = table[updates->agents[k]];
    updates->agents[k] = edge.listener;
    updates->partners[k] = edge.speaker;
}

static void draw_edges(const hk_rule *rule, size_t edges, hk_updates *updates)
{
    if (rule->running_weight)
        hk_draw_weighted_edges(rule, edges, updates);
    else
        hk_draw_indices(rule, (uint32_t)edges, 0, updates);
    const hk_edge *table = rule->edges;
    const size_t count = updates->count;
    /* Without prefetching, the first loop is empty. */
    const size_t ahead = 2 * PAIRS_AHEAD;
    const size_t early = edges > MOST_EDGES_CACHED && count > ahead ? count - ahead : 0;
    size_t k = 0;
    for (; k < early; k++) {
        HK_PREFETCH(table, updates->agents[k + ahead], HK_L1);
        take_ends(table, updates, k);
    }
    HK_UNROLL_SOME
    for (; k < count; k++)
        take_ends(table, updates, k);
}

/* An agent with nobody to meet is its own partner, which has no effect. */
static void draw_pairs(const hk_rule *rule, hk_updates *updates)
{
    const size_t edges = rule->edges ? (size_t)rule->graph.indptr[rule->count] : 0;
    const uint32_t others = rule->edges ? 0 : (uint32_t)rule->count - 1;
    if (edges > 0) {
        draw_edges(rule, edges, updates);
        return;
    }
    hk_draw_indices(rule, (uint32_t)rule->count, others, updates);
    if (others == 0)
        memcpy(updates->partners, updates->agents, updates->count * sizeof *updates->agents);
    else
        for (size_t k = 0, count = updates->count; k < count; k++)
            updates->partners[k] += updates->partners[k] >= updates->agents[k];
}

/* Returns the radical that a choice above the jump probability stands for, or NULL for an agent. */
static const double *chosen_radical(const hk_rule *rule, double total_mass, double choice)
{
    double left = (choice - rule->jump_probability) / (1 - rule->jump_probability) * total_mass;
    for (size_t k = 0; left >= 1 && k < rule->radical_count; k++)
        if ((left -= rule->radical_mass[k]) < 1)
            return rule->radical_at + k * rule->link.model.dim;
    return NULL;
}

HK_INLINE void prefetch_pair(const double *x, size_t dim, const hk_updates *updates, size_t k)
{
    if (k < updates->count) {
        HK_PREFETCH(x, dim * updates->agents[k], HK_L1);
        HK_PREFETCH(x, dim * updates->partners[k], HK_L1);
    }
}

/* Any model. It is inlined so that `dim` is a compile-time constant. */
HK_INLINE void meet(const hk_rule *rule, size_t dim, double total_mass, bool has_choices,
                    const hk_updates *updates)
{
    const hk_wrapping wrapping = hk_wrapping_of(rule);
    const hk_model model = rule->link.model;
    const double shares[2] = {0, rule->mu};
    const bool is_mutual = !rule->edges || rule->graph.is_symmetric;
    for (size_t k = 0; k < updates->count; k++) {
        prefetch_pair(rule->x, dim, updates, k + PAIRS_AHEAD);
        const size_t i = updates->agents[k], j = updates->partners[k];
        double *own = rule->x + i * dim, *other = rule->x + j * dim, gaps[3];
        if (has_choices && updates->choices[k] < rule->jump_probability) {
            hk_jump(rule, dim, updates, k, own);
            continue;
        }
        const double *radical =
            rule->radical_count > 0 ? chosen_radical(rule, total_mass, updates->choices[k]) : NULL;
        const double square = hk_gaps(&wrapping, dim, own, radical ? radical : other, gaps);
        const double own_reach = hk_reach(rule, dim, hk_own_radius(rule, i), own);
        const double other_reach = hk_reach(rule, dim, hk_own_radius(rule, j), own);
        const double own_share = shares[square <= own_reach * own_reach];
        const double other_share =
            shares[(square <= other_reach * other_reach) & is_mutual & !radical];
        for (size_t axis = 0; axis < dim; axis++) {
            own[axis] = hk_confined(&model, own[axis] + own_share * gaps[axis]);
            other[axis] = hk_confined(&model, other[axis] - other_share * gaps[axis]);
        }
    }
}

/* The usual model, with the same bits as `meet`: one dimension, a closed domain and one radius,
 * with no jumps, radicals or directions. */
HK_INLINE void meet_plainly(const hk_rule *rule, bool is_periodic, bool prefetches,
                            const hk_updates *updates)
{
    const hk_wrapping wrapping = hk_wrapping_of(rule);
    const hk_model *model = &rule->link.model;
    const double shares[2] = {0, rule->mu}, reach = hk_reach(rule, 1, model->radius, rule->x);
    const double square = reach * reach;
    /* As unsigned integers, the bits of a negative number are above those of any length. */
    const uint64_t length = (uint64_t)hk_bits_of(model->length);
    double *x = rule->x;
    for (size_t k = 0, count = updates->count; k < count; k++) {
        if (prefetches)
            prefetch_pair(x, 1, updates, k + PAIRS_AHEAD);
        const size_t i = updates->agents[k], j = updates->partners[k];
        const double gap = is_periodic ? hk_shortest(&wrapping, x[j] - x[i]) : x[j] - x[i];
        const double move = shares[gap * gap <= square] * gap, own = x[i] + move,
                     other = x[j] - move;
        x[i] = own;
        x[j] = other;
        if (HK_UNLIKELY((uint64_t)hk_bits_of(own) >= length ||
                        (uint64_t)hk_bits_of(other) >= length)) {
            x[i] = hk_confined(model, x[i]);
            x[j] = hk_confined(model, x[j]);
        }
    }
}

void hk_deffuant_step(const hk_rule *rule)
{
    const hk_model *model = &rule->link.model;
    const bool has_choices = rule->jump_probability > 0 || rule->radical_count > 0;
    const bool is_plain = model->dim == 1 && model->boundary != HK_OPEN && !rule->radii &&
                          !has_choices && (!rule->edges || rule->graph.is_symmetric);
    const bool prefetches = rule->count > MOST_COORDINATES_CACHED;
    double total_mass = 1;
    for (size_t k = 0; k < rule->radical_count; k++)
        total_mass += rule->radical_mass[k];

    hk_updates updates;
    for (updates.first = 0; updates.first < rule->count; updates.first += HK_BATCH) {
        updates.count = hk_min(HK_BATCH, rule->count - updates.first);
        draw_pairs(rule, &updates);
        if (has_choices)
            hk_draw_choices(rule, &updates);
        if (is_plain && prefetches)
            meet_plainly(rule, model->boundary == HK_PERIODIC, true, &updates);
        else if (is_plain && model->boundary == HK_PERIODIC)
            meet_plainly(rule, true, false, &updates);
        else if (is_plain)
            meet_plainly(rule, false, false, &updates);
        else if (model->dim == 1)
            meet(rule, 1, total_mass, has_choices, &updates);
        else
            meet(rule, model->dim == 2 ? 2 : 3, total_mass, has_choices, &updates);
    }
}
