/* Prefix sums of the sorted keys. The periodic domain is unwrapped into a straight line as they are
 * computed, so that the window search needs no special case for the seam. */

static int64_t total(const int64_t *keys, size_t count)
{
    int64_t sum = 0;
    for (size_t i = 0; i < count; i++)
        sum += keys[i];
    return sum;
}

/* Copies keys from one lap, with their prefix sums, until it has `most` keys or one above `until`.
 * Returns how many it copied. */
HK_INLINE size_t unwrap_lap(const hk_periodic_keys *circle, int64_t lap, size_t first, size_t most,
                            int64_t until, int64_t *restrict keys, int64_t *restrict sums)
{
    const int64_t *from = circle->keys + first, offset = lap * circle->lap;
    const lanes periods = lanes_splat(lap * HK_KEY_PERIOD);
    const lanes widening = lanes_splat(offset - lap * HK_KEY_PERIOD);
    /* This is a parallel (Hillis-Steele) scan. Each lane sums its latest 1, 2, 4, ... keys until it
     * has LANES of them, and adds that to its own total from the previous vector. */
    lanes recent[3] = {lanes_splat(0), lanes_splat(0), lanes_splat(0)}, sum = lanes_splat(sums[0]);
    size_t i = 0;
    do {
        HK_UNROLL
        for (size_t k = 0; k < HK_MAX_LANES; k += LANES, i += LANES) {
            lanes latest = lanes_in_register(lanes_add(lanes_load(from + i), periods));
            lanes_store(keys + i, lanes_add(latest, widening));
            HK_UNROLL
            for (int distance = 1; distance < LANES; distance *= 2) {
                const lanes earlier = lanes_slide(recent[distance / 2], latest, distance);
                recent[distance / 2] = latest;
                latest = lanes_add(latest, earlier);
            }
            sum = lanes_add(sum, lanes_in_register(latest));
            lanes_store(sums + i + 1, sum);
        }
    } while (i < most && from[i - 1] <= until - offset);
    return hk_min(i, most);
}

static size_t unwrap(const hk_periodic_keys *circle, int64_t rank, int64_t until, size_t room,
                     int64_t *keys, int64_t *sums)
{
    int64_t lap = hk_lap_of(circle, rank);
    size_t first = (size_t)(rank - lap * (int64_t)circle->count), done = 0;
    sums[0] = 0;
    do {
        const size_t most = hk_min(room - done, circle->count - first);
        done += unwrap_lap(circle, lap++, first, most, until, keys + done, sums + done);
        first = 0;
    } while (done < room && keys[done - 1] <= until);
    for (size_t i = 0; i <= KEYS_PER_PROBE; i++)
        keys[done + i] = HK_SENTINEL_KEY;
    return done;
}
