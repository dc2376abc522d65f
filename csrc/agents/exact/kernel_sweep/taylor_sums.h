/* Sums one polynomial of a kernel over each agent's window on the line. */
#ifndef HK_TAYLOR_SUMS_H
#define HK_TAYLOR_SUMS_H

#include "sorted_line.h"

/* Up to HK_BATCH agents, in the order of their keys, and the windows in which a piece applies. */
typedef struct {
    size_t count;
    const int64_t *keys;
    const double *radii; /* in keys */
    bool share_radius;   /* then the first stands for all, and the windows only rise */
    const int64_t *firsts, *ends;
    double side;      /* 1 for windows above the agents, and -1 for those below */
    int64_t edges[2]; /* with a shared radius: the windows' ends, as gaps */
    double *rows;     /* HK_SERIES_SPACE to work in */
} hk_piece_windows;

/* Adds to each of `sums` the polynomial at every distance in the window, times `sign`. */
void hk_add_piece_sums(const hk_sorted_line *line, const hk_piece *piece,
                       const hk_polynomial *polynomial, double sign, const hk_piece_windows *agents,
                       double *sums);

#endif
