/* The direct O(N^2) sum over all pairs, which the exact method uses in four or more dimensions. As
 * in pair_cutoff.h, keys are whole numbers held as doubles, so every gap is exact. */

/* Returns the gap under the minimum-image convention. Agents that are exactly opposite are joined
 * directly, and not across the seam. */
HK_INLINE double nearest_gap(int64_t key, int64_t own, double half_way)
{
    double gap = hk_double_of((uint64_t)key) - hk_double_of((uint64_t)own);
    gap = gap > half_way ? gap - (double)HK_KEY_PERIOD : gap;
    return gap < -half_way ? gap + (double)HK_KEY_PERIOD : gap;
}

static uint64_t all_pairs(const hk_frame *frame, const int64_t *keys, size_t dim, size_t stride,
                          size_t count, size_t agent, double *forces)
{
    const double cutoff = (double)frame->cutoff;
    const double half_way = frame->periodic ? fmax(cutoff, (double)HK_KEY_PERIOD / 2) : INFINITY;
    uint64_t neighbours = 0;
    memset(forces, 0, dim * sizeof *forces);
    for (size_t first = 0; first < count; first += HK_BATCH) {
        _Alignas(HK_CACHE_LINE) double distance2[HK_BATCH] = {0};
        size_t batch = hk_min(HK_BATCH, count - first);
        for (const int64_t *axis = keys; axis < keys + dim * stride; axis += stride)
            for (size_t j = 0; j < batch; j++) {
                double gap = nearest_gap(axis[first + j], axis[agent], half_way);
                distance2[j] += gap * gap;
            }
        uint64_t found = 0;
        for (size_t j = 0; j < batch; j++)
            found += distance2[j] <= cutoff * cutoff;
        neighbours += found;

        for (size_t axis = 0; found && axis < dim; axis++) {
            const int64_t *along = keys + axis * stride;
            int64_t force = 0;
            for (size_t j = 0; j < batch; j++) {
                double gap = nearest_gap(along[first + j], along[agent], half_way);
                gap = distance2[j] <= cutoff * cutoff ? gap : 0;
                force += hk_bits_of(gap + 0x1.8p52) - hk_bits_of(0x1.8p52);
            }
            forces[axis] += (double)force;
        }
    }
    return neighbours;
}
