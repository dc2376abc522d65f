/* The time loop of the agents' stochastic differential equation, dx = drift dt + sigma dW. It works
 * with any method of computing the drift (method.h), by the Euler-Maruyama, the
 * Leimkuhler-Matthews or the stochastic Heun scheme. */
#ifndef HK_STEPPER_H
#define HK_STEPPER_H

#include "loops/loops.h"
#include "method.h"

/* The settings and state of a simulation. The caller fills it in, and owns its arrays. */
typedef struct {
    const hk_loops *loops;
    hk_model model; /* here `radius` holds the greatest speed that the drift can have */
    double dt;
    double noise_scale;         /* sigma * sqrt(dt) */
    const double *noise_scales; /* NULL, or the noise scale for each step of the next call */
    uint64_t noise_key;         /* the key of the Philox generator */

    size_t count;   /* of coordinates */
    double *x;      /* the positions, by agent and axis */
    float *carried; /* for Leimkuhler-Matthews, the normals kept for the next step; else NULL */
    uint64_t step;  /* the number of steps taken */

    /* Work space for Heun's scheme, each as long as x; NULL for the other schemes. The predictor
     * takes an Euler step to `predicted`. It also leaves in `half_moved` the positions after all
     * the noise but only half the drift, to which the corrector adds half the predicted drift. */
    double *predicted, *half_moved;

    /* With at least this many coordinates, moving them takes so long that it may be interrupted
     * part way. */
    size_t long_move;
    /* The tasks that remain from a move that was interrupted. `step` already counts that move. */
    size_t tasks_pending;
} hk_stepper;

/* Takes `steps` time steps. It first finishes any interrupted move, for which the interaction must
 * be the same as before. If the method is NULL the agents do not interact, which shows the least
 * that a step can cost. */
hk_status hk_stepper_advance(hk_stepper *stepper, hk_interaction interaction, uint64_t steps,
                             hk_pool *pool);

/* Writes the drift of all `count` coordinates to `drift`. The method's `prepare` must already have
 * been called for these positions. */
hk_status hk_copy_drift(hk_interaction interaction, size_t dim, const double *x, size_t count,
                        double *drift, hk_pool *pool);

#endif
