/* The sorted sweep. An agent's neighbours are a window of the sorted keys, so the sum of its
 * distances to them, its pull, is a difference of two prefix sums. */
#ifndef HK_SWEEP_H
#define HK_SWEEP_H

#include "sort.h"

/* Slots are 32 bits wide, with one to spare. */
#define HK_MAX_AGENTS ((size_t)1 << 30)

typedef struct {
    hk_sort sort;

    /* The result. */
    double *drift;  /* by slot */
    uint64_t pairs; /* ordered pairs of neighbours, each agent with itself included */

    /* Work space. */
    hk_pull_terms scaling;
    uint64_t *sums;      /* sums[r]: of the keys below rank r, modulo 2^64 */
    int64_t *rough_sums; /* the same at intervals, without the low bits and so without overflow */
    uint64_t *task_totals;
} hk_sweep;

void hk_sweep_init(hk_sweep *sweep, const hk_kernels *kernels, size_t capacity, size_t threads,
                   hk_arena *arena);

/* Sweeps the crowd in sweep->sort. An agent's drift is its pull over `population`. */
hk_status hk_sweep_run(hk_sweep *sweep, hk_quantity quantity, size_t population, hk_team *team);

/* The drift of `count` agents from `first` on. It may be in `buffer`, which has room for it. */
const double *hk_sweep_drift(const hk_sweep *sweep, size_t first, size_t count, double *buffer);

#endif
