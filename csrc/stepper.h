/* The time loop of the agents' SDE. */
#ifndef HK_STEPPER_H
#define HK_STEPPER_H

#include "line.h"

typedef struct {
    const hk_kernels *kernels;
    hk_model model;
    double dt;
    double kick; /* sigma * sqrt(dt) */
    uint64_t noise_key;

    size_t count;
    double *x;
    float *carried; /* Leimkuhler-Matthews: the normals of this step. NULL for Euler-Maruyama */
    uint64_t step;
} hk_stepper;

/* If interrupted, the state is that after stepper->step whole steps. With no line, agents do not
 * interact, which measures the floor under any method's cost. */
hk_status hk_stepper_advance(hk_stepper *stepper, hk_line *line, uint64_t steps, hk_team *team);

#endif
