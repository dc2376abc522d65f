/* The exact method: the drift from every pair of neighbours, with no grid. This is its entry point.
 * It converts positions to keys (loops/keys.h), and then chooses an algorithm:
 *
 *   sweep/           One dimension: sort, and slide a window over prefix sums.
 *   cell_list/       More dimensions: sorted rows, or all pairs above three dimensions.
 *   kernel_drift.h   A kernel or heterogeneous radii, using those two or kernel_sweep/.
 */
#ifndef HK_EXACT_H
#define HK_EXACT_H

#include "sweep/binned_drift.h"
#include "kernel_drift.h"

/* The rule for ties. Pairs that are beyond R by no more than this fraction of the domain's scale
 * are still neighbours. Two opinions that were typed as exactly R apart then interact, however
 * their decimals were rounded. */
#define HK_TIE_ALLOWANCE 1e-13

/* In an open domain, agents that span more than this many times max(L, R) are split into subsets
 * that do not interact. Otherwise a distant outlier would make every key coarse. */
#define HK_WIDEST_FRAME 64

/* The state of the exact method, for a fixed number of agents. */
typedef struct {
    hk_model model;
    size_t count;   /* of agents */
    uint64_t pairs; /* ordered pairs of neighbours, each agent with itself included */

    /* A caller that has just computed HK_DRIFT may set this to the same positions. The method's
     * next `prepare` then reuses the result. The caller must clear it before they can change. */
    const double *solved_for;

    hk_sort sort;
    hk_sweep sweep;         /* used in one dimension */
    hk_binned_drift binned; /* a shortcut in one dimension */
    hk_rows rows;           /* used in more dimensions */
    hk_frame *frames;       /* by axis; they differ only in origin */

    hk_kernel_drift *kernel_drift; /* NULL, or the kernel and radii of the present call */

    /* These are for an open domain, in which the agents may be too widely spread for one frame. */
    bool split;        /* whether the last call split them into subsets */
    uint32_t *members; /* the agents, subset by subset, with a flag on the last of each */
    double *by_member; /* the positions, and then the results, of one subset */
    double *results;   /* by agent and axis */
} hk_exact;

/* Lays out the work space. The struct then points into itself, and must not be moved. */
void hk_exact_init(hk_exact *exact, const hk_loops *loops, hk_model model, size_t count,
                   size_t threads, hk_arena *arena);

/* Computes a quantity for every agent under the plain kernel, and counts `pairs`. The results are
 * read through `hk_exact_method.drift`. Each x[agent * dim + axis] must be finite, and must lie
 * within the domain unless that is open. */
hk_status hk_exact_interact(hk_exact *exact, const double *x, hk_quantity quantity, hk_pool *pool);

/* Does the same under a kernel or heterogeneous radii, for any quantity but HK_MEAN. `pairs` is
 * then meaningless. If `kernel_drift` is NULL, this is `hk_exact_interact`. */
hk_status hk_exact_interact_kernel(hk_exact *exact, hk_kernel_drift *kernel_drift, const double *x,
                                   hk_quantity quantity, hk_pool *pool);

/* Lists the agents on a line in the order of their keys. `scratch` needs room for a double for each
 * agent. */
hk_status hk_exact_argsort(hk_exact *exact, const double *x, uint32_t *order, double *scratch,
                           hk_pool *pool);

/* Computes HK_MEAN in one dimension for up to exact->count sorted points, where point i stands for
 * weights[i] agents (see merged_points.h). It sets `declined`, and computes nothing, if the points
 * are too widely spread for one frame or the last one rounds onto the seam. */
hk_status hk_exact_merged_means(hk_exact *exact, const double *x, const int64_t *weights,
                                size_t count, double *means, bool *declined, hk_pool *pool);

/* The method's functions, whose state is an hk_exact. Its `drift` returns whichever quantity was
 * computed last. */
extern const hk_method hk_exact_method;

#endif
