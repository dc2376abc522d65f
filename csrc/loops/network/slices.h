/* A network's edges, laid out for the vector loop in edge_sums.h, and the rule that says whether
 * the two ends of an edge are within range.
 *
 * The layout is sliced ELLPACK, or SELL-C-sigma. Nodes of similar degree are grouped into slices of
 * HK_SLICE, with one node in each lane. A slice's first column holds the first neighbour of each of
 * its nodes, the next column holds the second, and so on. A node that has run out of neighbours is
 * padded with itself, which exerts no force.
 *
 * A hub would make the rest of its slice nearly all padding. So it has a slice to itself, and its
 * edges are dealt out to the lanes in turn.
 *
 * Each lane adds its terms in a fixed order, and HK_SLICE does not depend on the instruction set.
 * That is why the sums have the same bits on any CPU, although they are in floating point. */
#ifndef HK_SLICES_H
#define HK_SLICES_H

#include <float.h>
#include <math.h>

#include "loops/kernel.h"

#define HK_SLICE 8

/* The loop prefetches the position of the neighbour that is this many entries ahead. */
#define HK_EDGES_AHEAD 32

/* One slice, in one cache line. Lanes that are not needed repeat the slice's last node. */
typedef struct {
    uint32_t nodes[HK_SLICE];
    uint8_t padding[HK_SLICE]; /* how many of each lane's entries are not edges */
    uint64_t first;            /* the index of the slice's first entry in `neighbours` */
    uint32_t columns;          /* the number of entries in each lane */
    uint32_t upcoming;         /* a node of the next window, whose memory is worth prefetching */
    bool is_hub;
} hk_slice;

/* The rule for the gap between two agents, and for ties at the confidence radius. */
typedef struct {
    hk_model model;
    double tie; /* the allowance for ties, as a fraction of the opinions' scale */
} hk_link_rule;

/* Returns the longest gap along an axis that is not taken across the seam. At exactly L/2 the
 * direct route is taken, as in the exact method. */
HK_INLINE double hk_half_way(const hk_link_rule *rule)
{
    return rule->model.length / 2 + rule->tie * rule->model.length;
}

/* Returns how far beyond its radius an agent's neighbour may be and still count. On an open domain
 * this follows the agent's own `magnitude`, the sum of its absolute coordinates, so a far outlier
 * has no effect on the others. */
HK_INLINE double hk_link_allowance(const hk_link_rule *rule, double radius, double magnitude)
{
    const double length = rule->model.length;
    if (rule->model.boundary != HK_OPEN)
        return rule->tie * length;
    return rule->tie * (radius + (magnitude < length ? magnitude : length)) +
           DBL_EPSILON * magnitude;
}

/* Everything that the loop reads and writes. */
typedef struct {
    hk_link_rule rule;
    const hk_slice *slices;
    const uint32_t *neighbours; /* by slice, column and lane; then HK_EDGES_AHEAD more */
    const double *edge_weights; /* in the same order; NULL if every weight is 1 */
    const double *strengths;    /* with weights, their total in each lane of each slice */
    const hk_kernel *kernel;    /* NULL for the plain kernel */
    const double *radii;        /* by agent; NULL if all have the model's radius */
    bool is_local;              /* whether the normalization is local */
    bool prefetches;

    const double *x;
    double *drift; /* by agent and axis */
    /* If this is not NULL, local normalization is left to the caller. `drift` receives the globally
     * normalized drift, and this receives the divisor that would make it local. */
    double *local_divisors;
} hk_edge_sums;

#endif
