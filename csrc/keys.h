/* Positions as fixed-point integers. Sums of keys are exact and so do not depend on the order
 * of addition, which is what makes the drift the same bits on any CPU and thread count. */
#ifndef HK_KEYS_H
#define HK_KEYS_H

#include "core.h"

#define HK_KEY_BITS 48
#define HK_KEY_PERIOD ((int64_t)1 << HK_KEY_BITS)

/* Sorted arrays end in sentinels, so that vector loops may read past the last key. */
#define HK_KEY_SENTINEL ((int64_t)1 << 62)
#define HK_SENTINELS 16

/* Maps positions onto keys in [0, HK_KEY_PERIOD]. */
typedef struct {
    double origin;
    double keys_per_unit;
    int64_t reach; /* keys this far apart or nearer are neighbours */
    bool periodic;
} hk_frame;

HK_INLINE int64_t hk_frame_key(hk_frame frame, double x)
{
    /* Adding 2^52 leaves the nearest integer in the mantissa; unlike a cast, it vectorises. */
    double shifted = (x - frame.origin) * frame.keys_per_unit + 0x1p52;
    int64_t bits;
    memcpy(&bits, &shifted, sizeof bits);
    return bits & ((frame.periodic ? HK_KEY_PERIOD : 2 * HK_KEY_PERIOD) - 1);
}

/* How many of `count` sorted keys are at most `target`. */
HK_INLINE size_t hk_keys_rank(const int64_t *keys, size_t count, int64_t target)
{
    size_t first = 0;
    while (count > 1) {
        size_t half = count / 2;
        first += keys[first + half - 1] <= target ? half : 0;
        count -= half;
    }
    return first + (count && keys[first] <= target);
}

#endif
