/* Applies a stencil along one row of the lattice, by direct convolution. Empty rows are skipped,
 * and a symmetric stencil is folded into one quadrant to save multiplications. */
#ifndef HK_STENCIL_H
#define HK_STENCIL_H

#include "lattice.h"

/* Returns the node for an index that may lie beyond the ends of a row. It wraps round if the
 * lattice is periodic, and is otherwise reflected in the wall. */
HK_INLINE size_t hk_lattice_node(const hk_lattice *lattice, int64_t place)
{
    const int64_t side = (int64_t)lattice->side, period = lattice->periodic ? side : 2 * side;
    if (!HK_UNLIKELY(place < 0 || place >= side))
        return (size_t)place;
    while (place < 0 || place >= period)
        place += place < 0 ? period : -period;
    return (size_t)(place < side ? place : period - 1 - place);
}

/* A stencil that has been prepared for one row: its terms point into the surrounding rows of
 * `sums`. */
typedef struct {
    const hk_lattice *lattice;
    const hk_taps *taps;
    size_t row, count;
    hk_convolution_term *terms;
    double *lines;
} hk_stencil;

/* Lays out each thread's scratch space. */
void hk_stencils_init(hk_lattice *lattice, hk_arena *arena);

/* Prepares a stencil for a row. `taps` must point to one of the lattice's own fields. A thread has
 * room for two stencils at a time: `weight`, and one other. */
hk_stencil hk_stencil_for_row(const hk_lattice *lattice, const hk_taps *taps, size_t row,
                              size_t worker);

/* Computes the convolution at up to HK_BATCH columns. `out` needs room for HK_BATCH values. */
void hk_stencil_apply(const hk_stencil *stencil, hk_range columns, double *out);

#endif
