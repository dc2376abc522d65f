/* Sums one polynomial piece of a kernel over each agent's window on the sorted line, without
 * visiting every pair. taylor_sums.c describes the algorithm. */
#ifndef HK_TAYLOR_SUMS_H
#define HK_TAYLOR_SUMS_H

#include "sorted_line.h"

/* A batch of agents in sorted order, and for each the window on one side in which a piece
 * applies. */
typedef struct {
    size_t count;
    const int64_t *keys;
    const double *radii;          /* in keys */
    bool share_radius;            /* if so, radii[0] serves for all, and the windows only move up */
    const int64_t *firsts, *ends; /* each window's first place, and the place after its last */
    double side;                  /* 1 for windows above the agents, and -1 for those below */
    int64_t edges[2]; /* with a shared radius: the gaps from an agent to its window's ends */
    double *rows;     /* HK_SERIES_SPACE doubles of scratch space */
} hk_piece_windows;

/* For each agent, evaluates the polynomial at the distance of every key in its window, and adds the
 * total, times `sign`, to the agent's entry in `sums`. */
void hk_add_piece_sums(const hk_sorted_line *line, const hk_piece *piece,
                       const hk_polynomial *polynomial, double sign, const hk_piece_windows *agents,
                       double *sums);

#endif
