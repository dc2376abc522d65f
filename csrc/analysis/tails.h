/* Tail probabilities of the binomial and Poisson distributions, for the tests in peaks.h.
 *
 * Each sums the terms of the smaller tail, which takes at most a few standard deviations' worth. */
#ifndef HK_TAILS_H
#define HK_TAILS_H

#include "runtime/core.h"

/* Returns the probability of at least `least` successes, where 1 <= least <= trials and
 * 0 < chance <= 1. */
double hk_binomial_at_least(size_t least, size_t trials, double chance);

/* Returns the probability that a Poisson variable with this mean is at most `most`. */
double hk_poisson_at_most(size_t most, double mean);

/* Returns a bound on the relative error of both, for up to this many trials or events. The error
 * grows because the first term is a difference of large logarithms. */
HK_INLINE double hk_tail_error(size_t count) { return 1e-9 + 1e-13 * (double)count; }

#endif
