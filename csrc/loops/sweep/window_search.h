/* The window search, a merge of the sorted keys with shifted copies of themselves, and the
 * arithmetic that turns a window into a drift. */

_Static_assert(KEYS_PER_PROBE < HK_MAX_LANES && LANES <= HK_MAX_LANES, "padding must cover them");

/* Some keys, for each of a vector of agents. */
typedef struct {
    lanes count, sum;
} count_and_sum;

/* The keys from the cursor up to each of some sorted targets; the sum is the running one there.
 * The cursor moves on to the last target. */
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

/* The windows of a vector of agents, short of what w->size and w->sum add. */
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

/* A window's sum less its size times the agent's own key. That can need 78 bits, so it is found in
 * two exact parts, and only their addition rounds. Doubles near 2^84 count in steps of 2^32. */
HK_INLINE lanes force_of(lanes high, lanes low, lanes size, lanes own)
{
    low = lanes_add(low, lanes_splat(INT64_MIN)); /* positive, by 2^63 */
    low = lanes_subtract(low, lanes_multiply_low(size, own));
    high = lanes_subtract(lanes_add(high, real(0x1.8p84)),
                          lanes_multiply_low(size, lanes_high_half(own)));
    high = lanes_add(high, lanes_high_half(low));
    return lanes_real_add(lanes_real_subtract(high, real(0x1.8p84 + 0x1p63 + 0x1p52)),
                          lanes_with_high_half(low, real(0x1p52)));
}

/* As hk_normalize. Only the low half of each size counts. */
HK_INLINE lanes normalized(hk_quantity quantity, double per_key, lanes force, lanes size)
{
    const lanes weight =
        lanes_real_subtract(lanes_with_high_half(size, real(0x1p52)), real(0x1p52));
    const lanes result = lanes_real_multiply(quantity == HK_WEIGHT ? weight : force, real(per_key));
    return quantity == HK_LOCAL ? lanes_real_divide(result, weight) : result;
}

/* Returns the windows' sizes. */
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

/* The search waits on its cursors and the stores on the cache, so each turn of the loop overlaps
 * the search for one vector with the arithmetic of the last and the stores of the one before. */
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
        /* The sums go unused. */
        const count_and_sum passed =
            move_edge(keys, keys, &rank, lanes_load(targets + i), targets[i + LANES - 1]);
        lanes_store(ranks + i, lanes_add(first, passed.count));
    }
}

#define KEYS_PER_SCAN 8

/* How many of the next few keys are at most the target. */
HK_INLINE size_t count_next_keys(const int64_t *keys, int64_t target)
{
    size_t passed = 0;
    HK_UNROLL
    for (size_t k = 0; k < KEYS_PER_SCAN; k += LANES)
        passed += lanes_popcount(lanes_at_most(lanes_load(keys + k), lanes_splat(target)));
    return passed;
}

/* Each stage serves the whole batch, and fetches for the next, so that the loads overlap. */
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
