/* The time loop of the discrete-time rules, and the synchronous rule. See rules.h. */
#include "agents/stepper.h"
#include "updates.h"

static void list_edges(hk_rule *rule, hk_arena *arena)
{
    const hk_graph *graph = &rule->graph;
    const size_t edges = (size_t)graph->indptr[graph->count];
    rule->edges = hk_arena_take(arena, edges, sizeof(hk_edge));
    rule->running_weight = graph->weights ? hk_arena_take(arena, edges, sizeof(double)) : NULL;
    double total = 0;
    for (size_t node = 0; rule->edges && node < graph->count; node++)
        for (int64_t edge = graph->indptr[node]; edge < graph->indptr[node + 1]; edge++) {
            rule->edges[edge] = (hk_edge){(uint32_t)node, graph->indices[edge]};
            if (graph->weights)
                rule->running_weight[edge] = total += graph->weights[edge];
        }
}

void hk_rule_init(hk_rule *rule, hk_arena *arena)
{
    const size_t dim = rule->link.model.dim;
    if (rule->kind != HK_DEFFUANT)
        rule->scratch = hk_arena_take(arena, rule->count * dim, sizeof(double));
    if (rule->kind == HK_DEFFUANT && rule->graph.indptr)
        list_edges(rule, arena);
    if (rule->kind == HK_ASYNCHRONOUS && !rule->graph.indptr && dim == 1)
        hk_line_tree_init(&rule->tree, rule->count, arena);
}

/* The mean of an agent's neighbours is its position plus its locally normalized drift. */
static hk_status synchronous_step(const hk_rule *rule, hk_interaction interaction, hk_pool *pool)
{
    const hk_model *model = &rule->link.model;
    const size_t dim = model->dim;
    HK_TRY(interaction.method->prepare(interaction.state, rule->x, pool));
    HK_TRY(hk_copy_drift(interaction, dim, rule->x, rule->count * dim, rule->scratch, pool));
    hk_updates updates;
    for (updates.first = 0; updates.first < rule->count; updates.first += HK_BATCH) {
        updates.count = hk_min(HK_BATCH, rule->count - updates.first);
        if (rule->jump_probability > 0)
            hk_draw_choices(rule, &updates);
        for (size_t k = 0; k < updates.count; k++) {
            const size_t first = (updates.first + k) * dim;
            if (rule->jump_probability > 0 && updates.choices[k] < rule->jump_probability)
                hk_jump(rule, dim, &updates, k, rule->x + first);
            else
                for (size_t i = first; i < first + dim; i++)
                    rule->x[i] = hk_confined(model, rule->x[i] + rule->scratch[i]);
        }
    }
    return HK_OK;
}

static void kick(const hk_rule *rule)
{
    static const double no_drift[HK_BATCH];
    _Alignas(HK_CACHE_LINE) float normals[HK_BATCH];
    const size_t coordinates = rule->count * rule->link.model.dim;
    for (size_t first = 0; first < coordinates; first += HK_BATCH) {
        const size_t count = hk_min(HK_BATCH, coordinates - first);
        double *x = rule->x + first;
        rule->loops->normals(rule->noise_key, rule->step, first, count, x, normals);
        rule->loops->move(&rule->link.model, 0, rule->sigma, no_drift, normals, NULL, count, x);
    }
}

hk_status hk_rule_advance(hk_rule *rule, hk_interaction interaction, uint64_t steps, hk_pool *pool)
{
    for (const uint64_t end = rule->step + steps; rule->step < end; rule->step++) {
        if (rule->kind == HK_SYNCHRONOUS)
            HK_TRY(synchronous_step(rule, interaction, pool));
        else if (rule->kind == HK_ASYNCHRONOUS)
            HK_TRY(hk_asynchronous_step(rule, pool));
        else
            hk_deffuant_step(rule);
        if (rule->sigma > 0)
            kick(rule);
    }
    return HK_OK;
}
