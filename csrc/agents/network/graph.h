/* A network as the caller holds it, and the links of it that are active. */
#ifndef HK_GRAPH_H
#define HK_GRAPH_H

#include "loops/network/slices.h"
#include "runtime/thread_pool.h"

/* An adjacency matrix in compressed sparse rows (CSR). Node i listens to the nodes from
 * indices[indptr[i]] up to, but not including, indices[indptr[i + 1]]. None is i itself. */
typedef struct {
    size_t count; /* of nodes */
    const int64_t *indptr;
    const uint32_t *indices;
    const double *weights; /* beside `indices`; NULL if every weight is 1 */
    bool is_symmetric;     /* whether every edge is known to have an entry in each direction */
} hk_graph;

/* What `hk_find_active_links` finds. Either array may be NULL, and is then not computed. */
typedef struct {
    uint64_t count;    /* of active entries of `indices` */
    uint8_t *flags;    /* beside `indices`: whether that entry is active */
    uint32_t *leaders; /* by node: the first node of its component, ignoring directions */
} hk_active_links;

/* Finds the active links, which are the edges whose ends are within the rule's radius. */
hk_status hk_find_active_links(const hk_graph *graph, hk_link_rule rule, const double *x,
                               hk_active_links *found, const hk_pool *pool);

#endif
