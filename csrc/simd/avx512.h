/* The SIMD operations for AVX-512, on eight 64-bit lanes. portable.h says what each one means. */

#define LANES 8
#define REGISTERS 32
#define KEYS_PER_PROBE 15

typedef __m512i lanes;

HK_INLINE lanes lanes_load(const void *from) { return _mm512_loadu_si512(from); }

HK_INLINE void lanes_store(void *to, lanes a) { _mm512_storeu_si512(to, a); }

HK_INLINE lanes every_other_pair(const char *table, size_t stride, const uint32_t *at)
{
    const void *pairs[4];
    HK_UNROLL
    for (int k = 0; k < 4; k++)
        pairs[k] = table + stride * at[2 * k];
    return _mm512_inserti64x4(_mm512_castsi256_si512(_mm256_loadu2_m128i(pairs[1], pairs[0])),
                              _mm256_loadu2_m128i(pairs[3], pairs[2]), 1);
}

HK_INLINE void lanes_load_pairs(const void *table, size_t stride, const uint32_t *at, lanes *a,
                                lanes *b)
{
    const lanes even = every_other_pair(table, stride, at);
    const lanes odd = every_other_pair(table, stride, at + 1);
    *a = _mm512_unpacklo_epi64(even, odd);
    *b = _mm512_unpackhi_epi64(even, odd);
}

HK_INLINE lanes lanes_gather(const double *table, const uint32_t *at, size_t stride)
{
    return _mm512_castpd_si512(_mm512_setr_pd(table[at[0] * stride], table[at[1] * stride],
                                              table[at[2] * stride], table[at[3] * stride],
                                              table[at[4] * stride], table[at[5] * stride],
                                              table[at[6] * stride], table[at[7] * stride]));
}

HK_INLINE lanes lanes_in_register(lanes a)
{
    __asm__("" : "+v"(a));
    return a;
}

HK_INLINE lanes lanes_splat(int64_t value) { return _mm512_set1_epi64(value); }

HK_INLINE lanes lanes_index(void) { return _mm512_setr_epi64(0, 1, 2, 3, 4, 5, 6, 7); }

HK_INLINE lanes lanes_add(lanes a, lanes b) { return _mm512_add_epi64(a, b); }

HK_INLINE lanes lanes_subtract(lanes a, lanes b) { return _mm512_sub_epi64(a, b); }

HK_INLINE lanes lanes_and(lanes a, lanes b) { return _mm512_and_si512(a, b); }

HK_INLINE lanes lanes_xor(lanes a, lanes b) { return _mm512_xor_si512(a, b); }

HK_INLINE lanes lanes_multiply_low(lanes a, lanes b) { return _mm512_mul_epu32(a, b); }

HK_INLINE lanes lanes_high_half(lanes a) { return _mm512_srli_epi64(a, 32); }

HK_INLINE lanes lanes_with_high_half(lanes a, lanes b)
{
    return _mm512_mask_mov_epi32(a, 0xAAAA, b);
}

HK_INLINE void lanes_store_low_halves(uint32_t *to, lanes a, lanes b)
{
    _mm512_storeu_si512(to, _mm512_mask_shuffle_epi32(a, 0xAAAA, b, _MM_PERM_CCAA));
}

HK_INLINE lanes lanes_slide(lanes before, lanes a, int distance)
{
    return distance == 1   ? _mm512_alignr_epi64(a, before, 7)
           : distance == 2 ? _mm512_alignr_epi64(a, before, 6)
                           : _mm512_alignr_epi64(a, before, 4);
}

HK_INLINE lanes lanes_probe(const int64_t *keys, lanes targets, size_t *last_rank)
{
    const lanes front = lanes_in_register(lanes_load(keys)),
                back = lanes_in_register(lanes_load(keys + LANES));
    const lanes last = _mm512_permutexvar_epi64(lanes_splat(LANES - 1), targets);
    const __mmask16 below_last =
        _mm512_kunpackb(_mm512_cmple_epi64_mask(back, last), _mm512_cmple_epi64_mask(front, last));
    *last_rank = (size_t)__builtin_popcountll(_cvtmask16_u32(below_last));

    /* A binary search inside two registers. */
    __mmask8 passed = _mm512_cmple_epi64_mask(lanes_splat(keys[7]), targets);
    lanes rank = _mm512_mask_mov_epi64(lanes_splat(0), passed, lanes_splat(8));
    lanes key = _mm512_mask_mov_epi64(lanes_splat(keys[3]), passed, lanes_splat(keys[11]));
    rank = _mm512_mask_add_epi64(rank, _mm512_cmple_epi64_mask(key, targets), rank, lanes_splat(4));
    key = _mm512_permutex2var_epi64(front, lanes_add(rank, lanes_splat(1)), back);
    rank = _mm512_mask_add_epi64(rank, _mm512_cmple_epi64_mask(key, targets), rank, lanes_splat(2));
    key = _mm512_permutex2var_epi64(front, rank, back);
    return _mm512_mask_add_epi64(rank, _mm512_cmple_epi64_mask(key, targets), rank, lanes_splat(1));
}

