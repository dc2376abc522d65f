/* The SIMD operations for AVX2, on four 64-bit lanes. portable.h says what each one means. */

#define LANES 4
#define REGISTERS 16
#define KEYS_PER_PROBE 7

typedef __m256i lanes;

HK_INLINE lanes lanes_load(const void *from) { return _mm256_loadu_si256(from); }

HK_INLINE void lanes_store(void *to, lanes a) { _mm256_storeu_si256(to, a); }

HK_INLINE void lanes_load_pairs(const void *table, size_t stride, const uint32_t *at, lanes *a,
                                lanes *b)
{
    const void *pairs[LANES];
    HK_UNROLL
    for (int lane = 0; lane < LANES; lane++)
        pairs[lane] = (const char *)table + stride * at[lane];
    const lanes even = _mm256_loadu2_m128i(pairs[2], pairs[0]);
    const lanes odd = _mm256_loadu2_m128i(pairs[3], pairs[1]);
    *a = _mm256_unpacklo_epi64(even, odd);
    *b = _mm256_unpackhi_epi64(even, odd);
}

HK_INLINE lanes lanes_gather(const double *table, const uint32_t *at, size_t stride)
{
    const __m128d low = _mm_loadh_pd(_mm_load_sd(table + at[0] * stride), table + at[1] * stride);
    const __m128d high = _mm_loadh_pd(_mm_load_sd(table + at[2] * stride), table + at[3] * stride);
    return _mm256_castpd_si256(_mm256_set_m128d(high, low));
}

HK_INLINE lanes lanes_in_register(lanes a)
{
#ifdef __GNUC__
    __asm__("" : "+v"(a));
#endif
    return a;
}

HK_INLINE lanes lanes_splat(int64_t value) { return _mm256_set1_epi64x(value); }

HK_INLINE lanes lanes_index(void) { return _mm256_setr_epi64x(0, 1, 2, 3); }

HK_INLINE lanes lanes_add(lanes a, lanes b) { return _mm256_add_epi64(a, b); }

HK_INLINE lanes lanes_subtract(lanes a, lanes b) { return _mm256_sub_epi64(a, b); }

HK_INLINE lanes lanes_and(lanes a, lanes b) { return _mm256_and_si256(a, b); }

HK_INLINE lanes lanes_xor(lanes a, lanes b) { return _mm256_xor_si256(a, b); }

HK_INLINE lanes lanes_multiply_low(lanes a, lanes b) { return _mm256_mul_epu32(a, b); }

HK_INLINE lanes lanes_high_half(lanes a) { return _mm256_srli_epi64(a, 32); }

HK_INLINE lanes lanes_with_high_half(lanes a, lanes b) { return _mm256_blend_epi32(a, b, 0xAA); }

HK_INLINE void lanes_store_low_halves(uint32_t *to, lanes a, lanes b)
{
    _mm256_storeu_si256((void *)to, _mm256_blend_epi32(a, _mm256_slli_epi64(b, 32), 0xAA));
}

HK_INLINE lanes lanes_slide(lanes before, lanes a, int distance)
{
    const lanes by_two = _mm256_permute2x128_si256(before, a, 0x21);
    return distance == 1 ? _mm256_alignr_epi8(a, by_two, 8) : by_two;
}

/* Takes b in the lanes where `signs` is negative. */
HK_INLINE lanes lanes_blend(lanes a, lanes b, lanes signs)
{
    return _mm256_castpd_si256(_mm256_blendv_pd(_mm256_castsi256_pd(a), _mm256_castsi256_pd(b),
                                                _mm256_castsi256_pd(signs)));
}

HK_INLINE lanes lanes_probe(const int64_t *keys, lanes targets, size_t *last_rank)
{
    const lanes last = _mm256_permute4x64_epi64(targets, 0xFF);
    lanes front = _mm256_cmpgt_epi64(lanes_load(keys), last);
    lanes back = _mm256_cmpgt_epi64(lanes_load(keys + LANES), last);
    int above = _mm256_movemask_ps(_mm256_castsi256_ps(_mm256_blend_epi32(front, back, 0xAA)));
    *last_rank = 2 * LANES - (size_t)_mm_popcnt_u32((unsigned)above);

    lanes rank = lanes_splat(KEYS_PER_PROBE);
    HK_UNROLL
    for (int k = 0; k < KEYS_PER_PROBE; k++)
        rank = lanes_add(rank, _mm256_cmpgt_epi64(lanes_splat(keys[k]), targets));
    return rank;
}

HK_INLINE lanes lanes_look_up(const int64_t *table, lanes ranks)
{
    lanes halves = lanes_add(_mm256_shuffle_epi32(lanes_add(ranks, ranks), 0xA0),
                             lanes_splat((int64_t)1 << 32));
    lanes front = _mm256_permutevar8x32_epi32(lanes_load(table), halves);
    lanes back = _mm256_permutevar8x32_epi32(lanes_load(table + LANES), halves);
    return lanes_blend(front, back, _mm256_slli_epi64(ranks, 61));
}

#define REAL_OPERATION(name, intrinsic)                                                        \
    HK_INLINE lanes name(lanes a, lanes b)                                                     \
    {                                                                                          \
        return _mm256_castpd_si256(intrinsic(_mm256_castsi256_pd(a), _mm256_castsi256_pd(b))); \
    }

REAL_OPERATION(lanes_real_add, _mm256_add_pd)
REAL_OPERATION(lanes_real_subtract, _mm256_sub_pd)
REAL_OPERATION(lanes_real_multiply, _mm256_mul_pd)
REAL_OPERATION(lanes_real_divide, _mm256_div_pd)

