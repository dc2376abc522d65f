/* The vector operations that the kernels are written in, here on one 64-bit lane of plain C.
 * This file defines their meaning; its neighbours give the same results on wider registers. */

#define LANES 1
#define KEYS_PER_PROBE 4

typedef uint64_t lanes;

HK_INLINE lanes lanes_load(const int64_t *from) { return (lanes)*from; }

HK_INLINE void lanes_store(int64_t *to, lanes a) { *to = (int64_t)a; }

HK_INLINE lanes lanes_splat(int64_t value) { return (lanes)value; }

/* Each lane's own number. */
HK_INLINE lanes lanes_index(void) { return 0; }

HK_INLINE lanes lanes_add(lanes a, lanes b) { return a + b; }

HK_INLINE lanes lanes_subtract(lanes a, lanes b) { return a - b; }

HK_INLINE lanes lanes_xor(lanes a, lanes b) { return a ^ b; }

/* The full product of the low 32 bits. */
HK_INLINE lanes lanes_multiply_low(lanes a, lanes b) { return (lanes)(uint32_t)a * (uint32_t)b; }

HK_INLINE lanes lanes_high_half(lanes a) { return a >> 32; }

/* Stores the low 32 bits of a[0], b[0], a[1], b[1] and so on. */
HK_INLINE void lanes_store_low_halves(uint32_t *to, lanes a, lanes b)
{
    to[0] = (uint32_t)a;
    to[1] = (uint32_t)b;
}

/* Leaves the lesser of each pair in a and the greater in b. The values must also be positive,
 * normal doubles, which order as their bits do and have the faster min and max on x86. */
HK_INLINE void lanes_order(lanes *a, lanes *b)
{
    lanes lesser = *a < *b ? *a : *b;
    *b = *a < *b ? *b : *a;
    *a = lesser;
}

HK_INLINE lanes lanes_reverse(lanes a) { return a; }

/* Deals out a[0], b[0], a[1], b[1] and so on, filling a and then b. */
HK_INLINE void lanes_zip(lanes *a, lanes *b)
{
    (void)a;
    (void)b;
}

/* How many of KEYS_PER_PROBE sorted keys are at most the target. */
HK_INLINE size_t lanes_probe_one(const int64_t *keys, int64_t target)
{
    size_t rank = 0;
    HK_UNROLL
    for (int k = 0; k < KEYS_PER_PROBE; k++)
        rank += keys[k] <= target;
    return rank;
}

/* The same for each lane's target. */
HK_INLINE lanes lanes_probe(const int64_t *keys, lanes targets)
{
    return lanes_probe_one(keys, (int64_t)targets);
}

/* table[rank], for ranks that a probe gave. Gather instructions are no help here: a microcode
 * mitigation makes them slow on many Intel CPUs. */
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

/* A choice of lanes; two combine with &. */
typedef uint64_t lanes_mask;

HK_INLINE lanes_mask lanes_real_at_most(lanes a, lanes b)
{
    return 0 - (lanes_mask)(hk_double_of(a) <= hk_double_of(b));
}

HK_INLINE lanes lanes_add_where(lanes_mask where, lanes sum, lanes addend)
{
    return sum + (where & addend);
}
