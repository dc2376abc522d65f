/* The method for agents on a network, where each listens only to its neighbours in a graph.
 *
 * Agent i gives itself the weight 1, and agent j the weight A_ij. Global normalization divides its
 * force by 1 + k_i, where k_i is the sum of A_ij over j. A radical of mass m counts as m (1 + k_i)
 * neighbours. On the complete graph this is the model without a network. */
#ifndef HK_NETWORK_H
#define HK_NETWORK_H

#include "agents/method.h"
#include "agents/radicals.h"
#include "graph.h"

/* The method's state. The caller fills in the first group of fields, and then calls
 * `hk_network_init`. The struct must not be moved after that. */
typedef struct {
    const hk_loops *loops;
    hk_link_rule rule; /* in up to three dimensions */
    hk_kernel kernel;
    const double *radii; /* by agent; NULL if all have the model's radius */
    hk_radicals radicals;
    bool is_local;

    hk_edge_sums sums;
    size_t slice_count, slices_per_task;
} hk_network;

/* Lays out the graph's edges in slices. The graph is not needed afterwards. */
void hk_network_init(hk_network *network, const hk_graph *graph, hk_arena *arena);

extern const hk_method hk_network_method;

#endif
