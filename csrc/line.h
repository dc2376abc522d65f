/* The exact interaction of a crowd in one dimension: chooses the frame for the sweep, and holds
 * the rule for ties. */
#ifndef HK_LINE_H
#define HK_LINE_H

#include "sweep.h"

typedef struct {
    hk_model model;
    size_t count;
    hk_sweep sweep;
    uint64_t pairs; /* ordered pairs of neighbours, each agent with itself included */

    /* For an open line on which the crowd is too wide for one frame. */
    bool split;
    uint32_t *members; /* agents group by group, with a flag on the last of each */
    double *by_member;
    double *drift; /* by agent */
} hk_line;

void hk_line_init(hk_line *line, const hk_kernels *kernels, hk_model model, size_t count,
                  size_t threads, hk_arena *arena);

/* Positions must be finite, and within the domain if it has ends. */
hk_status hk_line_interact(hk_line *line, const double *x, hk_quantity quantity, hk_team *team);

/* The drift of `count` agents from `first` on. It may be in `buffer`, which has room for it. */
const double *hk_line_drift(const hk_line *line, size_t first, size_t count, double *buffer);

#endif
