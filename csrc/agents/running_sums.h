/* The mesh's convolution in one dimension, for a kernel of steps, with no Fourier transform.
 *
 * Away from its edges, such a kernel's stencil is constant (for a weight) or proportional to the
 * offset (for a force). A sliding window gives those sums at every node in constant time, and in
 * exact integer arithmetic. The few nodes at each edge are then added with weights of their own. */
#ifndef HK_RUNNING_SUMS_H
#define HK_RUNNING_SUMS_H

#include "loops/loops.h"

/* Sums over the nodes within `radius` of each node. */
typedef struct {
    size_t radius;
    double *sums; /* by node */
} hk_window;

/* One stencil. Its windows are summed first, and then `out` becomes the weighted sum of the terms,
 * which refer to those windows, to the shifted mass, or to a fixed field. */
typedef struct {
    bool is_force; /* whether a window weights each node's mass by its offset */
    size_t window_count, term_count;
    const hk_window *windows;
    const hk_convolution_term *terms;
    double *out; /* by node; this and the terms are padded to a multiple of HK_NODE_BLOCK */
} hk_line_stencil;

/* The stencils of a periodic line of nodes. Node `nodes` is node 0 again: its mass is added to that
 * node's, and it is given the same force. The caller fills this in, and owns its arrays. */
typedef struct {
    const hk_loops *loops;
    size_t nodes;
    size_t halo;  /* more than any stencil's radius, and at most `nodes` */
    double *mass; /* whole numbers by node, with room for `halo` more before and after */

    hk_line_stencil force, neighbours;
    /* For local normalization, the force is divided by this unless its `out` is NULL. */
    hk_line_stencil weight;
    double least_weight, top_speed; /* these bound the quotient at nodes with no agent near */
} hk_running_sums;

/* Computes force.out from the mass. The total mass times the largest radius must be below 2^63. It
 * has the signature of an hk_convolve, with an hk_running_sums as its context. */
bool hk_running_sums_convolve(void *context);

/* Returns the sum over the nodes of their mass times the mass of their neighbours. */
double hk_running_sums_pairs(const hk_running_sums *sums);

#endif
