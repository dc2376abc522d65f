/* Standard normal random numbers, from the Philox4x32-10 generator (Salmon, Moraes, Dror and Shaw,
 * 2011) and the Box-Muller transform.
 *
 * Philox is counter-based, so the noise is a function of the seed, the step and the coordinate, and
 * threads have no state to share. The logarithm, sine and cosine are written out with +, -, *, /
 * and sqrt, because IEEE 754 fixes the results of those on every CPU. */

/* The number of vectors of counters that are interleaved, to hide the latency of the
 * multiplications. */
#define PHILOX_WAYS (REGISTERS / 8)

/* Applies Philox to the counters (block, step) of `count` consecutive blocks, rounded up to whole
 * vectors. Words 0 and 2 of each block go to `even`, and words 1 and 3 to `odd`. It prefetches from
 * `upcoming` unless that is NULL. */
HK_INLINE void philox_blocks(uint64_t key, uint64_t step, uint64_t first_block, size_t count,
                             const double *upcoming, uint32_t *even, uint32_t *odd)
{
    const lanes multiplier0 = lanes_splat(0xD2511F53), multiplier1 = lanes_splat(0xCD9E8D57);
    const lanes weyl0 = lanes_splat(0x9E3779B9), weyl1 = lanes_splat(0xBB67AE85);

    for (size_t i = 0; i < count; i += PHILOX_WAYS * LANES) {
        for (size_t k = 0; upcoming && k < 4 * PHILOX_WAYS * LANES;
             k += HK_CACHE_LINE / sizeof *upcoming)
            HK_PREFETCH(upcoming, 4 * i + k, HK_L1);
        /* Each word lives in the low half of a lane; the high half is never read. */
        lanes word[PHILOX_WAYS][4];
        lanes key0 = lanes_splat((int64_t)key), key1 = lanes_high_half(key0);
        HK_UNROLL
        for (size_t way = 0; way < PHILOX_WAYS; way++) {
            lanes *w = word[way];
            w[0] = lanes_add(lanes_splat((int64_t)(first_block + i + way * LANES)), lanes_index());
            w[1] = lanes_high_half(w[0]);
            w[2] = lanes_splat((int64_t)step);
            w[3] = lanes_high_half(w[2]);
        }
        HK_UNROLL
        for (int round = 0; round < 10; round++) {
            HK_UNROLL
            for (size_t way = 0; way < PHILOX_WAYS; way++) {
                lanes *w = word[way];
                lanes product0 = lanes_multiply_low(w[0], multiplier0);
                lanes product1 = lanes_multiply_low(w[2], multiplier1);
                w[0] = lanes_xor(lanes_high_half(product1), lanes_xor(w[1], key0));
                w[1] = product1;
                w[2] = lanes_xor(lanes_high_half(product0), lanes_xor(w[3], key1));
                w[3] = product0;
            }
            key0 = lanes_add(key0, weyl0);
            key1 = lanes_add(key1, weyl1);
        }
        HK_UNROLL
        for (size_t way = 0; way < PHILOX_WAYS; way++) {
            lanes_store_low_halves(even + 2 * (i + way * LANES), word[way][0], word[way][2]);
            lanes_store_low_halves(odd + 2 * (i + way * LANES), word[way][1], word[way][3]);
        }
    }
}

static void philox(uint64_t key, uint64_t step, uint64_t first_block, size_t count, uint32_t *even,
                   uint32_t *odd)
{
    philox_blocks(key, step, first_block, count, NULL, even, odd);
}

/* The radius is sqrt(-2 ln u), where u in (0, 1] comes from the top 31 bits of a word. The largest
 * possible radius is 6.66. The work is split into three loops, because in a single loop the chain
 * of dependent operations would be too long for the CPU to overlap iterations. */
static void box_muller(const uint32_t *restrict radius_words, const uint32_t *restrict angle_words,
                       size_t pairs, float *restrict normals)
{
    _Alignas(HK_CACHE_LINE) float ratios[HK_BATCH / 2], radii[HK_BATCH / 2];
    const float twice_log2 = 1.3862943611f, quarter_turn = 1.5707963268f;
    const uint32_t sqrt_half_bits = 0x3F3504F3;
    for (size_t i = 0; i < pairs; i++) {
        /* scaled = mantissa * 2^exponent, with the mantissa within a factor sqrt 2 of 1. */
        float scaled = (float)(int32_t)(radius_words[i] >> 1) + 0.5f, mantissa;
        uint32_t bits;
        memcpy(&bits, &scaled, sizeof bits);
        int32_t exponent = (int32_t)((bits + 0x3F800000 - sqrt_half_bits) >> 23) - 127;
        bits -= (uint32_t)exponent << 23;
        memcpy(&mantissa, &bits, sizeof bits);
        ratios[i] = (mantissa - 1) / (mantissa + 1);
        radii[i] = (float)(31 - exponent) * twice_log2;
    }
    for (size_t i = 0; i < pairs; i++) {
        /* ln(mantissa) = 2 atanh(s), which is summed as a series. */
        float s = ratios[i], s2 = s * s;
        radii[i] -= s * (4 + s2 * (4.f / 3 + s2 * (4.f / 5 + s2 * (4.f / 7 + s2 * (4.f / 9)))));
    }
    for (size_t i = 0; i < pairs; i++) {
        /* The top 30 bits give the angle within a quadrant, and the low two choose the quadrant. */
        uint32_t word = angle_words[i];
        float a = (float)(int32_t)((word & ~3u) | 2) * (quarter_turn * 0x1p-32f), a2 = a * a;
        float sine =
            a * (1 - a2 * (1.f / 6 - a2 * (1.f / 120 - a2 * (1.f / 5040 - a2 * (1.f / 362880)))));
        float cosine = 1 - a2 * (.5f - a2 * (1.f / 24 - a2 * (1.f / 720 - a2 * (1.f / 40320))));
        float radius = sqrtf(radii[i]);
        radius = word & 2 ? -radius : radius;
        normals[2 * i] = radius * (word & 1 ? sine : cosine);
        normals[2 * i + 1] = radius * (word & 1 ? cosine : sine);
    }
}

static void normals(uint64_t key, uint64_t step, size_t first, size_t count, const double *upcoming,
                    float *out)
{
    _Alignas(HK_CACHE_LINE) uint32_t radius_words[HK_BATCH / 2], angle_words[HK_BATCH / 2];
    /* Round up to whole vectors. With few agents, a scalar remainder would cost as much as all the
     * rest. */
    size_t pairs = hk_ceil_div(count, 4 * LANES) * 2 * LANES;
    philox_blocks(key, step, first / 4, pairs / 2, upcoming, radius_words, angle_words);
    box_muller(radius_words, angle_words, pairs, out);
}

static uint32_t scale_words(const uint32_t *restrict drawn, size_t count, uint32_t bound,
                            uint32_t *restrict out)
{
    uint32_t least = UINT32_MAX;
    for (size_t i = 0; i < count; i++) {
        const uint32_t low = drawn[i] * bound;
        least = low < least ? low : least;
        out[i] = (uint32_t)((uint64_t)drawn[i] * bound >> 32);
    }
    return least;
}
