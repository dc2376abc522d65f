/* A shortcut for a settled crowd in one dimension, which needs no sort.
 *
 * The line is cut into equal bins. Where a bin's windows end in empty bins, its agents all have the
 * same neighbours, so a count and a sum for each bin give the very pulls that the sweep would. The
 * other bins are contested: their agents are compared one by one with those at the windows' ends.
 */
#ifndef HK_BINNED_DRIFT_H
#define HK_BINNED_DRIFT_H

#include "agents/method.h"
#include "sweep.h"

typedef struct {
    uint64_t count, sum; /* the sum wraps */
} hk_bin_sum;

typedef struct {
    int64_t count;
    hk_wide sum;
} hk_key_total;

typedef struct {
    const hk_sweep *sweep; /* whose arrays are idle meanwhile, and are borrowed */
    size_t count, stripes;
    unsigned max_bits;

    /* When to try, which affects only the speed. */
    unsigned bits; /* 2^bits bins; 0 when not worth a try */
    size_t steps_to_review;

    /* The result. */
    bool solved;
    uint64_t pairs;
    hk_neighbourhood *neighbourhoods; /* by bin, and then by contested agent */

    /* Work space. */
    hk_frame frame;
    hk_scaling scaling;
    const double *x;
    hk_bin_sum *bin_sums;   /* by stripe and bin */
    hk_key_total *below;    /* by bin */
    uint32_t *starts;       /* by bin: of its contested agents' keys */
    uint8_t *is_unresolved; /* by bin */
    uint64_t worker_pairs[HK_MAX_THREADS];
} hk_binned_drift;

void hk_binned_init(hk_binned_drift *binned, const hk_sweep *sweep, size_t count, hk_arena *arena);

/* Sets `solved` if it found the drift of the whole crowd. */
hk_status hk_binned_try(hk_binned_drift *binned, hk_frame frame, const double *x,
                        hk_scaling scaling, hk_pool *pool);

/* Now and then judges, from the crowd that has just been sorted, whether to try next time. */
void hk_binned_review(hk_binned_drift *binned);

const double *hk_binned_results(const hk_binned_drift *binned, hk_span span, double *buffer);

#endif
