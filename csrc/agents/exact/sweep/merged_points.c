/* A scalar two-pointer sweep over weighted points. See merged_points.h. */
#include "merged_points.h"

#define POINTS_BETWEEN_POLLS ((size_t)1 << 20)

/* One edge of the window: the next point and its lap round the domain, with the number and sum of
 * the agents' keys that the edge has passed. */
typedef struct {
    size_t point;
    int64_t lap, count;
    hk_wide sum;
} edge;

/* Moves an edge past every point whose key is at most `limit`. */
HK_INLINE void pass_up_to(edge *e, int64_t limit, const int64_t *keys, const int64_t *weights,
                          size_t count, int64_t lap_length)
{
    while (keys[e->point] + e->lap * lap_length <= limit) {
        const hk_wide key = hk_widen(keys[e->point] + e->lap * HK_KEY_PERIOD);
        const int64_t weight = weights[e->point];
        e->count += weight;
        e->sum = hk_wide_add(e->sum, (hk_wide){weight * key.high, weight * key.low});
        if (HK_UNLIKELY(++e->point == count)) {
            e->point = 0;
            e->lap++;
            e->sum = hk_wide_add((hk_wide){e->sum.high, 0}, hk_widen(e->sum.low));
        }
    }
}

hk_status hk_merged_means(hk_frame frame, const int64_t *keys, const int64_t *weights, size_t count,
                          double *means, hk_pool *pool)
{
    const hk_scaling scaling = hk_scaling_for(frame, HK_MEAN, 1);
    const int64_t lap_length = hk_frame_lap(frame);
    edge lower = {.lap = -1};
    pass_up_to(&lower, keys[0] - frame.cutoff - 1, keys, weights, count, lap_length);
    edge upper = lower;
    for (size_t i = 0; i < count; i++) {
        if (i % POINTS_BETWEEN_POLLS == POINTS_BETWEEN_POLLS - 1)
            HK_TRY(hk_pool_poll(pool));
        pass_up_to(&lower, keys[i] - frame.cutoff - 1, keys, weights, count, lap_length);
        pass_up_to(&upper, keys[i] + frame.cutoff, keys, weights, count, lap_length);
        const int64_t neighbours = upper.count - lower.count;
        const hk_wide own = hk_widen(keys[i]);
        const hk_wide force =
            hk_wide_add((hk_wide){upper.sum.high - lower.sum.high - neighbours * own.high, 0},
                        hk_widen(upper.sum.low - lower.sum.low - neighbours * own.low));
        means[i] = hk_normalize_plain(scaling, frame.origin,
                                      (double)force.high * 0x1p32 + (double)force.low,
                                      (uint64_t)keys[i], (uint64_t)neighbours);
    }
    return HK_OK;
}