HK_INLINE lanes lanes_real_sqrt(lanes a)
{
    return _mm256_castpd_si256(_mm256_sqrt_pd(_mm256_castsi256_pd(a)));
}

typedef lanes lanes_mask;

HK_INLINE lanes_mask lanes_real_at_most(lanes a, lanes b)
{
    return _mm256_castpd_si256(
        _mm256_cmp_pd(_mm256_castsi256_pd(a), _mm256_castsi256_pd(b), _CMP_LE_OQ));
}

HK_INLINE lanes_mask lanes_at_most(lanes a, lanes b)
{
    return lanes_xor(_mm256_cmpgt_epi64(a, b), lanes_splat(-1));
}

HK_INLINE lanes lanes_add_where(lanes_mask where, lanes sum, lanes addend)
{
    return lanes_add(sum, _mm256_and_si256(where, addend));
}

HK_INLINE unsigned lanes_mask_bits(lanes_mask where)
{
    return (unsigned)_mm256_movemask_pd(_mm256_castsi256_pd(where));
}

HK_INLINE lanes lanes_count_where(lanes_mask where, lanes count)
{
    return lanes_subtract(count, where);
}

/* Makes the permutation of 32-bit words that fills the four 64-bit lanes from lanes a, b, c and
 * d. */
#define FROM(a, b, c, d) {2 * a, 2 * a + 1, 2 * b, 2 * b + 1, 2 * c, 2 * c + 1, 2 * d, 2 * d + 1}

HK_INLINE lanes lanes_compress(lanes_mask where, lanes a)
{
    static const _Alignas(32) int32_t orders[16][8] = {
        FROM(0, 0, 0, 0), FROM(0, 0, 0, 0), FROM(1, 0, 0, 0), FROM(0, 1, 0, 0),
        FROM(2, 0, 0, 0), FROM(0, 2, 0, 0), FROM(1, 2, 0, 0), FROM(0, 1, 2, 0),
        FROM(3, 0, 0, 0), FROM(0, 3, 0, 0), FROM(1, 3, 0, 0), FROM(0, 1, 3, 0),
        FROM(2, 3, 0, 0), FROM(0, 2, 3, 0), FROM(1, 2, 3, 0), FROM(0, 1, 2, 3),
    };
    return _mm256_permutevar8x32_epi32(a, lanes_load(orders[lanes_mask_bits(where)]));
}

HK_INLINE lanes lanes_expand(lanes_mask where, lanes a)
{
    static const _Alignas(32) int32_t orders[8][8] = {
        FROM(0, 0, 0, 0), FROM(0, 1, 1, 1), FROM(0, 0, 1, 1), FROM(0, 1, 2, 2),
        FROM(0, 0, 0, 1), FROM(0, 1, 1, 2), FROM(0, 0, 1, 2), FROM(0, 1, 2, 3),
    };
    const lanes order = lanes_load(orders[lanes_mask_bits(where) % 8]);
    return lanes_and(where, _mm256_permutevar8x32_epi32(a, order));
}

HK_INLINE size_t lanes_popcount(lanes_mask where)
{
    return (size_t)_mm_popcnt_u32(lanes_mask_bits(where));
}

HK_INLINE void lanes_store_totals(uint64_t *to, lanes a, lanes b)
{
    const lanes two = lanes_add(_mm256_unpacklo_epi64(a, b), _mm256_unpackhi_epi64(a, b));
    _mm_storeu_si128((void *)to,
                     _mm_add_epi64(_mm256_castsi256_si128(two), _mm256_extracti128_si256(two, 1)));
}

#define WORD_LANES 8

typedef __m256i words;

HK_INLINE words words_load(const int32_t *from) { return _mm256_loadu_si256((const void *)from); }

HK_INLINE void words_store(int32_t *to, words a) { _mm256_storeu_si256((void *)to, a); }

HK_INLINE words words_splat(int32_t value) { return _mm256_set1_epi32(value); }

HK_INLINE words words_mask(words a, int32_t mask) { return _mm256_and_si256(a, words_splat(mask)); }

HK_INLINE void words_min_max(words *a, words *b)
{
    const words lesser = _mm256_min_epi32(*a, *b);
    *b = _mm256_max_epi32(*a, *b);
    *a = lesser;
}

HK_INLINE words words_min_or_max(words a, words b, int bit)
{
    words_min_max(&a, &b);
    return bit == 1   ? _mm256_blend_epi32(a, b, 0xAA)
           : bit == 2 ? _mm256_blend_epi32(a, b, 0xCC)
                      : _mm256_blend_epi32(a, b, 0xF0);
}

HK_INLINE words words_flip(words a, int bits)
{
    /* A shuffle that stays within each 128-bit half is faster, especially on AMD CPUs. */
    if (bits < 4)
        return bits == 1   ? _mm256_shuffle_epi32(a, 0xB1)
               : bits == 2 ? _mm256_shuffle_epi32(a, 0x4E)
                           : _mm256_shuffle_epi32(a, 0x1B);
    const words index = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
    return _mm256_permutevar8x32_epi32(a, _mm256_xor_si256(index, words_splat(bits)));
}

HK_INLINE void words_zip(words *a, words *b)
{
    const words low = _mm256_unpacklo_epi32(*a, *b), high = _mm256_unpackhi_epi32(*a, *b);
    *a = _mm256_permute2x128_si256(low, high, 0x20);
    *b = _mm256_permute2x128_si256(low, high, 0x31);
}
