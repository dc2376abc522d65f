/* Finds each agent's window of neighbours among sorted keys, and turns the window into a drift.
 *
 * `search` is a vectorised two-pointer sweep. The agents come in sorted order, so both edges of the
 * window only move up, and finding them amounts to merging the keys with shifted copies of
 * themselves. The searches at the end of the file serve kernels and heterogeneous radii. */

_Static_assert(KEYS_PER_PROBE < HK_MAX_LANES && LANES <= HK_MAX_LANES, "padding must cover them");

/* A number of keys and their sum, for each agent in a vector. */
typedef struct {
    lanes count, sum;
} count_and_sum;

/* Moves one edge of the window past a vector of sorted targets, of which `last` is the greatest.
 * For each target, returns the number of keys from the cursor that are at most the target, and the
 * prefix sum after those keys. The cursor is left at the last target. */
HK_INLINE count_and_sum move_edge(const int64_t *keys, const int64_t *sums, size_t *cursor,
                                  lanes targets, int64_t last)
{
    size_t at = *cursor, step;
    lanes rank = lanes_probe(keys + at, targets, &step);
    count_and_sum passed = {rank, lanes_look_up(sums + at, rank)};
    while (HK_UNLIKELY(keys[at + KEYS_PER_PROBE] <= last)) {
        at += KEYS_PER_PROBE;
        rank = lanes_probe(keys + at, targets, &step);
        passed.count = lanes_add(passed.count, rank);
        passed.sum = lanes_add(lanes_subtract(passed.sum, lanes_splat(sums[at])),
                               lanes_look_up(sums + at, rank));
    }
    *cursor = at + step;
    return passed;
}

/* Moves both edges, and returns the windows of a vector of agents. w->size and w->sum have still to
 * be added to them. */
HK_INLINE count_and_sum move_edges(hk_sliding_window *w, lanes own, int64_t last)
{
    const lanes apart = lanes_splat((int64_t)(w->upper - w->lower));
    count_and_sum lower =
        move_edge(w->keys, w->sums, &w->lower, lanes_add(own, lanes_splat(-w->cutoff - 1)),
                  last - w->cutoff - 1);
    count_and_sum upper = move_edge(w->keys, w->sums, &w->upper,
                                    lanes_add(own, lanes_splat(w->cutoff)), last + w->cutoff);
    return (count_and_sum){lanes_add(apart, lanes_subtract(upper.count, lower.count)),
                           lanes_subtract(upper.sum, lower.sum)};
}

/* Returns, as doubles, the force high * 2^32 + low - size * own: the sum of a window's keys, minus
 * its size times the agent's own key. That can need 78 bits. It is computed as two exact parts, so
 * only their final addition rounds. The high part is converted with a bias near 2^84, where doubles
 * are spaced by 2^32. */
HK_INLINE lanes force_of(lanes high, lanes low, lanes size, lanes own)
{
    low = lanes_add(low, lanes_splat(INT64_MIN)); /* a bias of 2^63 makes it positive */
    low = lanes_subtract(low, lanes_multiply_low(size, own));
    high = lanes_subtract(lanes_add(high, real(0x1.8p84)),
                          lanes_multiply_low(size, lanes_high_half(own)));
    high = lanes_add(high, lanes_high_half(low));
    return lanes_real_add(lanes_real_subtract(high, real(0x1.8p84 + 0x1p63 + 0x1p52)),
                          lanes_with_high_half(low, real(0x1p52)));
}

/* The vector form of `hk_normalize`. Only the low 32 bits of each size are used. */
HK_INLINE lanes normalized(hk_quantity quantity, double per_key, lanes force, lanes size)
{
    const lanes weight =
        lanes_real_subtract(lanes_with_high_half(size, real(0x1p52)), real(0x1p52));
    const lanes result = lanes_real_multiply(quantity == HK_WEIGHT ? weight : force, real(per_key));
    return quantity == HK_LOCAL ? lanes_real_divide(result, weight) : result;
}

