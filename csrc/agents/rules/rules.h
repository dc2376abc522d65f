/* The discrete-time rules: synchronous and asynchronous Hegselmann-Krause, and Deffuant-Weisbuch.
 *
 * A step is one unit of time, which is N updates. In each update the chosen agent either jumps or
 * follows the rule. The step ends with a normal kick to every agent. All the random numbers are a
 * function of the key, the step and the update, so a run may be split between any two steps. */
#ifndef HK_RULES_H
#define HK_RULES_H

#include "agents/method.h"
#include "agents/network/network.h"
#include "line_tree.h"

typedef enum { HK_SYNCHRONOUS, HK_ASYNCHRONOUS, HK_DEFFUANT } hk_rule_kind;

/* One entry of a network's adjacency matrix. Both ends are together, for a single cache miss. */
typedef struct {
    uint32_t listener, speaker;
} hk_edge;

/* The parameters and the state of a run. */
typedef struct {
    const hk_loops *loops;
    hk_rule_kind kind;
    hk_link_rule link;
    double mu, sigma, jump_probability;
    double jump_size; /* 0 means anywhere in the domain */

    size_t count;        /* of agents */
    double *x;           /* by agent and axis */
    const double *radii; /* by agent; NULL if all have the model's radius */
    double longest;      /* of the radii */

    size_t radical_count;
    const double *radical_at, *radical_mass;

    hk_graph graph; /* its `indptr` is NULL if everyone is connected */
    uint64_t update_key, noise_key, step;

    /* The work space. */
    double *scratch; /* the synchronous moves, or the positions before an asynchronous step */
    hk_edge *edges;  /* for Deffuant's rule on a network */
    double *running_weight; /* the total weight of each edge and those before it */
    hk_line_tree tree;      /* for the asynchronous rule in one dimension */
} hk_rule;

/* Lays out the work space. The caller first sets every field above it. */
void hk_rule_init(hk_rule *rule, hk_arena *arena);

/* Takes whole steps. An interrupted step is undone. Only the synchronous rule uses `interaction`,
 * whose drift must be locally normalized. */
hk_status hk_rule_advance(hk_rule *rule, hk_interaction interaction, uint64_t steps, hk_pool *pool);

#endif
