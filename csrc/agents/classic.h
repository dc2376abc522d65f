/* The classic (noiseless, synchronous) model, in which each agent moves to the mean of its
 * neighbours until none moves by more than rounding error.
 *
 * The state is a list of points. Usually each point is one agent. Under the plain rule in one
 * dimension, agents that meet never part, so the points are kept sorted and equal ones are merged
 * into one with a weight (see merged_points.h). A union-find forest then records which point each
 * agent has joined. */
#ifndef HK_CLASSIC_H
#define HK_CLASSIC_H

#include "exact/exact.h"

/* A coordinate x stands still if it moves by no more than this times |x|, which matters only far
 * from the origin. */
#define HK_RELATIVE_STILLNESS (HK_TIE_ALLOWANCE / 100)

/* The state of a run. */
typedef struct {
    const hk_loops *loops;
    hk_model model;
    size_t agents;
    /* For the plain rule, the exact method, which computes the means. Otherwise it is NULL, and a
     * weighted mean is a position plus the locally normalized drift that `interaction` gives. */
    hk_exact *plain;
    hk_interaction interaction;

    size_t count; /* of points */
    double *x;    /* by point and axis */
    double *means;

    /* These are used only if points are merged. An agent is known by its initial rank. */
    bool merges;
    int64_t *weights;     /* by point: its number of agents */
    uint32_t *roots;      /* by point: the agent at the root of its tree */
    uint32_t *parents;    /* by rank: an agent that it has joined, or itself */
    uint32_t *order;      /* by rank: the agent's index */
    uint32_t *indices[2]; /* scratch space */
    double *spare;        /* scratch space */
} hk_classic;

/* Lays out the work space. The caller must already have set the first five fields. */
void hk_classic_init(hk_classic *classic, hk_arena *arena);

/* Copies the initial positions, which must be finite, and within the domain unless that is open. */
hk_status hk_classic_start(hk_classic *classic, const double *x, hk_pool *pool);

/* Sets `moves` if an update would move any agent, and makes that update if `apply`. After an
 * interrupt, the run must be started again. */
hk_status hk_classic_step(hk_classic *classic, bool apply, bool *moves, hk_pool *pool);

/* Returns the size of a move that is only rounding error, and does not count. */
double hk_classic_rounding(const hk_classic *classic);

/* Returns whether the points have been merged, and are so far apart that each is clearly a cluster
 * of its own. */
bool hk_classic_points_are_clusters(const hk_classic *classic);

/* Writes the index of each agent's point. */
void hk_classic_points_of_agents(hk_classic *classic, ptrdiff_t *points);

#endif
