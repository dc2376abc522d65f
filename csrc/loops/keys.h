/* Positions as fixed-point integers. Sums of keys are exact and so do not depend on the order
 * of addition, which is what makes the drift the same bits on any CPU and thread count. */
#ifndef HK_KEYS_H
#define HK_KEYS_H

#include "runtime/core.h"

#define HK_KEY_BITS 48
#define HK_KEY_PERIOD ((int64_t)1 << HK_KEY_BITS)

/* This many keys, or differences of keys, can be added without overflow. */
#define HK_MAX_KEYS_PER_SUM ((size_t)1 << (62 - HK_KEY_BITS))

#define HK_SENTINEL_KEY (64 * HK_KEY_PERIOD)

/* A sum of many keys: high * 2^32 + low. */
typedef struct {
    int64_t high, low;
} hk_wide;

HK_INLINE hk_wide hk_widen(int64_t value) { return (hk_wide){value >> 32, (uint32_t)value}; }

HK_INLINE hk_wide hk_wide_add(hk_wide a, hk_wide b)
{
    return (hk_wide){a.high + b.high, a.low + b.low};
}

/* The number of an agent's neighbours and the sum of their keys, in two words. */
typedef struct {
    int64_t high, low_and_count;
} hk_neighbourhood;

HK_INLINE hk_neighbourhood hk_neighbourhood_of(int64_t count, hk_wide sum)
{
    return (hk_neighbourhood){sum.high + (sum.low >> 32),
                              (int64_t)((uint64_t)sum.low << 32) + count};
}

/* Maps positions onto keys in [0, HK_KEY_PERIOD]. */
typedef struct {
    double origin;
    double keys_per_unit;
    int64_t cutoff; /* keys this far apart or nearer are neighbours */
    bool periodic;
    double allowance, diagonal; /* for ties, and of the frame; in the units of positions */
} hk_frame;

/* The reach that goes with a radius. */
HK_INLINE int64_t hk_frame_cutoff(const hk_frame *frame, double radius, double allowance)
{
    return (int64_t)(((radius < frame->diagonal ? radius : frame->diagonal) + allowance) *
                     frame->keys_per_unit);
}

HK_INLINE int64_t hk_frame_mask(hk_frame frame)
{
    return (frame.periodic ? HK_KEY_PERIOD : 2 * HK_KEY_PERIOD) - 1;
}

HK_INLINE int64_t hk_frame_key(hk_frame frame, double x)
{
    int64_t bits = hk_bits_of((x - frame.origin) * frame.keys_per_unit + 0x1p52);
    return bits & hk_frame_mask(frame);
}

/* How far an agent sees along an axis across the seam. It stops short of anyone seen the direct
 * way, so that at R = L/2 each agent counts once. */
HK_INLINE int64_t hk_frame_seam_cutoff(hk_frame frame)
{
    int64_t unreached = HK_KEY_PERIOD - 1 - frame.cutoff;
    return frame.cutoff < unreached ? frame.cutoff : unreached;
}

/* How much further on a key lies each time round a ring. Where there is no seam, the laps are too
 * far apart for anyone to see the next. */
HK_INLINE int64_t hk_frame_lap(hk_frame frame)
{
    return HK_KEY_PERIOD + frame.cutoff - (frame.periodic ? hk_frame_seam_cutoff(frame) : -1);
}

/* Turns a pull, the sum of an agent's distances to its neighbours in keys, into a result. */
typedef struct {
    hk_quantity quantity;
    double per_key;
} hk_scaling;

HK_INLINE hk_scaling hk_scaling_for(hk_frame frame, hk_quantity quantity, size_t population)
{
    double divisor = quantity == HK_DRIFT || quantity == HK_WEIGHT ? (double)population : 1;
    return (hk_scaling){quantity,
                        1 / (quantity == HK_WEIGHT ? divisor : frame.keys_per_unit * divisor)};
}

/* For any quantity but the mean. */
HK_INLINE double hk_normalize(hk_scaling scaling, double force, double weight)
{
    return scaling.quantity == HK_WEIGHT  ? weight * scaling.per_key
           : scaling.quantity == HK_LOCAL ? force * scaling.per_key / weight
                                          : force * scaling.per_key;
}

HK_INLINE double hk_normalize_plain(hk_scaling scaling, double origin, double force, uint64_t key,
                                    uint64_t neighbours)
{
    if (scaling.quantity != HK_MEAN)
        return hk_normalize(scaling, force, hk_unsigned_to_double(neighbours));
    /* Rounded to a whole key, so that agents with the same neighbours meet exactly. */
    double mean = hk_unsigned_to_double(key) + force / hk_unsigned_to_double(neighbours);
    return origin + (mean + 0x1.8p52 - 0x1.8p52) * scaling.per_key;
}

/* One step of a binary search, in the form that compilers turn into a conditional move. */
HK_INLINE size_t hk_keys_step(const int64_t *keys, size_t rank, size_t step, int64_t target)
{
    size_t further = rank + step;
    HK_IN_REGISTER(further);
    return keys[further - 1] <= target ? further : rank;
}

/* How many of `count` sorted keys, at least one, are at most each of four targets. The searches go
 * in step and without branches, so that their loads overlap. */
HK_INLINE void hk_keys_rank(const int64_t *keys, size_t count, const int64_t targets[4],
                            size_t ranks[4])
{
    memset(ranks, 0, 4 * sizeof *ranks);
    for (size_t left = count; left > 1; left -= left / 2) {
        HK_UNROLL
        for (int k = 0; k < 4; k++)
            ranks[k] = hk_keys_step(keys, ranks[k], left / 2, targets[k]);
    }
    HK_UNROLL
    for (int k = 0; k < 4; k++)
        ranks[k] += keys[ranks[k]] <= targets[k];
}

#endif
