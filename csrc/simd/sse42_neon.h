/* The SIMD operations for SSE4.2 and NEON, on two 64-bit lanes. portable.h says what each one
 * means.
 *
 * They are written with the vector extensions of GCC and Clang, which compile to either instruction
 * set. Only the four macros below need an intrinsic for each. */

#define LANES 2
#define WORD_LANES 4
#define KEYS_PER_PROBE 5

typedef uint64_t lanes __attribute__((vector_size(16)));
typedef int64_t signed_lanes __attribute__((vector_size(16)));
typedef double real_lanes __attribute__((vector_size(16)));
typedef int32_t words __attribute__((vector_size(16)));

#ifdef __aarch64__
#define REGISTERS 32
#define WORDS_MIN(a, b) vminq_s32((int32x4_t)(a), (int32x4_t)(b))
#define WORDS_MAX(a, b) vmaxq_s32((int32x4_t)(a), (int32x4_t)(b))
#define MULTIPLY_LOW(a, b) vmull_u32(vmovn_u64((uint64x2_t)(a)), vmovn_u64((uint64x2_t)(b)))
#define SQRT(a) vsqrtq_f64((float64x2_t)(a))
#else
#define REGISTERS 16
#define WORDS_MIN(a, b) _mm_min_epi32((__m128i)(a), (__m128i)(b))
#define WORDS_MAX(a, b) _mm_max_epi32((__m128i)(a), (__m128i)(b))
#define MULTIPLY_LOW(a, b) _mm_mul_epu32((__m128i)(a), (__m128i)(b))
#define SQRT(a) _mm_sqrt_pd((__m128d)(a))
#endif

/* Picks four 32-bit words by index. Indices 0 to 3 refer to a, and 4 to 7 to b. */
#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector((words)(a), (words)(b), __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle((words)(a), (words)(b), (words){__VA_ARGS__})
#endif

HK_INLINE lanes lanes_load(const void *from)
{
    lanes a;
    memcpy(&a, from, sizeof a);
    return a;
}

HK_INLINE void lanes_store(void *to, lanes a) { memcpy(to, &a, sizeof a); }

HK_INLINE void lanes_load_pairs(const void *table, size_t stride, const uint32_t *at, lanes *a,
                                lanes *b)
{
    const lanes first = lanes_load((const char *)table + stride * at[0]);
    const lanes second = lanes_load((const char *)table + stride * at[1]);
    *a = (lanes)SHUFFLE(first, second, 0, 1, 4, 5);
    *b = (lanes)SHUFFLE(first, second, 2, 3, 6, 7);
}

HK_INLINE lanes lanes_gather(const double *table, const uint32_t *at, size_t stride)
{
    return (lanes)(real_lanes){table[at[0] * stride], table[at[1] * stride]};
}

HK_INLINE lanes lanes_in_register(lanes a) { return a; }

HK_INLINE lanes lanes_splat(int64_t value) { return (lanes)(signed_lanes){value, value}; }

HK_INLINE lanes lanes_index(void) { return (lanes){0, 1}; }

HK_INLINE lanes lanes_add(lanes a, lanes b) { return a + b; }

HK_INLINE lanes lanes_subtract(lanes a, lanes b) { return a - b; }

HK_INLINE lanes lanes_and(lanes a, lanes b) { return a & b; }

HK_INLINE lanes lanes_xor(lanes a, lanes b) { return a ^ b; }

HK_INLINE lanes lanes_multiply_low(lanes a, lanes b) { return (lanes)MULTIPLY_LOW(a, b); }

HK_INLINE lanes lanes_high_half(lanes a) { return a >> 32; }

HK_INLINE lanes lanes_with_high_half(lanes a, lanes b) { return (lanes)SHUFFLE(a, b, 0, 5, 2, 7); }

HK_INLINE void lanes_store_low_halves(uint32_t *to, lanes a, lanes b)
{
    lanes_store(to, lanes_with_high_half(a, b << 32));
}

HK_INLINE lanes lanes_slide(lanes before, lanes a, int distance)
{
    return distance ? (lanes)SHUFFLE(before, a, 2, 3, 4, 5) : a;
}

