/* Types and helpers that the whole C core shares. */
#ifndef HK_CORE_H
#define HK_CORE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#endif

/* HK_NOINLINE gives a hot loop a function, and so the registers, of its own. HK_IN_REGISTER keeps a
 * value in a register, where GCC would work it out again for each use. */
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

/* Where a prefetch, whose index may be out of bounds, should bring its line. */
#define HK_L1 3
#define HK_L2 2

/* HK_UNROLL is for short, fixed loops over registers; HK_UNROLL_SOME for long, scalar ones. */
#if defined(__clang__)
#define HK_UNROLL _Pragma("clang loop unroll(full)")
#define HK_UNROLL_SOME _Pragma("unroll 8")
#elif defined(__GNUC__)
#define HK_UNROLL _Pragma("GCC unroll 32")
#define HK_UNROLL_SOME _Pragma("GCC unroll 8")
#else
#define HK_UNROLL
#define HK_UNROLL_SOME
#endif

#define HK_CACHE_LINE 64

/* Runs the body for each i below `count`, and `once_a_line`, a prefetch, for every eighth. */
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

/* Agents go through each loop this many at a time, so that its buffers stay in L1. */
#define HK_BATCH 512

typedef enum { HK_OK, HK_INTERRUPTED } hk_status;

/* Passes a failure up to the caller. */
#define HK_TRY(call)                \
    do {                            \
        hk_status status_ = (call); \
        if (status_ != HK_OK)       \
            return status_;         \
    } while (0)

typedef enum { HK_PERIODIC, HK_REFLECTING, HK_OPEN } hk_boundary;

/* What to find for each agent. */
typedef enum {
    HK_DRIFT,  /* its pull, over the number of agents */
    HK_LOCAL,  /* its pull, over its neighbours' weight */
    HK_WEIGHT, /* that weight, over the number of agents; the same along every axis */
    HK_MEAN,   /* its neighbours' mean, for the plain classic model */
} hk_quantity;

typedef struct {
    double radius;
    double length;
    hk_boundary boundary;
    size_t dim;
} hk_model;

HK_INLINE size_t hk_min(size_t a, size_t b) { return a < b ? a : b; }

HK_INLINE size_t hk_max(size_t a, size_t b) { return a > b ? a : b; }

HK_INLINE size_t hk_ceil_div(size_t a, size_t b) { return (a + b - 1) / b; }

HK_INLINE double hk_double_of(uint64_t bits)
{
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

HK_INLINE int64_t hk_bits_of(double value)
{
    int64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

/* The bits of 2^52. From there to 2^53, a double's bits count as the integers do, which converts
 * between the two in a way that vectorises on every CPU. */
#define HK_DOUBLE_BIAS 0x4330000000000000

HK_INLINE double hk_unsigned_to_double(uint64_t value)
{
    return hk_double_of(HK_DOUBLE_BIAS | value) - 0x1p52;
}

/* For a value of either sign, under 2^51 in size. */
HK_INLINE double hk_signed_to_double(int64_t value)
{
    return hk_double_of((uint64_t)(hk_bits_of(0x1.8p52) + value)) - 0x1.8p52;
}

/* The core allocates nothing: objects carve their arrays out of the caller's memory. With a
 * NULL base, the same carving only measures how much they need. */
typedef struct {
    char *base;
    size_t used;
} hk_arena;

HK_INLINE void *hk_arena_take(hk_arena *arena, size_t count, size_t item_size)
{
    char *unaligned = arena->base ? arena->base + arena->used : NULL;
    size_t size = count * item_size;
    arena->used += size + HK_CACHE_LINE;
    if (!unaligned)
        return NULL;
    size_t padding = (0 - (uintptr_t)unaligned) % HK_CACHE_LINE;
#ifdef __SANITIZE_ADDRESS__ /* so that a run from one array into the next is seen */
    ASAN_POISON_MEMORY_REGION(unaligned, size + HK_CACHE_LINE);
    ASAN_UNPOISON_MEMORY_REGION(unaligned + padding, size);
#endif
    return unaligned + padding;
}

#endif
