/* A bitonic sorting network. It never branches on the data, so a collapsed crowd sorts as fast
 * as a uniform one. */

/* Vectors that are sorted together in registers. */
#define GROUP 8
#define GROUP_WORDS (GROUP * LANES)

/* The network sorts words: a key above a tag that says where the key came from. The bias makes
 * each word a normal double, as lanes_order requires. */
#define TAG_BITS (62 - HK_KEY_BITS)
#define WORD_BIAS ((int64_t)1 << 52)
#define WORD_PADDING (WORD_BIAS + ((HK_KEY_PERIOD + 1) << TAG_BITS))

_Static_assert(HK_MAX_TRACKED <= 1 << TAG_BITS, "tags must tell the keys apart");
_Static_assert(HK_SORT_PADDING % GROUP_WORDS == 0, "the network sorts whole groups");

HK_INLINE void group_load(lanes *v, int size, const int64_t *words, size_t stride)
{
    HK_UNROLL
    for (int i = 0; i < size; i++)
        v[i] = lanes_load(words + (size_t)i * stride);
}

HK_INLINE void group_store(const lanes *v, int size, int64_t *words, size_t stride)
{
    HK_UNROLL
    for (int i = 0; i < size; i++)
        lanes_store(words + (size_t)i * stride, v[i]);
}

/* Compares vectors `far` apart, then half that, and so on down to `near`. */
HK_INLINE void group_compare(lanes *v, int size, int far, int near)
{
    HK_UNROLL
    for (int distance = GROUP / 2; distance > 0; distance /= 2) {
        HK_UNROLL
        for (int i = 0; i < size; i++)
            if (near <= distance && distance <= far && !(i & distance))
                lanes_order(&v[i], &v[i + distance]);
    }
}

/* Sorts each bitonic run of `run` vectors. */
HK_INLINE void group_clean(lanes *v, int run)
{
    group_compare(v, GROUP, run / 2, 2);
    /* Each zip lines up the pairs at half the distance, and the last restores the order. */
    HK_UNROLL
    for (int distance = LANES; distance > 0; distance /= 2) {
        HK_UNROLL
        for (int i = 0; i < GROUP; i += 2) {
            lanes_order(&v[i], &v[i + 1]);
            lanes_zip(&v[i], &v[i + 1]);
        }
    }
}

/* Merges sorted runs of `run` vectors in pairs. */
HK_INLINE void group_merge(lanes *v, int run)
{
    lanes unmerged[GROUP];
    HK_UNROLL
    for (int i = 0; i < GROUP; i++)
        unmerged[i] = v[i];
    HK_UNROLL
    for (int i = 0; i < GROUP; i++)
        if (i & run)
            v[i] = lanes_reverse(unmerged[i ^ (run - 1)]);
    group_clean(v, 2 * run);
}

HK_INLINE void group_sort(lanes *v)
{
    /* Batcher's odd-even merge sort, on every column at once. */
    static const int comparators[19][2] = {
        {0, 1}, {2, 3}, {4, 5}, {6, 7}, {0, 2}, {1, 3}, {4, 6}, {5, 7}, {1, 2}, {5, 6},
        {0, 4}, {1, 5}, {2, 6}, {3, 7}, {2, 4}, {3, 5}, {1, 2}, {3, 4}, {5, 6},
    };
    HK_UNROLL
    for (int i = 0; i < 19; i++)
        lanes_order(&v[comparators[i][0]], &v[comparators[i][1]]);

    /* Three perfect shuffles turn the columns into consecutive runs. */
    HK_UNROLL
    for (int distance = GROUP / 2; distance > 0; distance /= 2) {
        HK_UNROLL
        for (int i = 0; i < GROUP; i++)
            if (!(i & distance))
                lanes_zip(&v[i], &v[i + distance]);
    }
    if (LANES >= 8)
        group_merge(v, 1);
    if (LANES >= 4)
        group_merge(v, 2);
    if (LANES >= 2)
        group_merge(v, 4);
}

HK_INLINE size_t power_of_two_below(size_t count)
{
    size_t power = GROUP_WORDS;
    while (2 * power < count)
        power *= 2;
    return power;
}

/* Splits a bitonic sequence into `parts` bitonic ones, each below the next, in one pass. */
HK_INLINE void network_split(int64_t *words, size_t part_size, int parts)
{
    for (size_t i = 0; i < part_size; i += LANES) {
        lanes v[GROUP];
        group_load(v, parts, words + i, part_size);
        group_compare(v, parts, parts / 2, 1);
        group_store(v, parts, words + i, part_size);
    }
}

/* Sorts a bitonic sequence. This and network_sort act as if infinities padded the words to a
 * power of two, and skip the comparisons that those would make idle. */
static void network_clean(int64_t *words, size_t count)
{
    if (count & (count - 1)) {
        size_t half = power_of_two_below(count);
        for (size_t i = 0; i < count - half; i += LANES) {
            lanes v[2];
            group_load(v, 2, words + i, half);
            lanes_order(&v[0], &v[1]);
            group_store(v, 2, words + i, half);
        }
        network_clean(words, half);
        network_clean(words + half, count - half);
        return;
    }
    if (count > 8 * GROUP_WORDS) {
        network_split(words, count / 8, 8);
        for (size_t i = 0; i < count; i += count / 8)
            network_clean(words + i, count / 8);
        return;
    }
    if (count == 8 * GROUP_WORDS)
        network_split(words, GROUP_WORDS, 8);
    else if (count == 4 * GROUP_WORDS)
        network_split(words, GROUP_WORDS, 4);
    else if (count == 2 * GROUP_WORDS)
        network_split(words, GROUP_WORDS, 2);
    for (size_t i = 0; i < count; i += GROUP_WORDS) {
        lanes v[GROUP];
        group_load(v, GROUP, words + i, LANES);
        group_clean(v, GROUP);
        group_store(v, GROUP, words + i, LANES);
    }
}

static void network_sort(int64_t *words, size_t count)
{
    if (count == GROUP_WORDS) {
        lanes v[GROUP];
        group_load(v, GROUP, words, LANES);
        group_sort(v);
        group_store(v, GROUP, words, LANES);
        return;
    }
    size_t half = power_of_two_below(count);
    int64_t *middle = words + half;
    network_sort(words, half);
    network_sort(middle, count - half);
    for (size_t i = 0; i < count - half; i += LANES) {
        lanes a = lanes_load(middle - i - LANES), b = lanes_reverse(lanes_load(middle + i));
        lanes_order(&a, &b);
        lanes_store(middle - i - LANES, a);
        lanes_store(middle + i, lanes_reverse(b));
    }
    network_clean(words, half);
    network_clean(middle, count - half);
}

static void sort_keys(int64_t *restrict keys, size_t count, int64_t *restrict words,
                      int16_t *restrict came_from)
{
    const int64_t tag_mask = (1 << TAG_BITS) - 1;
    size_t padded = hk_ceil_div(count, GROUP_WORDS) * GROUP_WORDS;
    for (size_t i = padded - GROUP_WORDS; i < padded; i++)
        words[i] = WORD_PADDING;
    for (size_t i = 0; i < count; i++)
        words[i] = WORD_BIAS + (keys[i] << TAG_BITS) + ((int64_t)i & tag_mask);
    network_sort(words, padded);
    for (size_t i = 0; i < count; i++)
        keys[i] = (int64_t)((uint64_t)(words[i] - WORD_BIAS) >> TAG_BITS);
    if (came_from)
        for (uint32_t i = 0; i < (uint32_t)count; i++)
            came_from[i] = (int16_t)(((uint32_t)words[i] & (uint32_t)tag_mask) - i);
}
