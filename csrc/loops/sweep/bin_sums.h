/* The loops of the binned drift, which finds the exact drift of tight clusters in one dimension
 * without sorting. See binned_drift.h for the algorithm. */

static void bin_keys(const hk_frame *frame, unsigned shift, const double *restrict x, size_t count,
                     int64_t *restrict keys, uint32_t *restrict bins)
{
    const hk_frame local = *frame;
    for (size_t i = 0; i < count; i++) {
        keys[i] = hk_frame_key(local, x[i]);
        bins[i] = (uint32_t)((uint64_t)keys[i] >> shift);
    }
}

static void sum_keys_below(const int64_t *keys, hk_range agents, int64_t offset, hk_range others,
                           int64_t *counts, int64_t *sums)
{
    for (size_t i = 0; i < agents.end - agents.first; i += LANES) {
        /* The comparison is made on doubles. A limit below HK_DOUBLE_BIAS is not the double that it
         * stands for, but it still compares in the right order. */
        const lanes limit = lanes_add(lanes_load(keys + agents.first + i), lanes_splat(offset));
        lanes count = lanes_splat(0), sum = lanes_splat(0);
        for (size_t other = others.first; other < others.end; other++) {
            const lanes key = lanes_splat(keys[other]);
            const lanes_mask below = lanes_real_at_most(key, limit);
            count = lanes_count_where(below, count);
            sum = lanes_add_where(below, sum, key);
        }
        lanes_store(counts + i, count);
        lanes_store(sums + i, sum);
    }
}

/* Returns the drift of one vector of agents, from their entries in the table. */
HK_INLINE lanes force_on_lanes(const hk_frame *frame, hk_scaling scaling,
                               const hk_neighbourhood *table, const uint32_t *entries,
                               const double *x)
{
    const lanes in_keys = lanes_real_multiply(
        lanes_real_subtract(lanes_load(x), real(frame->origin)), real(frame->keys_per_unit));
    const lanes own =
        lanes_and(lanes_real_add(in_keys, real(0x1p52)), lanes_splat(hk_frame_mask(*frame)));
    lanes high, low_and_count;
    lanes_load_pairs(table, sizeof *table, entries, &high, &low_and_count);
    const lanes force = force_of(high, lanes_high_half(low_and_count), low_and_count, own);
    return normalized(scaling.quantity, scaling.per_key, force, low_and_count);
}

static void drift_from_table(const hk_frame *frame, hk_scaling scaling,
                             const hk_neighbourhood *table, const uint32_t *entries,
                             const double *x, size_t count, double *drift)
{
    const hk_frame local = *frame;
    size_t i = 0;
    for (; i + LANES <= count; i += LANES) {
        HK_PREFETCH(entries, i + HK_BATCH, HK_L1);
        lanes_store(drift + i, force_on_lanes(&local, scaling, table, entries + i, x + i));
    }
    if (i < count) {
        uint32_t last_entries[LANES];
        double last[LANES];
        for (size_t k = 0; k < LANES; k++) {
            last_entries[k] = entries[hk_min(i + k, count - 1)];
            last[k] = x[hk_min(i + k, count - 1)];
        }
        lanes_store(last, force_on_lanes(&local, scaling, table, last_entries, last));
        memcpy(drift + i, last, (count - i) * sizeof *drift);
    }
}