HK_INLINE lanes lanes_probe(const int64_t *keys, lanes targets, size_t *last_rank)
{
    lanes rank = lanes_splat(KEYS_PER_PROBE);
    HK_UNROLL
    for (int k = 0; k < KEYS_PER_PROBE; k++)
        rank += (lanes)((signed_lanes)lanes_splat(keys[k]) > (signed_lanes)targets);
    *last_rank = rank[1] + (keys[KEYS_PER_PROBE] <= (int64_t)targets[1]);
    return rank;
}

HK_INLINE lanes lanes_look_up(const int64_t *table, lanes ranks)
{
    return (lanes)(signed_lanes){table[ranks[0]], table[ranks[1]]};
}

HK_INLINE lanes lanes_real_add(lanes a, lanes b) { return (lanes)((real_lanes)a + (real_lanes)b); }

HK_INLINE lanes lanes_real_subtract(lanes a, lanes b)
{
    return (lanes)((real_lanes)a - (real_lanes)b);
}

HK_INLINE lanes lanes_real_multiply(lanes a, lanes b)
{
    return (lanes)((real_lanes)a * (real_lanes)b);
}

HK_INLINE lanes lanes_real_divide(lanes a, lanes b)
{
    return (lanes)((real_lanes)a / (real_lanes)b);
}

HK_INLINE lanes lanes_real_sqrt(lanes a) { return (lanes)SQRT(a); }

typedef lanes lanes_mask;

HK_INLINE lanes_mask lanes_real_at_most(lanes a, lanes b)
{
    return (lanes)((real_lanes)a <= (real_lanes)b);
}

HK_INLINE lanes_mask lanes_at_most(lanes a, lanes b)
{
    return (lanes)((signed_lanes)a <= (signed_lanes)b);
}

HK_INLINE lanes lanes_add_where(lanes_mask where, lanes sum, lanes addend)
{
    return sum + (where & addend);
}

HK_INLINE lanes lanes_count_where(lanes_mask where, lanes count) { return count - where; }

/* Returns a unchanged if lane 0 is selected, and otherwise with its two lanes swapped. */
HK_INLINE lanes lanes_compress(lanes_mask where, lanes a)
{
    const lanes first = (lanes)SHUFFLE(where, where, 0, 1, 0, 1);
    return (a & first) | ((lanes)SHUFFLE(a, a, 2, 3, 0, 1) & ~first);
}

HK_INLINE lanes lanes_expand(lanes_mask where, lanes a) { return lanes_compress(where, a) & where; }

HK_INLINE size_t lanes_popcount(lanes_mask where) { return 0 - (where[0] + where[1]); }

HK_INLINE void lanes_store_totals(uint64_t *to, lanes a, lanes b)
{
    lanes_store(to, lanes_add((lanes){a[0], b[0]}, (lanes){a[1], b[1]}));
}

HK_INLINE words words_load(const int32_t *from) { return (words)lanes_load(from); }

HK_INLINE void words_store(int32_t *to, words a) { lanes_store(to, (lanes)a); }

HK_INLINE words words_splat(int32_t value) { return (words){value, value, value, value}; }

HK_INLINE words words_mask(words a, int32_t mask) { return a & mask; }

HK_INLINE void words_min_max(words *a, words *b)
{
    const words lesser = (words)WORDS_MIN(*a, *b);
    *b = (words)WORDS_MAX(*a, *b);
    *a = lesser;
}

HK_INLINE words words_min_or_max(words a, words b, int bit)
{
    words_min_max(&a, &b);
    return bit == 1 ? SHUFFLE(a, b, 0, 5, 2, 7) : SHUFFLE(a, b, 0, 1, 6, 7);
}

HK_INLINE words words_flip(words a, int bits)
{
    return bits == 1   ? SHUFFLE(a, a, 1, 0, 3, 2)
           : bits == 2 ? SHUFFLE(a, a, 2, 3, 0, 1)
                       : SHUFFLE(a, a, 3, 2, 1, 0);
}

HK_INLINE void words_zip(words *a, words *b)
{
    const words front = SHUFFLE(*a, *b, 0, 4, 1, 5);
    *b = SHUFFLE(*a, *b, 2, 6, 3, 7);
    *a = front;
}