HK_INLINE lanes lanes_look_up(const int64_t *table, lanes ranks)
{
    return _mm512_permutex2var_epi64(lanes_load(table), ranks, lanes_load(table + LANES));
}

#define REAL_OPERATION(name, intrinsic)                                                        \
    HK_INLINE lanes name(lanes a, lanes b)                                                     \
    {                                                                                          \
        return _mm512_castpd_si512(intrinsic(_mm512_castsi512_pd(a), _mm512_castsi512_pd(b))); \
    }

REAL_OPERATION(lanes_real_add, _mm512_add_pd)
REAL_OPERATION(lanes_real_subtract, _mm512_sub_pd)
REAL_OPERATION(lanes_real_multiply, _mm512_mul_pd)
REAL_OPERATION(lanes_real_divide, _mm512_div_pd)

HK_INLINE lanes lanes_real_sqrt(lanes a)
{
    return _mm512_castpd_si512(_mm512_sqrt_pd(_mm512_castsi512_pd(a)));
}

typedef __mmask8 lanes_mask;

HK_INLINE lanes_mask lanes_real_at_most(lanes a, lanes b)
{
    return _mm512_cmp_pd_mask(_mm512_castsi512_pd(a), _mm512_castsi512_pd(b), _CMP_LE_OQ);
}

HK_INLINE lanes_mask lanes_at_most(lanes a, lanes b) { return _mm512_cmple_epi64_mask(a, b); }

HK_INLINE lanes lanes_add_where(lanes_mask where, lanes sum, lanes addend)
{
    return _mm512_mask_add_epi64(sum, where, sum, addend);
}

HK_INLINE lanes lanes_count_where(lanes_mask where, lanes count)
{
    return lanes_add_where(where, count, lanes_splat(1));
}

HK_INLINE lanes lanes_compress(lanes_mask where, lanes a)
{
    return _mm512_mask_compress_epi64(a, where, a);
}

HK_INLINE lanes lanes_expand(lanes_mask where, lanes a)
{
    return _mm512_maskz_expand_epi64(where, a);
}

HK_INLINE size_t lanes_popcount(lanes_mask where) { return (size_t)__builtin_popcount(where); }

HK_INLINE void lanes_store_totals(uint64_t *to, lanes a, lanes b)
{
    const lanes pairs = lanes_add(_mm512_unpacklo_epi64(a, b), _mm512_unpackhi_epi64(a, b));
    const __m256i two =
        _mm256_add_epi64(_mm512_castsi512_si256(pairs), _mm512_extracti64x4_epi64(pairs, 1));
    _mm_storeu_si128((void *)to,
                     _mm_add_epi64(_mm256_castsi256_si128(two), _mm256_extracti128_si256(two, 1)));
}

#define WORD_LANES 16

typedef __m512i words;

HK_INLINE words words_load(const int32_t *from) { return _mm512_loadu_si512(from); }

HK_INLINE void words_store(int32_t *to, words a) { _mm512_storeu_si512(to, a); }

HK_INLINE words words_splat(int32_t value) { return _mm512_set1_epi32(value); }

HK_INLINE words words_mask(words a, int32_t mask) { return _mm512_and_si512(a, words_splat(mask)); }

/* The truth table of a ^ b ^ c. The maximum is computed as a ^ b ^ min, because Intel CPUs have one
 * execution port for min and max, but two for logic. */
#define XOR_OF_THREE 0x96

HK_INLINE void words_min_max(words *a, words *b)
{
    const words lesser = _mm512_min_epi32(*a, *b);
    *b = _mm512_ternarylogic_epi32(*b, *a, lesser, XOR_OF_THREE);
    *a = lesser;
}

HK_INLINE words words_min_or_max(words a, words b, int bit)
{
    const __mmask16 greater = bit == 1 ? 0xAAAA : bit == 2 ? 0xCCCC : bit == 4 ? 0xF0F0 : 0xFF00;
    return _mm512_mask_ternarylogic_epi32(_mm512_min_epi32(a, b), greater, a, b, XOR_OF_THREE);
}

HK_INLINE words words_flip(words a, int bits)
{
    if (bits == 1)
        return _mm512_shuffle_epi32(a, _MM_PERM_CDAB);
    if (bits == 2)
        return _mm512_shuffle_epi32(a, _MM_PERM_BADC);
    const words index = _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    return _mm512_permutexvar_epi32(_mm512_xor_si512(index, words_splat(bits)), a);
}

HK_INLINE void words_zip(words *a, words *b)
{
    const words index = _mm512_setr_epi32(0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23);
    const words front = _mm512_permutex2var_epi32(*a, index, *b);
    *b = _mm512_permutex2var_epi32(*a, _mm512_add_epi32(index, words_splat(8)), *b);
    *a = front;
}
