/* The approximate interaction: agents are shared linearly among the nodes of a grid, the caller
 * convolves that with the force, and the result is interpolated with the same weights. Deposits
 * are integers, so they do not depend on which thread made them. */
#ifndef HK_MESH_H
#define HK_MESH_H

#include "loops/loops.h"
#include "method.h"

/* Turns `mass` into `forces`. False means that it was interrupted. */
typedef bool hk_convolve(void *context);

typedef struct {
    const hk_loops *loops;
    size_t dim, count, threads;
    double length;
    size_t cells; /* across the domain */
    size_t side;  /* nodes along an axis: `cells` when periodic, and more to pad walls */
    size_t nodes;

    double *mass;      /* by node; an agent weighs HK_MESH_UNIT */
    double *forces[3]; /* by axis and node, with one spare node */
    hk_convolve *convolve;
    void *convolve_context;

    /* Whether the deposits are those of the present positions, as the stepper leaves them. */
    bool current;
    uint64_t *deposits; /* by worker: a count of agents packed, the nodes, the packed cells */
    size_t deposit_stride;
} hk_mesh;

/* The caller sets every field above `current` but `nodes`. */
void hk_mesh_init(hk_mesh *mesh, hk_arena *arena);

/* Brings `mass` up to date with x. */
hk_status hk_mesh_deposit(hk_mesh *mesh, const double *x, hk_pool *pool);

extern const hk_method hk_mesh_method;

#endif
