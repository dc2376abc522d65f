/* The vector operations of portable.h on four lanes of AVX2. */

#define LANES 4
#define KEYS_PER_PROBE 7

typedef __m256i lanes;

HK_INLINE lanes lanes_load(const int64_t *from) { return _mm256_loadu_si256((const void *)from); }

HK_INLINE void lanes_store(int64_t *to, lanes a) { _mm256_storeu_si256((void *)to, a); }

HK_INLINE lanes lanes_splat(int64_t value) { return _mm256_set1_epi64x(value); }

HK_INLINE lanes lanes_index(void) { return _mm256_setr_epi64x(0, 1, 2, 3); }

HK_INLINE lanes lanes_add(lanes a, lanes b) { return _mm256_add_epi64(a, b); }

HK_INLINE lanes lanes_subtract(lanes a, lanes b) { return _mm256_sub_epi64(a, b); }

HK_INLINE lanes lanes_xor(lanes a, lanes b) { return _mm256_xor_si256(a, b); }

HK_INLINE lanes lanes_multiply_low(lanes a, lanes b) { return _mm256_mul_epu32(a, b); }

HK_INLINE lanes lanes_high_half(lanes a) { return _mm256_srli_epi64(a, 32); }

HK_INLINE void lanes_store_low_halves(uint32_t *to, lanes a, lanes b)
{
    _mm256_storeu_si256((void *)to, _mm256_blend_epi32(a, _mm256_slli_epi64(b, 32), 0xAA));
}

HK_INLINE void lanes_order(lanes *a, lanes *b)
{
    __m256d first = _mm256_castsi256_pd(*a), second = _mm256_castsi256_pd(*b);
    *a = _mm256_castpd_si256(_mm256_min_pd(first, second));
    *b = _mm256_castpd_si256(_mm256_max_pd(first, second));
}

HK_INLINE lanes lanes_reverse(lanes a) { return _mm256_permute4x64_epi64(a, 0x1B); }

HK_INLINE void lanes_zip(lanes *a, lanes *b)
{
    lanes even = _mm256_unpacklo_epi64(*a, *b), odd = _mm256_unpackhi_epi64(*a, *b);
    *a = _mm256_permute2x128_si256(even, odd, 0x20);
    *b = _mm256_permute2x128_si256(even, odd, 0x31);
}

HK_INLINE lanes lanes_probe(const int64_t *keys, lanes targets)
{
    lanes rank = lanes_splat(KEYS_PER_PROBE);
    HK_UNROLL
    for (int k = 0; k < KEYS_PER_PROBE; k++)
        rank = lanes_add(rank, _mm256_cmpgt_epi64(lanes_splat(keys[k]), targets));
    return rank;
}

HK_INLINE size_t lanes_probe_one(const int64_t *keys, int64_t target)
{
    lanes front = _mm256_cmpgt_epi64(lanes_load(keys), lanes_splat(target));
    lanes back = _mm256_cmpgt_epi64(lanes_load(keys + LANES), lanes_splat(target));
    int above = _mm256_movemask_ps(_mm256_castsi256_ps(_mm256_blend_epi32(front, back, 0xAA)));
    return KEYS_PER_PROBE - (size_t)__builtin_popcount((unsigned)above & 0x7Fu);
}

HK_INLINE lanes lanes_look_up(const int64_t *table, lanes ranks)
{
    lanes halves = lanes_add(_mm256_shuffle_epi32(lanes_add(ranks, ranks), 0xA0),
                             lanes_splat((int64_t)1 << 32));
    lanes front = _mm256_permutevar8x32_epi32(lanes_load(table), halves);
    lanes back = _mm256_permutevar8x32_epi32(lanes_load(table + LANES), halves);
    return _mm256_blendv_epi8(front, back, _mm256_cmpgt_epi64(ranks, lanes_splat(LANES - 1)));
}

#define REAL_OPERATION(name, intrinsic)                                                        \
    HK_INLINE lanes name(lanes a, lanes b)                                                     \
    {                                                                                          \
        return _mm256_castpd_si256(intrinsic(_mm256_castsi256_pd(a), _mm256_castsi256_pd(b))); \
    }

REAL_OPERATION(lanes_real_add, _mm256_add_pd)
REAL_OPERATION(lanes_real_subtract, _mm256_sub_pd)
REAL_OPERATION(lanes_real_multiply, _mm256_mul_pd)

typedef lanes lanes_mask;

HK_INLINE lanes_mask lanes_real_at_most(lanes a, lanes b)
{
    return _mm256_castpd_si256(
        _mm256_cmp_pd(_mm256_castsi256_pd(a), _mm256_castsi256_pd(b), _CMP_LE_OQ));
}

HK_INLINE lanes lanes_add_where(lanes_mask where, lanes sum, lanes addend)
{
    return lanes_add(sum, _mm256_and_si256(where, addend));
}