/* Computes the results of a vector of agents from their windows, and stores them as the bits of
 * doubles. Returns the windows' sizes. */
HK_INLINE lanes finish_windows(hk_quantity quantity, const hk_sliding_window *w,
                               count_and_sum window, lanes own, int64_t *results)
{
    window.count = lanes_add(window.count, lanes_splat(w->size));
    const lanes force = force_of(lanes_splat(w->sum.high),
                                 lanes_add(window.sum, lanes_splat(w->sum.low)), window.count, own);
    if (quantity != HK_MEAN) {
        lanes_store(results, normalized(quantity, w->scaling.per_key, force, window.count));
    } else {
        int64_t keys[LANES], forces[LANES], sizes[LANES];
        lanes_store(keys, own);
        lanes_store(forces, force);
        lanes_store(sizes, window.count);
        for (size_t k = 0; k < LANES; k++)
            results[k] = hk_bits_of(hk_normalize_plain((hk_scaling){HK_MEAN, w->scaling.per_key},
                                                       w->origin, hk_double_of((uint64_t)forces[k]),
                                                       (uint64_t)keys[k], (uint64_t)sizes[k]));
    }
    return window.count;
}

/* Stores up to a vector of results in the slots that their agents had before the sort. */
HK_INLINE void return_to_slots(const int64_t *results, const int16_t *came_from, size_t count,
                               double *slots)
{
    HK_IN_REGISTER(results);
    HK_IN_REGISTER(slots);
    HK_UNROLL
    for (ptrdiff_t k = 0; k < LANES; k++)
        if (k < (ptrdiff_t)count)
            slots[came_from[k] + k] = hk_double_of((uint64_t)results[k]);
}

/* Does the work of `search`, with `quantity` and `look_ahead` as compile-time constants where that
 * matters.
 *
 * The loop is software-pipelined, because the search waits for its cursors and the stores wait for
 * the cache. Each iteration searches for one vector of agents, does the arithmetic for the vector
 * before it, and stores the results of the vector before that. */
HK_INLINE int64_t search_for(hk_quantity quantity, bool look_ahead, hk_sliding_window *windows,
                             const int64_t *restrict keys, const int16_t *restrict came_from,
                             size_t count, double *restrict slots)
{
    _Alignas(HK_CACHE_LINE) int64_t results[LANES], sizes[2 * LANES];
    hk_sliding_window w = *windows;
    w.size -= (int64_t)(w.upper - w.lower);
    lanes pairs = lanes_splat(0), own = lanes_load(keys);
    count_and_sum found = move_edges(&w, own, keys[LANES - 1]);
    size_t i = 0;
    for (; i + LANES < count; i += LANES) {
        const lanes next_own = lanes_load(keys + i + LANES);
        const count_and_sum next = move_edges(&w, next_own, keys[i + 2 * LANES - 1]);
        if (i > 0)
            return_to_slots(results, came_from + i - LANES, LANES, slots + i - LANES);
        pairs = lanes_add(pairs, finish_windows(quantity, &w, found, own, results));
        found = next;
        own = next_own;
        HK_UNROLL
        for (size_t k = 0; look_ahead && k < HK_PREFETCH_STREAMS; k++)
            HK_PREFETCH(w.upcoming[k], i, HK_L2);
    }
    if (i > 0)
        return_to_slots(results, came_from + i - LANES, LANES, slots + i - LANES);
    lanes_store(sizes, pairs);
    lanes_store(sizes + LANES, finish_windows(quantity, &w, found, own, results));
    return_to_slots(results, came_from + i, count - i, slots + i);
    windows->lower = w.lower;
    windows->upper = w.upper;
    return total(sizes, LANES + count - i);
}

