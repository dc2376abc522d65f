/* The vector operations of portable.h on eight lanes of AVX-512. */

#define LANES 8
#define KEYS_PER_PROBE 15

typedef __m512i lanes;

HK_INLINE lanes lanes_load(const int64_t *from) { return _mm512_loadu_si512(from); }

HK_INLINE void lanes_store(int64_t *to, lanes a) { _mm512_storeu_si512(to, a); }

HK_INLINE lanes lanes_splat(int64_t value) { return _mm512_set1_epi64(value); }

HK_INLINE lanes lanes_index(void) { return _mm512_setr_epi64(0, 1, 2, 3, 4, 5, 6, 7); }

HK_INLINE lanes lanes_add(lanes a, lanes b) { return _mm512_add_epi64(a, b); }

HK_INLINE lanes lanes_subtract(lanes a, lanes b) { return _mm512_sub_epi64(a, b); }

HK_INLINE lanes lanes_xor(lanes a, lanes b) { return _mm512_xor_si512(a, b); }

HK_INLINE lanes lanes_multiply_low(lanes a, lanes b) { return _mm512_mul_epu32(a, b); }

HK_INLINE lanes lanes_high_half(lanes a) { return _mm512_srli_epi64(a, 32); }

HK_INLINE void lanes_store_low_halves(uint32_t *to, lanes a, lanes b)
{
    _mm512_storeu_si512(to, _mm512_mask_shuffle_epi32(a, 0xAAAA, b, _MM_PERM_CCAA));
}

HK_INLINE void lanes_order(lanes *a, lanes *b)
{
    __m512d first = _mm512_castsi512_pd(*a), second = _mm512_castsi512_pd(*b);
    *a = _mm512_castpd_si512(_mm512_min_pd(first, second));
    *b = _mm512_castpd_si512(_mm512_max_pd(first, second));
}

HK_INLINE lanes lanes_reverse(lanes a)
{
    return _mm512_permutexvar_epi64(_mm512_setr_epi64(7, 6, 5, 4, 3, 2, 1, 0), a);
}

HK_INLINE void lanes_zip(lanes *a, lanes *b)
{
    lanes front = _mm512_permutex2var_epi64(*a, _mm512_setr_epi64(0, 8, 1, 9, 2, 10, 3, 11), *b);
    *b = _mm512_permutex2var_epi64(*a, _mm512_setr_epi64(4, 12, 5, 13, 6, 14, 7, 15), *b);
    *a = front;
}

HK_INLINE lanes lanes_probe(const int64_t *keys, lanes targets)
{
    /* A binary search inside two registers, which tracks the pivot rather than the rank. */
    const lanes front = lanes_load(keys), back = lanes_load(keys + LANES);
    __mmask8 passed = _mm512_cmple_epi64_mask(lanes_splat(keys[7]), targets);
    lanes pivot = _mm512_mask_mov_epi64(lanes_splat(3), passed, lanes_splat(11));
    lanes key = _mm512_mask_mov_epi64(lanes_splat(keys[3]), passed, lanes_splat(keys[11]));
    HK_UNROLL
    for (int step = 2; step > 0; step /= 2) {
        passed = _mm512_cmple_epi64_mask(key, targets);
        pivot = _mm512_mask_add_epi64(lanes_subtract(pivot, lanes_splat(step)), passed, pivot,
                                      lanes_splat(step));
        key = _mm512_permutex2var_epi64(front, pivot, back);
    }
    passed = _mm512_cmple_epi64_mask(key, targets);
    return _mm512_mask_add_epi64(pivot, passed, pivot, lanes_splat(1));
}

HK_INLINE size_t lanes_probe_one(const int64_t *keys, int64_t target)
{
    __mmask8 front = _mm512_cmple_epi64_mask(lanes_load(keys), lanes_splat(target));
    __mmask8 back = _mm512_cmple_epi64_mask(lanes_load(keys + LANES), lanes_splat(target));
    return (size_t)__builtin_popcount(_mm512_kunpackb(back, front) & 0x7FFFu);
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

typedef __mmask8 lanes_mask;

HK_INLINE lanes_mask lanes_real_at_most(lanes a, lanes b)
{
    return _mm512_cmp_pd_mask(_mm512_castsi512_pd(a), _mm512_castsi512_pd(b), _CMP_LE_OQ);
}

HK_INLINE lanes lanes_add_where(lanes_mask where, lanes sum, lanes addend)
{
    return _mm512_mask_add_epi64(sum, where, sum, addend);
}
