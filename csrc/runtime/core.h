/* Types and helpers that the whole C core shares: compiler hints, status codes, the model's
 * parameters, conversions between doubles and integers, and the arena allocator.
 *
 * The core is plain C11. It has no Python, global state, printing or allocation. These words are
 * used throughout:
 *
 *   force     The sum, over an agent's neighbours, of the kernel's weight times (x_j - x_i).
 *   drift     The force after normalization: divided by N, or by the neighbours' total weight.
 *   key       A position as a 48-bit fixed-point integer (see loops/keys.h).
 *   frame     The origin and scale that map positions to keys.
 *   gap       The signed difference between two positions or keys.
 *   cutoff    The confidence radius R, measured in keys.
 *   rank      An agent's index in sorted order.
 *   seam      The place where a periodic domain wraps from L back to 0.
 *   batch     Up to HK_BATCH items that go through a vector loop together.
 */
#ifndef HK_CORE_H
#define HK_CORE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#endif

/* Compiler hints, none of which changes a result. HK_NOINLINE keeps a hot loop in a function of its
 * own, so that it has all the registers. HK_IN_REGISTER keeps a value in a register where GCC would
 * compute it again for each use. HK_PREFETCH asks for the cache line of array[index], and the index
 * may be out of bounds. */
#if defined(__GNUC__)
#define HK_INLINE static inline __attribute__((always_inline))
#define HK_UNLIKELY(condition) __builtin_expect(condition, 0)
#define HK_PREFETCH(array, index, cache)                                                          \
    __builtin_prefetch((const void *)((uintptr_t)(array) + (size_t)(index) * sizeof *(array)), 0, \
                       cache)
#define HK_IN_REGISTER(value) __asm__("" : "+r"(value))
#define HK_NOINLINE static __attribute__((noinline))
#else
#define HK_INLINE static inline
#define HK_IN_REGISTER(value) ((void)0)
#define HK_NOINLINE static
#define HK_UNLIKELY(condition) (condition)
#define HK_PREFETCH(array, index, cache) ((void)0)
#endif

/* The cache levels into which HK_PREFETCH can bring a line. */
#define HK_L1 3
#define HK_L2 2

/* HK_UNROLL fully unrolls a short loop of fixed length, so that its arrays can live in registers.
 * HK_UNROLL_SOME unrolls a long scalar loop eight times. HK_NO_UNROLL leaves a loop for the
 * vectoriser. */
#if defined(__clang__)
#define HK_UNROLL _Pragma("clang loop unroll(full)")
#define HK_UNROLL_SOME _Pragma("unroll 8")
#define HK_NO_UNROLL _Pragma("unroll 1")
#elif defined(__GNUC__)
#define HK_UNROLL _Pragma("GCC unroll 32")
#define HK_UNROLL_SOME _Pragma("GCC unroll 8")
#define HK_NO_UNROLL _Pragma("GCC unroll 1")
#else
#define HK_UNROLL
#define HK_UNROLL_SOME
#define HK_NO_UNROLL
#endif

#define HK_CACHE_LINE 64

/* Runs the body for each i below `count`. The statement `once_a_line`, usually a prefetch, runs for
 * every eighth i, which is once for each cache line of doubles. */
#define HK_FOR_EACH(i, count, once_a_line, ...)    \
    do {                                           \
        size_t line_ = 0;                          \
        for (; line_ + 8 <= (count); line_ += 8) { \
            HK_UNROLL                              \
            for (size_t k_ = 0; k_ < 8; k_++) {    \
                const size_t i = line_ + k_;       \
                if (k_ == 0)                       \
                    once_a_line;                   \
                __VA_ARGS__                        \
            }                                      \
        }                                          \
        for (size_t i = line_; i < (count); i++)   \
            __VA_ARGS__                            \
    } while (0)

/* The most items in a batch. It is small enough that a loop's buffers stay in the L1 cache. */
#define HK_BATCH 512

