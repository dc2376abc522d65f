/* The force of radicals in one dimension, under a step kernel with one radius. It is then a
 * piecewise linear function of an agent's position, so each agent only has to look up its
 * segment. */

/* Does the work of `add_segments`. It is inlined so that whether `weights` is NULL is a
 * compile-time constant. */
HK_INLINE void add_segments_for(hk_segments given, const double *restrict x, size_t count,
                                double *restrict forces, double *restrict weights)
{
    int32_t bins[HK_BATCH];
    for (size_t i = 0; i < count; i++) {
        double bin = (x[i] - given.least) * given.bins_per_unit;
        bin = bin > 0 ? bin : 0;
        bins[i] = (int32_t)(bin < given.last_bin ? bin : given.last_bin);
    }
    HK_UNROLL_SOME
    for (size_t i = 0; i < count; i++) {
        const hk_segment *segment = given.all + given.first_in_bin[bins[i]];
        while (HK_UNLIKELY(x[i] > segment->end))
            segment++;
        forces[i] += segment->moment - segment->weight * x[i];
        if (weights)
            weights[i] += segment->weight;
    }
}

static void add_segments(const hk_segments *given, const double *x, size_t count, double *forces,
                         double *weights)
{
    if (weights)
        add_segments_for(*given, x, count, forces, weights);
    else
        add_segments_for(*given, x, count, forces, NULL);
}
