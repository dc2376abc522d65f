/* A binomial with a small mean is drawn by inversion of its distribution function. Any other is
 * drawn by BTRS rejection sampling (loops/random/binomial_btrs.h), in rounds, until every draw of
 * the batch has been accepted. */
#include "binomial.h"

/* From this mean up, the hat function of BTRS is known to cover the distribution. */
#define MIN_BTRS_MEAN 10

/* Philox blocks are generated in multiples of this, which is a whole number of vectors for every
 * instruction set. */
#define MIN_BLOCKS 32

void hk_stream_open(hk_stream *stream, const hk_loops *loops, uint64_t key, uint64_t step,
                    uint32_t number)
{
    stream->loops = loops;
    stream->key = key;
    stream->step = step;
    stream->next_block = (uint64_t)number << 32;
    stream->used = stream->made = 0;
}

size_t hk_stream_take(hk_stream *stream, size_t count)
{
    if (stream->used + count > stream->made) {
        const size_t left = stream->made - stream->used;
        const size_t blocks = hk_ceil_div(count - left, 2 * MIN_BLOCKS) * MIN_BLOCKS;
        memmove(stream->high, stream->high + stream->used, left * sizeof *stream->high);
        memmove(stream->low, stream->low + stream->used, left * sizeof *stream->low);
        stream->loops->philox(stream->key, stream->step, stream->next_block, blocks,
                              stream->high + left, stream->low + left);
        stream->next_block += blocks;
        stream->used = 0;
        stream->made = left + 2 * blocks;
    }
    stream->used += count;
    return stream->used - count;
}

/* Draws one binomial by subtracting the probabilities of 0, 1, 2, ... successes from a uniform
 * number. It starts again if rounding leaves some of that number over. */
static int64_t by_inversion(hk_stream *stream, int64_t trials, double chance)
{
    /* Find the chance of at least one success, by repeated squaring. Working with 1 - chance
     * instead would lose the digits of a tiny chance. */
    double any = 0, any_in_block = chance;
    for (int64_t left = trials; left > 0; left /= 2) {
        any += (double)(left & 1) * any_in_block * (1 - any);
        any_in_block *= 2 - any_in_block;
    }
    const double odds = chance / (1 - chance);
    for (;;) {
        const size_t at = hk_stream_take(stream, 1);
        double rest = hk_uniform_of(stream->high[at], stream->low[at]), mass = 1 - any;
        for (int64_t k = 0; mass > 0; k++) {
            rest -= mass;
            if (rest <= 0)
                return k;
            mass *= odds * (double)(trials - k) / (double)(k + 1);
        }
    }
}

/* Writes every proposal to its owner's entry in `drawn`. Moves the draws that have not been
 * accepted to the front of the batch, and returns how many they are. */
HK_INLINE size_t keep_unaccepted(hk_btrs_batch *at, uint32_t *owners, size_t count, int64_t *drawn)
{
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        const double height = at->heights[i];
        const double proposal = at->drawn[i];
        const uint32_t owner = owners[i];
        at->drawn[kept] = proposal;
        owners[kept] = owner;
        drawn[owner] = (int64_t)proposal;
        at->trials[kept] = at->trials[i];
        at->chances[kept] = at->chances[i];
        at->heights[kept] = height;
        kept += height > 0;
    }
    return kept;
}

void hk_binomials(hk_stream *stream, size_t count, const int64_t *trials, const double *chances,
                  int64_t *drawn)
{
    hk_btrs_batch at;
    uint32_t owners[HK_BINOMIAL_BATCH];
    int64_t rarer[HK_BINOMIAL_BATCH]; /* successes or failures, whichever are less likely */
    size_t left = 0;
    for (uint32_t i = 0; i < count; i++) {
        const double chance = chances[i] < 1 - chances[i] ? chances[i] : 1 - chances[i];
        if ((double)trials[i] * chance < MIN_BTRS_MEAN) {
            rarer[i] = by_inversion(stream, trials[i], chance);
        } else {
            at.trials[left] = (double)trials[i];
            at.chances[left] = chance;
            owners[left++] = i;
        }
    }
    while (left > 0) {
        const size_t first = hk_stream_take(stream, 2 * left);
        stream->loops->btrs_propose(stream->high + first, stream->low + first, left, &at);
        left = keep_unaccepted(&at, owners, left, rarer);
        stream->loops->btrs_test(left, &at);
        left = keep_unaccepted(&at, owners, left, rarer);
    }
    for (size_t i = 0; i < count; i++)
        drawn[i] = chances[i] > 0.5 ? trials[i] - rarer[i] : rarer[i];
}

void hk_small_trinomial(hk_stream *stream, size_t trials, const double chances[2], int64_t drawn[2])
{
    const int32_t below = (int32_t)(chances[0] * 0x1p31 + 0.5);
    const int32_t above = INT32_MAX - (int32_t)(chances[1] * 0x1p31 + 0.5);
    const size_t first = hk_stream_take(stream, hk_ceil_div(trials, 2));
    /* An inner loop of fixed length vectorises without a remainder. Trial 2i uses a word of `high`,
     * and trial 2i + 1 a word of `low`. */
    int32_t counts[2] = {0};
    for (size_t done = 0; 2 * done < trials; done += 4) {
        const int32_t left = (int32_t)(trials - 2 * done);
        const uint32_t *high = stream->high + first + done, *low = stream->low + first + done;
        HK_NO_UNROLL
        for (int32_t i = 0; i < 4; i++) {
            const int32_t a = (int32_t)(high[i] >> 1), b = (int32_t)(low[i] >> 1);
            counts[0] += ((2 * i < left) & (a < below)) + ((2 * i + 1 < left) & (b < below));
            counts[1] += ((2 * i < left) & (a > above)) + ((2 * i + 1 < left) & (b > above));
        }
    }
    drawn[0] = counts[0];
    drawn[1] = counts[1];
}
