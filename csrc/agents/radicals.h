/* The pull of fixed opinions on agents, taken in the agents' own order. */
#ifndef HK_RADICALS_H
#define HK_RADICALS_H

#include "loops/loops.h"

typedef struct {
    size_t count;
    const double *at, *mass; /* by radical, and `at` by axis too */
    hk_segments segments;    /* only on a line, under steps and one radius */
} hk_radicals;

typedef struct {
    const hk_loops *loops;
    hk_model model;
    const hk_kernel *kernel;
    double allowance;
    const double *x, *radii; /* of up to HK_BATCH coordinates; `radii` may be NULL */
    size_t count;            /* of agents */
} hk_agent_batch;

/* Adds to `forces`, by agent and axis, and unless it is NULL, to `weights`. */
void hk_radicals_add(const hk_radicals *radicals, const hk_agent_batch *batch, double *forces,
                     double *weights);

#endif