static int64_t search(hk_sliding_window *windows, const int64_t *keys, const int16_t *came_from,
                      size_t count, double *slots)
{
    const bool look_ahead = windows->upcoming[0];
    if (windows->scaling.quantity == HK_LOCAL)
        return search_for(HK_LOCAL, look_ahead, windows, keys, came_from, count, slots);
    if (windows->scaling.quantity != HK_DRIFT)
        return search_for(windows->scaling.quantity, look_ahead, windows, keys, came_from, count,
                          slots);
    return look_ahead ? search_for(HK_DRIFT, true, windows, keys, came_from, count, slots)
                      : search_for(HK_DRIFT, false, windows, keys, came_from, count, slots);
}

static void rank_rising(const int64_t *keys, size_t rank, const int64_t *targets, size_t count,
                        int64_t *ranks)
{
    for (size_t i = 0; i < count; i += LANES) {
        const lanes first = lanes_splat((int64_t)rank);
        /* Only the counts are wanted, so the keys stand in for the prefix sums. */
        const count_and_sum passed =
            move_edge(keys, keys, &rank, lanes_load(targets + i), targets[i + LANES - 1]);
        lanes_store(ranks + i, lanes_add(first, passed.count));
    }
}

#define KEYS_PER_SCAN 8

/* Returns how many of the next KEYS_PER_SCAN keys are at most the target. */
HK_INLINE size_t count_next_keys(const int64_t *keys, int64_t target)
{
    size_t passed = 0;
    HK_UNROLL
    for (size_t k = 0; k < KEYS_PER_SCAN; k += LANES)
        passed += lanes_popcount(lanes_at_most(lanes_load(keys + k), lanes_splat(target)));
    return passed;
}

/* For each target, this looks up its bin, scans the bin's first few keys, and finishes with a
 * binary search if those were not enough. Each stage is done for the whole batch before the next
 * begins, so that the cache misses overlap. */
static void rank_scattered(const int64_t *restrict keys, const hk_bins *given,
                           const uint32_t *restrict bin_starts, const int64_t *restrict targets,
                           size_t count, int64_t *restrict ranks)
{
    const hk_bins bins = *given;
    size_t bin[HK_BATCH], unfinished[HK_BATCH], left[HK_BATCH], waiting = 0;
    for (size_t i = 0; i < count; i++)
        bin[i] = hk_bin_of(&bins, targets[i]);
    HK_UNROLL_SOME
    for (size_t i = 0; i < count; i++) {
        ranks[i] = bin_starts[bin[i]];
        HK_PREFETCH(keys, ranks[i], HK_L2);
        HK_PREFETCH(keys, ranks[i] + KEYS_PER_SCAN - 1, HK_L2);
    }
    HK_UNROLL_SOME
    for (size_t i = 0; i < count; i++) {
        const size_t passed = count_next_keys(keys + ranks[i], targets[i]);
        ranks[i] += (int64_t)passed;
        unfinished[waiting] = i;
        waiting += passed == KEYS_PER_SCAN;
    }
    for (size_t k = 0; k < waiting; k++)
        left[k] = bin_starts[bin[unfinished[k]] + 1] - (size_t)ranks[unfinished[k]] + 1;
    for (size_t kept = 0; waiting > 0; waiting = kept, kept = 0)
        for (size_t k = 0; k < waiting; k++) {
            const size_t i = unfinished[k], half = left[k] / 2;
            ranks[i] = (int64_t)hk_keys_step(keys, (size_t)ranks[i], half, targets[i]);
            unfinished[kept] = i;
            left[kept] = left[k] - half;
            kept += left[kept] > 1;
        }
}

static void window_ends(const hk_kernel *kernel, const hk_piece *piece, const hk_frame *frame,
                        int64_t cutoff, const int64_t *restrict keys, const double *restrict radii,
                        size_t count, int64_t *restrict below, int64_t *restrict last)
{
    const hk_frame local = *frame;
    for (size_t i = 0; piece && i < count; i++)
        last[i] = hk_piece_cutoff(kernel, piece, &local, radii[i]);
    for (size_t i = 0; i < count; i++) {
        const int64_t own = piece ? last[i] : cutoff;
        below[i] = keys[i] - own - 1;
        last[i] = keys[i] + own;
    }
}
