/* Exact binomial draws, for up to 2^50 trials. They call no mathematical library, so they are the
 * same on every CPU. */
#ifndef HK_BINOMIAL_H
#define HK_BINOMIAL_H

#include "loops/loops.h"

/* The generator's words, fixed by a key, a step, and which of the step's streams this is. */
typedef struct {
    const hk_loops *loops;
    uint64_t key, step, next_block;
    size_t used, made;
    uint32_t high[4 * HK_BINOMIAL_BATCH], low[4 * HK_BINOMIAL_BATCH];
} hk_stream;

void hk_stream_open(hk_stream *stream, const hk_loops *loops, uint64_t key, uint64_t step,
                    uint32_t number);

/* Gives where the next `count` words are in both arrays: up to twice HK_BINOMIAL_BATCH. */
size_t hk_stream_take(hk_stream *stream, size_t count);

/* Up to HK_BINOMIAL_BATCH draws. Chances are within [0, 1]. `drawn` may be `trials`. */
void hk_binomials(hk_stream *stream, size_t count, const int64_t *trials, const double *chances,
                  int64_t *drawn);

/* With so few trials, a random word for each is quicker than two binomials. */
#define HK_MAX_SMALL_TRIALS 64

/* How many trials have each of two outcomes, whose chances are rounded to multiples of 2^-31. */
void hk_small_trinomial(hk_stream *stream, size_t trials, const double chances[2],
                        int64_t drawn[2]);

#endif
