/* Exact binomial random numbers for up to 2^50 trials, which the lattice uses to move all the
 * agents of a node at once. They need no function of the maths library but the square root, so they
 * are the same on every CPU. */
#ifndef HK_BINOMIAL_H
#define HK_BINOMIAL_H

#include "loops/loops.h"

/* A buffered stream of Philox random words. Its contents are fixed by a key, a time step, and the
 * stream's number within that step. */
typedef struct {
    const hk_loops *loops;
    uint64_t key, step, next_block;
    size_t used, made;
    uint32_t high[4 * HK_BINOMIAL_BATCH], low[4 * HK_BINOMIAL_BATCH];
} hk_stream;

/* Starts a stream at its beginning. */
void hk_stream_open(hk_stream *stream, const hk_loops *loops, uint64_t key, uint64_t step,
                    uint32_t number);

/* Takes `count` words from each of `high` and `low`, and returns the index of the first. `count`
 * may be up to 2 * HK_BINOMIAL_BATCH. */
size_t hk_stream_take(hk_stream *stream, size_t count);

/* Draws up to HK_BINOMIAL_BATCH binomials. Each chance of success must be within [0, 1]. `drawn`
 * may be the same array as `trials`. */
void hk_binomials(hk_stream *stream, size_t count, const int64_t *trials, const double *chances,
                  int64_t *drawn);

/* Up to this many trials, one random word for each is faster than two binomials. */
#define HK_MAX_SMALL_TRIALS 64

/* Simulates each trial separately, and counts how many have each of two exclusive outcomes. The
 * chances are rounded to multiples of 2^-31. */
void hk_small_trinomial(hk_stream *stream, size_t trials, const double chances[2],
                        int64_t drawn[2]);

#endif
