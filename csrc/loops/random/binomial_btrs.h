/* Binomial random numbers by BTRS, transformed rejection with a squeeze (Hoermann, 1993). The
 * constants and the names a, b, u and v are from that algorithm.
 *
 * It is split into two loops so that each vectorises. The first proposes values and accepts most of
 * them by the squeeze, a cheap sufficient test. The second applies the exact test to the rest. */

/* Rounds a value below 2^51 to the nearest integer. A larger value stays large. */
HK_INLINE double nearest_whole(double value) { return value + 0x1.8p52 - 0x1.8p52; }

/* Returns the most likely number of successes. */
HK_INLINE double mode_of(double trials, double chance)
{
    return nearest_whole((trials + 1) * chance - 0.5);
}

static void btrs_propose(const uint32_t *restrict high, const uint32_t *restrict low, size_t count,
                         hk_btrs_batch *restrict batch)
{
    for (size_t i = 0; i < count; i++) {
        const double n = batch->trials[i], chance = batch->chances[i], mode = mode_of(n, chance);
        const double spread = sqrt(n * chance * (1 - chance));
        const double b = 1.15 + 2.53 * spread, a = -0.0873 + 0.0248 * b + 0.01 * chance;
        const double u = hk_uniform_of(high[i], low[i]) - 0.5, edge = 0.5 - fabs(u);
        const double v = hk_uniform_of(high[count + i], low[count + i]);
        /* The proposal is measured from the mode, because a large mean has no digits to spare for
         * the fraction. */
        const double k = mode + nearest_whole((2 * a / edge + b) * u + (n * chance - mode));
        const double height =
            v * (2.83 * b + 5.1) * spread * edge * edge / (b * (a + b * edge * edge));
        const bool is_possible = (k >= 0) & (k <= n);
        batch->drawn[i] = is_possible ? k : mode;
        /* The first condition is the squeeze, which accepts at once. An impossible value becomes
         * the mode with a height of 2, which the full test rejects. */
        batch->heights[i] = (edge >= 0.07) & (v * b <= 0.92 * b - 4.2) ? 0
                            : is_possible                              ? height
                                                                       : 2;
    }
}

/* Returns ln(a / b), to full precision however close a and b are. */
HK_INLINE double log_ratio(double a, double b)
{
    /* Scale b by the power of two that is nearest to a / b. `exponent` is that power plus 1024. */
    const uint64_t exponent =
        ((uint64_t)(hk_bits_of(a) - hk_bits_of(b)) + ((uint64_t)2049 << 51)) >> 52;
    b = hk_double_of((uint64_t)hk_bits_of(b) + ((exponent - 1024) << 52));
    /* Now ln(a / b) = 2 atanh(s), with |s| below 0.21. */
    const double s = (a - b) / (a + b), s2 = s * s, s4 = s2 * s2, s8 = s4 * s4;
    const double first = (1 + s2 * (1. / 3)) + s4 * (1. / 5 + s2 * (1. / 7));
    const double second = (1. / 9 + s2 * (1. / 11)) + s4 * (1. / 13 + s2 * (1. / 15));
    const double third = 1. / 17 + s2 * (1. / 19);
    return (hk_unsigned_to_double(exponent) - 1024) * 0.6931471805599453 +
           2 * s * (first + s8 * (second + s8 * third));
}

/* Approximates the Stirling correction, which is ln k! minus ((k + 1/2) ln(k + 1) - (k + 1) + ln
 * sqrt(2 pi)). */
HK_INLINE double stirling_series(double k)
{
    const double x = 1 / (k + 1), x2 = x * x;
    return x * (1. / 12 - x2 * (1. / 360 - x2 * (1. / 1260 - x2 * (1. / 1680))));
}

/* Returns the error of `stirling_series`. From k = 10 on it is below 4e-13, and is ignored. */
HK_INLINE double stirling_remainder(double k)
{
    static const double remainders[] = {
        3.0749854136e-04, 1.10022128e-06, 3.468406e-08, 2.82906e-09, 3.9617e-10, 7.868e-11,
        1.995e-11,        6.06e-12,       2.11e-12,     8.2e-13,     0};
    return remainders[(int)(k < 10 ? k : 10)];
}

static void btrs_test(size_t count, hk_btrs_batch *restrict batch)
{
    for (size_t i = 0; i < count; i++) {
        const double n = batch->trials[i], chance = batch->chances[i], k = batch->drawn[i];
        const double mode = mode_of(n, chance);
        const double log_likelihood =
            (mode + 0.5) * log_ratio(mode + 1, k + 1) +
            (n - mode + 0.5) * log_ratio(n - mode + 1, n - k + 1) +
            (k - mode) * log_ratio(chance * (n - k + 1), (1 - chance) * (k + 1)) +
            (stirling_series(mode) + stirling_series(n - mode)) -
            (stirling_series(k) + stirling_series(n - k));
        batch->heights[i] = log_ratio(batch->heights[i], 1) - log_likelihood;
    }
    for (size_t i = 0; i < count; i++)
        batch->heights[i] += stirling_remainder(batch->drawn[i]) +
                             stirling_remainder(batch->trials[i] - batch->drawn[i]);
}
