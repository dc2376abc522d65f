/* The particle-mesh method, which approximates the drift on a grid.
 *
 * Each agent's mass is shared among the nearest nodes by cloud-in-cell (linear) weights. The caller
 * convolves the mass with the force, and the result is interpolated back to the agents with the
 * same weights. Deposits are integers, so their sums do not depend on which thread made them.
 *
 * Nothing here wraps around. On a periodic domain, the caller identifies node `cells` with node 0.
 */
#ifndef HK_MESH_H
#define HK_MESH_H

#include "loops/loops.h"
#include "method.h"

/* The caller's function that computes `forces` from `mass`. It returns false if it was
 * interrupted. */
typedef bool hk_convolve(void *context);

/* The state of the particle-mesh method. */
typedef struct {
    const hk_loops *loops;
    size_t dim, count, threads; /* `count` is the number of agents */
    double length;
    size_t cells; /* grid cells along each axis of the domain */
    size_t side;  /* nodes along an axis, which must be more than `cells` */
    size_t nodes; /* in the whole grid */

    double *mass;         /* by node; one agent has mass HK_MESH_UNIT */
    const double *forces; /* by node and axis */
    hk_convolve *convolve;
    void *convolve_context;

    /* The array of positions that the deposits are of, or NULL. A step deposits the agents as they
     * move, so the next one need not read them again. */
    const double *deposited;
    /* Each thread has `deposit_stride` words: a count of the agents that are still packed, the mass
     * by node, and in one dimension the packed word of each cell (see mesh.c). */
    uint64_t *deposits;
    size_t deposit_stride;
    hk_cic_coords *kept; /* each span's cells as they were deposited, or NULL */
} hk_mesh;

/* Lays out the work space. The caller first sets every field above `deposited`, except `nodes`. */
void hk_mesh_init(hk_mesh *mesh, hk_arena *arena);

/* Fills `mass` from the positions x, reusing the deposits if they are of that array. */
hk_status hk_mesh_deposit(hk_mesh *mesh, const double *x, hk_pool *pool);

/* The method's functions, whose state is an hk_mesh. */
extern const hk_method hk_mesh_method;

#endif
