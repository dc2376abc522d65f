/* The window search, a merge of the sorted keys with shifted copies of themselves, and the
 * arithmetic that turns a window into a drift. */

_Static_assert(KEYS_PER_PROBE < HK_SENTINELS, "a probe may start just past the last key");

/* Ranks this far ahead are fetched while a large crowd is searched. */
#define LOOKAHEAD 128

/* For a vector of sorted targets, how many keys are at most each, and the sum of those keys. */
HK_INLINE void find_edge(const int64_t *keys, const int64_t *sums, lanes targets,
                         int64_t last_target, size_t *cursor, lanes *rank, lanes *sum)
{
    size_t at = *cursor;
    lanes passed = lanes_probe(keys + at, targets);
    *rank = lanes_add(lanes_splat((int64_t)at), passed);
    *sum = lanes_look_up(sums + at, passed);
    while (HK_RARELY(keys[at + KEYS_PER_PROBE] <= last_target)) {
        at += KEYS_PER_PROBE;
        passed = lanes_probe(keys + at, targets);
        *rank = lanes_add(*rank, passed);
        *sum = lanes_add(lanes_subtract(*sum, lanes_splat(sums[at])),
                         lanes_look_up(sums + at, passed));
    }
    *cursor = at + lanes_probe_one(keys + at, last_target);
}

HK_INLINE void search_vector(const int64_t *keys, const int64_t *sums, lanes queries, int64_t last,
                             hk_edge *lower, hk_edge *upper, hk_windows *restrict windows, size_t i)
{
    lanes lower_rank, lower_sum, upper_rank, upper_sum;
    find_edge(keys, sums, lanes_add(queries, lanes_splat(lower->shift)), last + lower->shift,
              &lower->cursor, &lower_rank, &lower_sum);
    find_edge(keys, sums, lanes_add(queries, lanes_splat(upper->shift)), last + upper->shift,
              &upper->cursor, &upper_rank, &upper_sum);
    lanes_store(windows->lower + i, lower_rank);
    lanes_store(windows->upper + i, upper_rank);
    lanes_store((int64_t *)windows->sum + i, lanes_subtract(upper_sum, lower_sum));
}

static void search(const int64_t *keys, const uint64_t *unsigned_sums, const int64_t *queries,
                   size_t count, bool prefetch, hk_edge *lower_edge, hk_edge *upper_edge,
                   hk_windows *restrict windows)
{
    const int64_t *sums = (const int64_t *)unsigned_sums, last = queries[count - 1];
    hk_edge lower = *lower_edge, upper = *upper_edge;
    size_t i = 0;
    for (; i + LANES <= count; i += LANES) {
        if (prefetch) {
            HK_PREFETCH(queries, i + LOOKAHEAD, HK_L1);
            HK_PREFETCH(keys, lower.cursor + LOOKAHEAD, HK_L1);
            HK_PREFETCH(sums, lower.cursor + LOOKAHEAD, HK_L1);
            HK_PREFETCH(keys, upper.cursor + LOOKAHEAD, HK_L1);
            HK_PREFETCH(sums, upper.cursor + LOOKAHEAD, HK_L1);
        }
        search_vector(keys, sums, lanes_load(queries + i), queries[i + LANES - 1], &lower, &upper,
                      windows, i);
    }
    /* The spare lanes repeat the last query. */
    if (i < count) {
        const lanes bias = lanes_splat(HK_REAL_BIAS);
        lanes rest = lanes_add(lanes_load(queries + i), bias),
              limit = lanes_add(lanes_splat(last), bias);
        lanes_order(&rest, &limit);
        search_vector(keys, sums, lanes_subtract(rest, bias), last, &lower, &upper, windows, i);
    }
    *lower_edge = lower;
    *upper_edge = upper;
}

HK_INLINE uint64_t pull_for(hk_quantity quantity, const hk_windows *restrict windows,
                            const int64_t *restrict keys, size_t first, size_t end,
                            const hk_pull_terms *terms, double *restrict drift)
{
    const hk_pull_terms t = *terms;
    /* Offset by 2^63, so that each half of the remainder fits a mantissa as an unsigned number.
     * Only the last addition rounds, so the result does not depend on the estimate. */
    const uint64_t constant = t.sum - ((uint64_t)t.estimate << 32) + ((uint64_t)1 << 63);
    const double restore = (double)t.estimate * 0x1p32 - 0x1p63 - 0x1p84 - 0x1p52;
    uint64_t pairs = 0;
    for (size_t i = first; i < end; i++) {
        uint64_t lower = (uint64_t)windows->lower[i], upper = (uint64_t)windows->upper[i];
        uint64_t neighbours = t.count + upper - lower;
        uint64_t periods = (lower & t.lower_mask) + (upper & t.upper_mask);
        uint64_t remainder =
            constant + windows->sum[i] + (periods << HK_KEY_BITS) - neighbours * (uint64_t)keys[i];
        double high = hk_double_of(0x4530000000000000 | remainder >> 32);
        double low = hk_double_of(HK_REAL_BIAS | (remainder & 0xFFFFFFFF));
        drift[i] = hk_scale_pull((hk_scaling){quantity, t.scaling.per_key}, t.origin,
                                 high + restore + low, (uint64_t)keys[i], neighbours);
        pairs += neighbours;
    }
    return pairs;
}

static uint64_t pull(const hk_windows *windows, const int64_t *keys, size_t first, size_t end,
                     const hk_pull_terms *terms, double *drift)
{
    return terms->scaling.quantity == HK_MEAN
               ? pull_for(HK_MEAN, windows, keys, first, end, terms, drift)
               : pull_for(HK_DRIFT, windows, keys, first, end, terms, drift);
}
