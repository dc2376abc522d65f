/* A shortcut for one dimension that needs no sort. It pays once the agents have gathered in tight
 * clusters, and gives exactly the same bits as the sweep.
 *
 * The line is cut into equal bins, and the keys in each bin are counted and summed, as in a
 * histogram. If the windows of a bin's agents all end in empty bins, those agents have the same
 * neighbours, and prefix sums over the bins give their force. Any other bin is called unresolved:
 * its agents are compared one by one with the agents in the bins where their windows end.
 *
 * A cost model decides when to try this, and with how many bins. */
#ifndef HK_BINNED_DRIFT_H
#define HK_BINNED_DRIFT_H

#include "agents/method.h"
#include "sweep.h"

/* The number and sum of the keys that one stripe of agents has in one bin. */
typedef struct {
    uint64_t count, sum; /* the sum is modulo 2^64 */
} hk_bin_sum;

/* A number of keys and their exact sum. */
typedef struct {
    int64_t count;
    hk_wide sum;
} hk_key_total;

/* The results and work space of the shortcut. */
typedef struct {
    const hk_sweep *sweep; /* its arrays and the sort's are idle meanwhile, so this borrows them */
    size_t count, stripes; /* the agents, and the runs of them that are each binned by one task */
    unsigned max_bits;     /* there is room for 2^max_bits bins */

    /* These decide when to try the shortcut. They affect only the speed. */
    unsigned bits; /* use 2^bits bins; 0 if the shortcut is not worth trying */
    size_t steps_to_review;

    /* The result. */
    bool solved;
    uint64_t pairs;
    hk_neighbourhood *neighbourhoods; /* by bin, and then by unresolved agent */

    /* Work space. */
    hk_frame frame;
    hk_scaling scaling;
    const double *x;
    hk_bin_sum *bin_sums;   /* by stripe and bin */
    hk_key_total *below;    /* by bin: the total of all the bins before it */
    uint32_t *starts;       /* by bin: where its unresolved agents' keys start */
    uint8_t *is_unresolved; /* by bin */
    uint64_t worker_pairs[HK_MAX_THREADS];
} hk_binned_drift;

/* Lays out the work space for `count` agents. */
void hk_binned_init(hk_binned_drift *binned, const hk_sweep *sweep, size_t count, hk_arena *arena);

/* Tries the shortcut if it is expected to pay. It sets `solved` if it found the neighbours of every
 * agent. Otherwise the caller must sort and sweep. */
hk_status hk_binned_try(hk_binned_drift *binned, hk_frame frame, const double *x,
                        hk_scaling scaling, hk_pool *pool);

/* Call this after a sort. From time to time it samples the sorted keys, to decide whether to try
 * the shortcut in the following steps and with how many bins. */
void hk_binned_review(hk_binned_drift *binned);

/* Computes the results of a span in `buffer`, and returns that. `solved` must be true. */
const double *hk_binned_results(const hk_binned_drift *binned, hk_span span, double *buffer);

#endif
