/* The first term of a tail comes from logarithms, and each later one from its ratio to the one
 * before. See tails.h. */
#include "tails.h"

#include <float.h>
#include <math.h>

/* From here on, Stirling's series is accurate to rounding. */
#define STIRLING_FROM 20

/* Returns log(k!). The library's lgamma is avoided because it writes to a global variable. */
static double log_factorial(size_t k)
{
    if (k < STIRLING_FROM) {
        double product = 1;
        for (size_t factor = 2; factor <= k; factor++)
            product *= (double)factor;
        return log(product);
    }
    const double x = (double)k, s = 1 / (x * x), half_log_two_pi = 0.91893853320467274178;
    const double series = (1. / 12 - s * (1. / 360 - s * (1. / 1260 - s / 1680))) / x;
    return (x + 0.5) * log(x) - x + half_log_two_pi + series;
}

/* Sums the binomial terms from k successes upward. k must be above the mean. */
static double binomial_upper_tail(size_t k, size_t trials, double log_success, double log_failure)
{
    const double log_first = log_factorial(trials) - log_factorial(k) - log_factorial(trials - k) +
                             (double)k * log_success + (double)(trials - k) * log_failure;
    const double odds = exp(log_success - log_failure);
    double sum = 1;
    for (double term = 1; k < trials && term > DBL_EPSILON * sum; k++) {
        term *= odds * (double)(trials - k) / (double)(k + 1);
        sum += term;
    }
    return exp(log_first) * sum;
}

double hk_binomial_at_least(size_t least, size_t trials, double chance)
{
    if (chance >= 1)
        return 1;
    const double log_success = log(chance), log_failure = log1p(-chance);
    if ((double)least > chance * (double)trials)
        return binomial_upper_tail(least, trials, log_success, log_failure);
    return 1 - binomial_upper_tail(trials - least + 1, trials, log_failure, log_success);
}

double hk_poisson_at_most(size_t most, double mean)
{
    if (mean <= 0)
        return 1;
    const bool sums_downward = (double)most < mean;
    const size_t first = sums_downward ? most : most + 1;
    double sum = 1, term = 1;
    for (size_t k = first; k > 0 && term > DBL_EPSILON * sum; sum += term)
        term *= sums_downward ? (double)k-- / mean : mean / (double)++k;
    const double tail = exp((double)first * log(mean) - mean - log_factorial(first)) * sum;
    return sums_downward ? tail : 1 - tail;
}
