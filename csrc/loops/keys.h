/* Keys: positions as 48-bit fixed-point integers.
 *
 * The exact method works on keys because integer sums are exact, and so do not depend on the order
 * of addition. That is why the drift has the same bits on any CPU and with any number of threads.
 * This file has the map from positions to keys, sums that need more than 64 bits, the normalization
 * of a force, and binary search. */
#ifndef HK_KEYS_H
#define HK_KEYS_H

#include "runtime/core.h"

/* The side of the domain is HK_KEY_PERIOD keys long. */
#define HK_KEY_BITS 48
#define HK_KEY_PERIOD ((int64_t)1 << HK_KEY_BITS)

/* This many keys, or differences of keys, can be added in an int64_t without overflow. */
#define HK_MAX_KEYS_PER_SUM ((size_t)1 << (62 - HK_KEY_BITS))

/* Greater than any key or search target. It pads sorted arrays, so searches need no bounds
 * check. */
#define HK_SENTINEL_KEY (64 * HK_KEY_PERIOD)

/* An integer that may be too large for 64 bits, such as a sum of many keys. Its value is high *
 * 2^32 + low. Addition does not carry, so `low` may exceed 2^32. */
typedef struct {
    int64_t high, low;
} hk_wide;

/* Splits an integer into its high and low 32 bits. */
HK_INLINE hk_wide hk_widen(int64_t value) { return (hk_wide){value >> 32, (uint32_t)value}; }

/* Adds the two parts separately. */
HK_INLINE hk_wide hk_wide_add(hk_wide a, hk_wide b)
{
    return (hk_wide){a.high + b.high, a.low + b.low};
}

/* The number of an agent's neighbours and the sum of their keys, packed into 16 bytes. */
typedef struct {
    /* The second word has the sum's low 32 bits in its upper half, and the count in its lower. */
    int64_t high, low_and_count;
} hk_neighbourhood;

/* Packs a count and a sum. */
HK_INLINE hk_neighbourhood hk_neighbourhood_of(int64_t count, hk_wide sum)
{
    return (hk_neighbourhood){sum.high + (sum.low >> 32),
                              (int64_t)((uint64_t)sum.low << 32) + count};
}

/* A frame is the linear map from positions along one axis to keys in [0, HK_KEY_PERIOD]. It covers
 * the domain or, if that is open, the present positions. */
typedef struct {
    double origin; /* the position of key 0 */
    double keys_per_unit;
    int64_t cutoff; /* two keys are neighbours if they differ by at most this */
    bool periodic;
    /* Both are in the units of positions. The allowance is added to a radius to decide ties (see
     * HK_TIE_ALLOWANCE), and the diagonal is the longest distance within the frame. */
    double allowance, diagonal;
} hk_frame;

/* Converts a radius, plus an allowance for ties, to a cutoff in keys. */
HK_INLINE int64_t hk_frame_cutoff(const hk_frame *frame, double radius, double allowance)
{
    return (int64_t)(((radius < frame->diagonal ? radius : frame->diagonal) + allowance) *
                     frame->keys_per_unit);
}

/* Returns the bits that a key may have. In a periodic frame, this wraps position L to key 0. */
HK_INLINE int64_t hk_frame_mask(hk_frame frame)
{
    return (frame.periodic ? HK_KEY_PERIOD : 2 * HK_KEY_PERIOD) - 1;
}

/* Returns the key nearest to a position. */
HK_INLINE int64_t hk_frame_key(hk_frame frame, double x)
{
    int64_t bits = hk_bits_of((x - frame.origin) * frame.keys_per_unit + 0x1p52);
    return bits & hk_frame_mask(frame);
}

/* Returns the cutoff that applies across the seam. It excludes any agent that is also within the
 * cutoff by the direct route, so that at R = L/2 each neighbour counts once. */
HK_INLINE int64_t hk_frame_seam_cutoff(hk_frame frame)
{
    int64_t unreached = HK_KEY_PERIOD - 1 - frame.cutoff;
    return frame.cutoff < unreached ? frame.cutoff : unreached;
}

/* Returns the amount by which a search shifts the keys for each lap round the domain. This is the
 * period, lengthened so that the ordinary cutoff acts across the seam as `hk_frame_seam_cutoff`
 * would. If the frame is not periodic, the laps are so far apart that no agent sees the next
 * one. */
HK_INLINE int64_t hk_frame_lap(hk_frame frame)
{
    return HK_KEY_PERIOD + frame.cutoff - (frame.periodic ? hk_frame_seam_cutoff(frame) : -1);
}

/* How to turn a force, measured in keys, into the requested quantity. */
typedef struct {
    hk_quantity quantity;
    double per_key; /* the factor that converts units, and divides by N where that is wanted */
} hk_scaling;

/* Returns the scaling for a quantity, where `population` is N. */
HK_INLINE hk_scaling hk_scaling_for(hk_frame frame, hk_quantity quantity, size_t population)
{
    double divisor = quantity == HK_DRIFT || quantity == HK_WEIGHT ? (double)population : 1;
    return (hk_scaling){quantity,
                        1 / (quantity == HK_WEIGHT ? divisor : frame.keys_per_unit * divisor)};
}

/* Computes any quantity but HK_MEAN from an agent's force and its neighbours' total weight. */
HK_INLINE double hk_normalize(hk_scaling scaling, double force, double weight)
{
    return scaling.quantity == HK_WEIGHT  ? weight * scaling.per_key
           : scaling.quantity == HK_LOCAL ? force * scaling.per_key / weight
                                          : force * scaling.per_key;
}

/* Computes any quantity under the plain kernel, where each neighbour has weight 1. `origin` is the
 * frame's, and `key` is the agent's own. Only HK_MEAN uses those two. */
HK_INLINE double hk_normalize_plain(hk_scaling scaling, double origin, double force, uint64_t key,
                                    uint64_t neighbours)
{
    if (scaling.quantity != HK_MEAN)
        return hk_normalize(scaling, force, hk_unsigned_to_double(neighbours));
    /* The mean is rounded to a whole key, so that agents with the same neighbours meet exactly. */
    double mean = hk_unsigned_to_double(key) + force / hk_unsigned_to_double(neighbours);
    return origin + (mean + 0x1.8p52 - 0x1.8p52) * scaling.per_key;
}

/* Takes one step of a binary search: advances `rank` by `step` if the keys that this passes are all
 * at most the target. It is written so that compilers use a conditional move. */
HK_INLINE size_t hk_keys_step(const int64_t *keys, size_t rank, size_t step, int64_t target)
{
    size_t further = rank + step;
    HK_IN_REGISTER(further);
    return keys[further - 1] <= target ? further : rank;
}

/* For each of four targets, counts the sorted keys that are at most the target. `count` must be at
 * least 1. The four binary searches advance together and without branches, so their loads
 * overlap. */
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
