/* Applies a stencil along a row of the lattice. */
#ifndef HK_STENCIL_H
#define HK_STENCIL_H

#include "lattice.h"

/* The node that a place beyond the ends stands for: round the circle, or mirrored in a wall. */
HK_INLINE size_t hk_lattice_node(const hk_lattice *lattice, int64_t place)
{
    const int64_t side = (int64_t)lattice->side, period = lattice->periodic ? side : 2 * side;
    if (!HK_UNLIKELY(place < 0 || place >= side))
        return (size_t)place;
    while (place < 0 || place >= period)
        place += place < 0 ? period : -period;
    return (size_t)(place < side ? place : period - 1 - place);
}

/* Taps that have been pointed at the sums round one row. */
typedef struct {
    const hk_lattice *lattice;
    const hk_taps *taps;
    size_t row, count;
    hk_convolution_term *terms;
    double *lines;
} hk_stencil;

/* Carves out each thread's room. */
void hk_stencils_init(hk_lattice *lattice, hk_arena *arena);

/* `taps` are one of the lattice's own. A thread may hold `weight` and one other at a time. */
hk_stencil hk_stencil_for_row(const hk_lattice *lattice, const hk_taps *taps, size_t row,
                              size_t worker);

/* For up to HK_BATCH columns, which `out` has room for. */
void hk_stencil_apply(const hk_stencil *stencil, hk_range columns, double *out);

#endif
