/* The SIMD operations in which the loops are written, in plain C. This file defines what each
 * operation means. The other files in this folder give the same results on wider registers.
 *
 * There are two vector types. `lanes` holds LANES 64-bit values, which are integers or, for the
 * `lanes_real_` operations, the bits of doubles. `words` holds WORD_LANES 32-bit integers, and is
 * used by the bitonic sort. An operation with no comment does to each lane what its name says, and
 * integer arithmetic wraps. */

#define LANES 1          /* 64-bit values in a vector */
#define REGISTERS 16     /* vector registers, which limits how far loops are unrolled */
#define KEYS_PER_PROBE 3 /* keys that `lanes_probe` compares at once */

typedef uint64_t lanes;

HK_INLINE lanes lanes_load(const void *from)
{
    lanes a;
    memcpy(&a, from, sizeof a);
    return a;
}

HK_INLINE void lanes_store(void *to, lanes a) { memcpy(to, &a, sizeof a); }

/* For each lane, reads the two values at byte stride * at[lane] of `table` into a and b. */
HK_INLINE void lanes_load_pairs(const void *table, size_t stride, const uint32_t *at, lanes *a,
                                lanes *b)
{
    const char *pair = (const char *)table + stride * *at;
    *a = lanes_load(pair);
    *b = lanes_load(pair + sizeof(lanes));
}

/* Loads table[at[lane] * stride] into each lane. */
HK_INLINE lanes lanes_gather(const double *table, const uint32_t *at, size_t stride)
{
    return lanes_load(table + *at * stride);
}

/* Returns a, and keeps it in a register where GCC would load it again for each use. */
HK_INLINE lanes lanes_in_register(lanes a) { return a; }

/* Broadcasts a value to every lane. */
HK_INLINE lanes lanes_splat(int64_t value) { return (lanes)value; }

/* Returns the vector 0, 1, 2, and so on. */
HK_INLINE lanes lanes_index(void) { return 0; }

HK_INLINE lanes lanes_add(lanes a, lanes b) { return a + b; }

HK_INLINE lanes lanes_subtract(lanes a, lanes b) { return a - b; }

HK_INLINE lanes lanes_and(lanes a, lanes b) { return a & b; }

HK_INLINE lanes lanes_xor(lanes a, lanes b) { return a ^ b; }

/* Multiplies the low 32 bits of a and b, unsigned, to a 64-bit product. */
HK_INLINE lanes lanes_multiply_low(lanes a, lanes b) { return (lanes)(uint32_t)a * (uint32_t)b; }

/* Shifts each lane right by 32 bits. */
HK_INLINE lanes lanes_high_half(lanes a) { return a >> 32; }

/* Combines the low 32 bits of a with the high 32 bits of b. */
HK_INLINE lanes lanes_with_high_half(lanes a, lanes b) { return (uint32_t)a | b >> 32 << 32; }

/* Stores the low 32 bits of a[0], b[0], a[1], b[1] and so on. */
HK_INLINE void lanes_store_low_halves(uint32_t *to, lanes a, lanes b)
{
    to[0] = (uint32_t)a;
    to[1] = (uint32_t)b;
}

/* Moves the lanes of a up by `distance`, a power of two below LANES. The lanes that this frees are
 * filled with the last lanes of `before`. */
HK_INLINE lanes lanes_slide(lanes before, lanes a, int distance) { return distance ? before : a; }

/* For each of the sorted targets, counts how many of KEYS_PER_PROBE sorted keys are at most that
 * target. `last_rank` receives the count for the last target, taken over one key more. */
HK_INLINE lanes lanes_probe(const int64_t *keys, lanes targets, size_t *last_rank)
{
    size_t rank = 0;
    HK_UNROLL
    for (int k = 0; k < KEYS_PER_PROBE; k++)
        rank += keys[k] <= (int64_t)targets;
    *last_rank = rank + (keys[KEYS_PER_PROBE] <= (int64_t)targets);
    return rank;
}

/* Returns table[rank] in each lane, for ranks that came from `lanes_probe`. No instruction set uses
 * a gather for this, because a microcode mitigation makes gathers slow on many Intel CPUs. */
HK_INLINE lanes lanes_look_up(const int64_t *table, lanes ranks) { return (lanes)table[ranks]; }

