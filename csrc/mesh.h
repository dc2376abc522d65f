/* The approximate interaction: agents are shared linearly among the nodes of a grid, the caller
 * convolves that with the force, and the result is interpolated with the same weights. Deposits
 * are integers, so they do not depend on which thread made them. */
#ifndef HK_MESH_H
#define HK_MESH_H

#include "team.h"
#include "variants.h"

/* Turns `mass` into `forces`. False means that it was interrupted. */
typedef bool hk_convolve(void *context);

typedef struct {
    const hk_kernels *kernels;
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

/* Brings `mass` up to date with x, and then if asked `forces`. */
hk_status hk_mesh_interact(hk_mesh *mesh, const double *x, bool find_forces, hk_team *team);

void hk_mesh_clear(hk_mesh *mesh);

/* These take up to a batch of coordinates, of whole agents. */
void hk_mesh_deposit(const hk_mesh *mesh, size_t worker, const double *x, size_t count);
void hk_mesh_interpolate(const hk_mesh *mesh, const double *x, size_t count, double *drift);

/* The drift of the whole crowd. */
hk_status hk_mesh_drift(hk_mesh *mesh, const double *x, double *drift, hk_team *team);

/* The most coordinates in a batch that starts on an agent and on a block of noise. */
HK_INLINE size_t hk_mesh_batch(const hk_mesh *mesh)
{
    return HK_BATCH - HK_BATCH % (4 * mesh->dim);
}

#endif
