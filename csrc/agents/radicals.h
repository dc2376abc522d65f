/* The force that radicals exert on the agents. Radicals, also called zealots or stubborn agents,
 * are fixed opinions that influence others and never move. Their force is computed in the agents'
 * own order, so it needs no sort. */
#ifndef HK_RADICALS_H
#define HK_RADICALS_H

#include "loops/loops.h"

/* The radicals' positions and masses. */
typedef struct {
    size_t count;
    const double *at, *mass; /* `at` is by radical and axis, and `mass` is by radical */
    hk_segments segments;    /* optional: a faster table for 1-D, a step kernel and one radius */
} hk_radicals;

/* A batch of agents, and the model under which they feel the radicals. */
typedef struct {
    const hk_loops *loops;
    hk_model model;
    const hk_kernel *kernel;
    double allowance;        /* added to each radius, to decide ties */
    const double *x, *radii; /* up to HK_BATCH coordinates; NULL radii mean the model's radius */
    size_t count;            /* of agents */
} hk_agent_batch;

/* Adds the radicals' force to `forces`, by agent and axis. Unless `weights` is NULL, it also adds
 * their weight to that, by agent. */
void hk_radicals_add(const hk_radicals *radicals, const hk_agent_batch *batch, double *forces,
                     double *weights);

#endif
