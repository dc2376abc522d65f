/* The time loop of the agents' SDE. */
#ifndef HK_STEPPER_H
#define HK_STEPPER_H

#include "loops/loops.h"
#include "method.h"

typedef struct {
    const hk_loops *loops;
    hk_model model; /* its radius stands for the greatest speed that the forces can give */
    double dt;
    double noise_scale;         /* sigma * sqrt(dt) */
    const double *noise_scales; /* NULL, or the kick for each step of this call */
    uint64_t noise_key;

    size_t count; /* of coordinates */
    double *x;
    float *carried; /* Leimkuhler-Matthews: the normals of this step. NULL for Euler-Maruyama */
    uint64_t step;

    /* Moving this many coordinates takes long enough that it must hear an interrupt. */
    size_t long_move;
    /* The tasks still to run of a move that was interrupted. `step` already counts it. */
    size_t tasks_pending;
} hk_stepper;

/* Finishes any move that is owed, with the same forces as before, and then takes `steps`.
 * With no method agents do not interact, which is the floor under any method's cost. */
hk_status hk_stepper_advance(hk_stepper *stepper, hk_interaction interaction, uint64_t steps,
                             hk_pool *pool);

/* Copies out the drift of all `count` coordinates, for which the forces have been prepared. */
hk_status hk_copy_drift(hk_interaction interaction, size_t dim, const double *x, size_t count,
                        double *drift, hk_pool *pool);

#endif