/* Arithmetic on lanes that hold the bits of doubles. */
#define REAL_OPERATION(name, operator)                                      \
    HK_INLINE lanes name(lanes a, lanes b)                                  \
    {                                                                       \
        return (lanes)hk_bits_of(hk_double_of(a) operator hk_double_of(b)); \
    }

REAL_OPERATION(lanes_real_add, +)
REAL_OPERATION(lanes_real_subtract, -)
REAL_OPERATION(lanes_real_multiply, *)
REAL_OPERATION(lanes_real_divide, /)

HK_INLINE lanes lanes_real_sqrt(lanes a) { return (lanes)hk_bits_of(sqrt(hk_double_of(a))); }

/* A selection of lanes, as a comparison gives. Two masks can be combined with & or ^. */
typedef uint64_t lanes_mask;

/* Selects the lanes where a <= b as doubles. */
HK_INLINE lanes_mask lanes_real_at_most(lanes a, lanes b)
{
    return 0 - (lanes_mask)(hk_double_of(a) <= hk_double_of(b));
}

/* Selects the lanes where a <= b as signed integers. */
HK_INLINE lanes_mask lanes_at_most(lanes a, lanes b)
{
    return 0 - (lanes_mask)((int64_t)a <= (int64_t)b);
}

/* Adds `addend` to `sum`, as integers, in the selected lanes only. */
HK_INLINE lanes lanes_add_where(lanes_mask where, lanes sum, lanes addend)
{
    return sum + (where & addend);
}

/* Adds 1 to `count` in the selected lanes. */
HK_INLINE lanes lanes_count_where(lanes_mask where, lanes count) { return count - where; }

/* Moves the selected lanes to the front, in order. The other lanes may hold anything. */
HK_INLINE lanes lanes_compress(lanes_mask where, lanes a) { return a & where; }

/* Undoes `lanes_compress`, and leaves zeros in the lanes that are not selected. */
HK_INLINE lanes lanes_expand(lanes_mask where, lanes a) { return a & where; }

/* Returns the number of selected lanes. */
HK_INLINE size_t lanes_popcount(lanes_mask where) { return where & 1; }

/* Stores the sum of a's lanes in to[0], and that of b's in to[1], modulo 2^64. */
HK_INLINE void lanes_store_totals(uint64_t *to, lanes a, lanes b)
{
    lanes_store(to, a);
    lanes_store(to + 1, b);
}

#define WORD_LANES 4

typedef struct {
    int32_t lane[WORD_LANES];
} words;

HK_INLINE words words_load(const int32_t *from)
{
    return (words){{from[0], from[1], from[2], from[3]}};
}

HK_INLINE void words_store(int32_t *to, words a) { memcpy(to, &a, sizeof a); }

HK_INLINE words words_splat(int32_t value) { return (words){{value, value, value, value}}; }

/* Takes the bitwise AND of each lane with `mask`. */
HK_INLINE words words_mask(words a, int32_t mask)
{
    for (int i = 0; i < WORD_LANES; i++)
        a.lane[i] &= mask;
    return a;
}

/* The comparator of a sorting network: leaves the lane-wise minimum in a and the maximum in b. */
HK_INLINE void words_min_max(words *a, words *b)
{
    for (int i = 0; i < WORD_LANES; i++) {
        const int32_t first = a->lane[i], second = b->lane[i];
        a->lane[i] = first < second ? first : second;
        b->lane[i] = first < second ? second : first;
    }
}

/* Returns the maximum of a and b in the lanes whose index has `bit` set, and the minimum in the
 * others. */
HK_INLINE words words_min_or_max(words a, words b, int bit)
{
    words_min_max(&a, &b);
    for (int i = 0; i < WORD_LANES; i++)
        a.lane[i] = i & bit ? b.lane[i] : a.lane[i];
    return a;
}

/* Permutes the lanes, so that lane i takes the value of lane i ^ bits. */
HK_INLINE words words_flip(words a, int bits)
{
    return (words){{a.lane[bits], a.lane[1 ^ bits], a.lane[2 ^ bits], a.lane[3 ^ bits]}};
}

/* Interleaves the vectors as a[0], b[0], a[1], b[1] and so on, filling a and then b. */
HK_INLINE void words_zip(words *a, words *b)
{
    const words front = {{a->lane[0], b->lane[0], a->lane[1], b->lane[1]}};
    *b = (words){{a->lane[2], b->lane[2], a->lane[3], b->lane[3]}};
    *a = front;
}
