/* Quantization: finds the range of the positions, and converts them to keys and to bins. */

/* Updates `count` running minima and maxima, each with one new value. */
HK_INLINE void widen_extremes(double *low, double *high, const double *lows, const double *highs,
                              size_t stride, size_t count)
{
    for (size_t k = 0; k < count; k++) {
        low[k] = lows[k * stride] < low[k] ? lows[k * stride] : low[k];
        high[k] = highs[k * stride] > high[k] ? highs[k * stride] : high[k];
    }
}

/* Does the work of `extremes`. It is inlined so that a stride of 1 is a compile-time constant. */
HK_INLINE void extremes_for(const double *x, size_t stride, size_t count, double *least,
                            double *greatest)
{
    /* The compiler may not reorder a floating-point reduction, so this keeps separate running
     * values that it can vectorise. */
    enum { WAYS = 32 };
    double low[WAYS], high[WAYS];
    for (size_t k = 0; k < WAYS; k++)
        low[k] = high[k] = x[0];
    for (size_t i = 0; i < count; i += WAYS) {
        /* The last run overlaps the one before it, so that it too has the full length. */
        const double *run = x + hk_min(i, count - hk_min(WAYS, count)) * stride;
        if (count >= WAYS)
            widen_extremes(low, high, run, run, stride, WAYS);
        else
            widen_extremes(low, high, run, run, stride, count);
    }
    HK_UNROLL
    for (size_t half = WAYS / 2; half > 0; half /= 2)
        widen_extremes(low, high, low + half, high + half, 1, half);
    *least = low[0];
    *greatest = high[0];
}

static void extremes(const double *x, size_t stride, size_t count, double *least, double *greatest)
{
    if (stride == 1)
        extremes_for(x, 1, count, least, greatest);
    else
        extremes_for(x, stride, count, least, greatest);
}

static void make_keys(const hk_frame *frame, const double *restrict x, size_t count,
                      int64_t *restrict keys)
{
    const hk_frame local = *frame;
    for (size_t i = 0; i < count; i++)
        keys[i] = hk_frame_key(local, x[i]);
}

static void find_bins(const hk_frame *frame, const hk_bins *given, const double *restrict x,
                      size_t count, uint32_t *restrict found)
{
    const hk_frame local = *frame;
    const hk_bins bins = *given;
    for (size_t i = 0; i < count; i++)
        found[i] = (uint32_t)hk_bin_of(&bins, hk_frame_key(local, x[i]));
}
