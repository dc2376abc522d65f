/* The exact interaction of a crowd: chooses the frames and the method, and holds the tie rule. */
#ifndef HK_EXACT_H
#define HK_EXACT_H

#include "sweep/binned_drift.h"
#include "kernel_drift.h"

/* Pairs up to this fraction of the domain's scale beyond R are neighbours, so that a pair typed
 * as R apart counts however the decimals were rounded. */
#define HK_TIE_ALLOWANCE 1e-13

/* A crowd wider than this many times max(L, R) is split, or outliers would coarsen every key. */
#define HK_WIDEST_FRAME 64

typedef struct {
    hk_model model;
    size_t count;
    uint64_t pairs; /* ordered pairs of neighbours, each agent with itself included */

    hk_sort sort;
    hk_sweep sweep;         /* in one dimension */
    hk_binned_drift binned; /* likewise */
    hk_rows rows;           /* in more */
    hk_frame *frames;       /* by axis; they differ only in origin */

    hk_kernel_drift *kernel_drift; /* NULL, or the kernel and radii of the present call */

    /* For an open domain in which the crowd is too wide for one frame. */
    bool split;
    uint32_t *members; /* agents group by group, with a flag on the last of each */
    double *by_member;
    double *results; /* by agent */
} hk_exact;

/* The object points into itself, and must not be moved. */
void hk_exact_init(hk_exact *exact, const hk_loops *loops, hk_model model, size_t count,
                   size_t threads, hk_arena *arena);

/* x[agent * dim + axis] must be finite, and within the domain if it has ends. */
hk_status hk_exact_interact(hk_exact *exact, const double *x, hk_quantity quantity, hk_pool *pool);

/* The same under a kernel or own radii, for any quantity but HK_MEAN. Leaves no `pairs`. */
hk_status hk_exact_interact_kernel(hk_exact *exact, hk_kernel_drift *kernel_drift, const double *x,
                                   hk_quantity quantity, hk_pool *pool);

/* HK_MEAN in one dimension, for up to exact->count points in order, each with so many agents.
 * Declines a crowd that is too wide for one frame, or whose last point rounds onto the seam. */
hk_status hk_exact_merged_means(hk_exact *exact, const double *x, const int64_t *weights,
                                size_t count, double *means, bool *declined, hk_pool *pool);

/* Its `drift` gives whichever quantity was last found. */
extern const hk_method hk_exact_method;

#endif