/* The outcome of a long computation. It fails only if the caller interrupts it, as on Ctrl-C. */
typedef enum { HK_OK, HK_INTERRUPTED } hk_status;

/* Makes a call, and returns its status from the present function unless that is HK_OK. */
#define HK_TRY(call)                \
    do {                            \
        hk_status status_ = (call); \
        if (status_ != HK_OK)       \
            return status_;         \
    } while (0)

/* The boundary condition. An open domain is unbounded. */
typedef enum { HK_PERIODIC, HK_REFLECTING, HK_OPEN } hk_boundary;

/* What the exact method computes for each agent. An agent is always its own neighbour. */
typedef enum {
    HK_DRIFT,  /* the force divided by N */
    HK_LOCAL,  /* the force divided by the neighbours' total weight: local normalization */
    HK_WEIGHT, /* that total weight divided by N; the same value along every axis */
    HK_MEAN,   /* the neighbours' mean position, for the classic model with the plain kernel */
} hk_quantity;

/* The parameters of the plain model. */
typedef struct {
    double radius; /* the confidence radius R */
    double length; /* the side L of the domain */
    hk_boundary boundary;
    size_t dim;
} hk_model;

HK_INLINE size_t hk_min(size_t a, size_t b) { return a < b ? a : b; }

HK_INLINE size_t hk_max(size_t a, size_t b) { return a > b ? a : b; }

/* Returns a / b, rounded up. */
HK_INLINE size_t hk_ceil_div(size_t a, size_t b) { return (a + b - 1) / b; }

/* Reinterprets 64 bits as a double. */
HK_INLINE double hk_double_of(uint64_t bits)
{
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

/* Reinterprets a double as 64 bits. */
HK_INLINE int64_t hk_bits_of(double value)
{
    int64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

/* The bit pattern of the double 2^52. Between 2^52 and 2^53 doubles are spaced by exactly 1, so
 * HK_DOUBLE_BIAS + n is the bit pattern of 2^52 + n. This gives conversions between integers and
 * doubles that vectorise on every CPU.
 *
 * For the same reason, adding 0x1p52 to a positive double rounds it to an integer and leaves that
 * integer in the low bits. Adding 0x1.8p52 does so for either sign. The core uses both often. */
#define HK_DOUBLE_BIAS 0x4330000000000000

/* Converts an integer below 2^52 to a double. */
HK_INLINE double hk_unsigned_to_double(uint64_t value)
{
    return hk_double_of(HK_DOUBLE_BIAS | value) - 0x1p52;
}

/* Converts an integer of either sign, with magnitude below 2^51, to a double. */
HK_INLINE double hk_signed_to_double(int64_t value)
{
    return hk_double_of((uint64_t)(hk_bits_of(0x1.8p52) + value)) - 0x1.8p52;
}

/* An arena (bump) allocator over memory that the caller owns.
 *
 * Each `init` function is called twice. The first call has a NULL `base`, and only adds up in
 * `used` the bytes that it needs. The caller allocates those, and the second call lays out the
 * arrays. */
typedef struct {
    char *base;
    size_t used;
} hk_arena;

/* Reserves an uninitialized array, aligned to a cache line. Returns NULL while only measuring. */
HK_INLINE void *hk_arena_take(hk_arena *arena, size_t count, size_t item_size)
{
    char *unaligned = arena->base ? arena->base + arena->used : NULL;
    size_t size = count * item_size;
    arena->used += size + HK_CACHE_LINE;
    if (!unaligned)
        return NULL;
    size_t padding = (0 - (uintptr_t)unaligned) % HK_CACHE_LINE;
#ifdef __SANITIZE_ADDRESS__ /* lets the sanitizer see an overrun from one array into the next */
    ASAN_POISON_MEMORY_REGION(unaligned, size + HK_CACHE_LINE);
    ASAN_UNPOISON_MEMORY_REGION(unaligned + padding, size);
#endif
    return unaligned + padding;
}

#endif
