/* Sorts 48-bit keys with the 32-bit network. A word holds a key's leading digits above a tag that
 * says where the key was. Keys that tie in those digits are put right by insertion if they are
 * few; otherwise their stretch is sorted again, and being narrower gets finer digits. */

/* An insertion costs about as much as passing this many keys, besides the keys that it moves. */
#define INSERTION_COST 12

/* Once insertions have cost this much more than the keys passed, the network does better. */
#define MOST_DEBT 64

/* Crowded ties are sorted again this many keys at a time, unless one tie holds more. */
#define STRETCH 224

HK_INLINE unsigned bit_length(uint64_t value)
{
    return value ? (unsigned)(hk_bits_of((double)(int64_t)value) >> 52) - 1022 : 0;
}

/* For loops that would spend more on a scalar remainder than on some spare words. */
HK_INLINE uint32_t whole_rows(size_t count)
{
    return (uint32_t)hk_ceil_div(count, HK_WIDEST_ROW) * HK_WIDEST_ROW;
}

typedef struct {
    int64_t least, greatest;
} key_range;

/* Takes keys from x if there is a frame, or else from `keys`. */
HK_INLINE key_range load_keys(const hk_frame *frame, const double *restrict x,
                              const int64_t *restrict keys, size_t count, int64_t *restrict loaded)
{
    int64_t least = INT64_MAX, greatest = 0;
    for (size_t i = 0; i < count; i++) {
        const int64_t key = loaded[i] = frame ? hk_frame_key(*frame, x[i]) : keys[i];
        least = key < least ? key : least;
        greatest = key > greatest ? key : greatest;
    }
    return (key_range){least, greatest};
}

/* Returns the mask of the tags. */
HK_INLINE uint32_t pack_words(const int64_t *restrict keys, size_t count, key_range range,
                              int32_t *restrict packed)
{
    const unsigned tag_bits = bit_length(count - 1);
    const unsigned bits = bit_length((uint64_t)(range.greatest - range.least)) + tag_bits;
    const unsigned dropped = bits > 32 ? bits - 32 : 0;
    for (uint32_t i = 0; i < whole_rows(count); i++) {
        uint32_t digits = (uint32_t)(((uint64_t)keys[i] - (uint64_t)range.least) >> dropped);
        packed[i] = (int32_t)((digits << tag_bits) + (i + 0x80000000u));
    }
    return (1u << tag_bits) - 1;
}

HK_INLINE bool tied(const uint32_t *order, size_t a, size_t b, uint32_t tag_mask)
{
    return (order[a] ^ order[b]) <= tag_mask;
}

/* The stretch from the tie at `at` on. It is one tie or at most half the keys, so sorting ends. */
HK_INLINE hk_stretch stretch_from(const uint32_t *order, size_t at, size_t count, uint32_t tag_mask)
{
    size_t first = at;
    while (first > 0 && tied(order, first - 1, at, tag_mask))
        first--;
    size_t end = hk_max(hk_min(first + hk_min(STRETCH, count / 2), count), at + 1);
    if (tied(order, end - 1, at, tag_mask)) {
        while (end < count && tied(order, end, at, tag_mask))
            end++;
    } else {
        while (end < count && tied(order, end - 1, end, tag_mask))
            end--;
    }
    return (hk_stretch){(uint32_t)first, (uint32_t)(end - first)};
}

/* Fetches keys from `i` on for as long as they rise, and returns where that ends. */
HK_APART size_t fetch_rising(const int64_t *restrict unsorted, const uint32_t *restrict order,
                             uint32_t tag_mask, size_t i, size_t count, int64_t *restrict keys)
{
    int64_t previous = i > 0 ? keys[i - 1] : 0;
    for (; i + 8 <= count; i += 8) {
        HK_UNROLL
        for (size_t k = 0; k < 8; k++) {
            const int64_t key = unsorted[order[i + k] & tag_mask];
            if (HK_RARELY(key < previous))
                return i + k;
            keys[i + k] = previous = key;
        }
    }
    for (; i < count && unsorted[order[i] & tag_mask] >= previous; i++)
        keys[i] = previous = unsorted[order[i] & tag_mask];
    return i;
}

/* Fetches a stretch's keys in the words' order, and adds what it leaves unsorted to the pending. */
HK_INLINE void fetch_keys(const int64_t *restrict unsorted, uint32_t *restrict order,
                          uint32_t tag_mask, hk_stretch whole, int64_t *restrict keys,
                          hk_stretch **pending)
{
    const size_t count = whole.count;
    size_t paid_until = 0;
    for (size_t i = 0; (i = fetch_rising(unsorted, order, tag_mask, i, count, keys)) < count;) {
        paid_until = hk_max(paid_until, i) + INSERTION_COST;
        if (paid_until > i + MOST_DEBT) {
            const hk_stretch stretch = stretch_from(order, i, count, tag_mask);
            *(*pending)++ = (hk_stretch){whole.first + stretch.first, stretch.count};
            HK_UNROLL_SOME
            for (; i < stretch.first + stretch.count; i++)
                keys[i] = unsorted[order[i] & tag_mask];
            continue;
        }
        const uint32_t word = order[i];
        const int64_t key = unsorted[word & tag_mask];
        size_t at = i++;
        for (; at > 0 && keys[at - 1] > key; at--, paid_until++) {
            keys[at] = keys[at - 1];
            order[at] = order[at - 1];
        }
        keys[at] = key;
        order[at] = word;
    }
}

/* Sorts space->unsorted into a stretch of the keys. Returns the mask of the tags in the order. */
static uint32_t sort_stretch(const hk_sort_space *space, hk_stretch stretch, key_range range,
                             int64_t *keys, hk_stretch **pending)
{
    const uint32_t tag_mask = pack_words(space->unsorted, stretch.count, range, space->table);
    network_sort(space->table, stretch.count, (int32_t *)space->order);
    fetch_keys(space->unsorted, space->order, tag_mask, stretch, keys + stretch.first, pending);
    return tag_mask;
}

static void sort_keys(const hk_sort_space *space, const hk_frame *frame, const double *x,
                      size_t count, int64_t *keys, int16_t *restrict came_from)
{
    const uint32_t *order = space->order;
    hk_stretch *pending = space->pending, stretch = {0, (uint32_t)count};
    key_range range = frame ? load_keys((hk_frame[]){*frame}, x, NULL, count, space->unsorted)
                            : load_keys(NULL, NULL, keys, count, space->unsorted);
    uint32_t tag_mask = sort_stretch(space, stretch, range, keys, &pending);
    if (came_from)
        for (uint32_t i = 0; i < (uint32_t)count; i++)
            came_from[i] = (int16_t)((order[i] & tag_mask) - i);

    while (pending > space->pending) {
        stretch = *--pending;
        range = load_keys(NULL, NULL, keys + stretch.first, stretch.count, space->unsorted);
        tag_mask = sort_stretch(space, stretch, range, keys, &pending);
        if (!came_from)
            continue;
        int16_t *steps = came_from + stretch.first;
        for (uint32_t i = 0; i < stretch.count; i++)
            space->table[i] = steps[i] + (int32_t)i;
        HK_UNROLL_SOME
        for (uint32_t i = 0; i < stretch.count; i++)
            steps[i] = (int16_t)(space->table[order[i] & tag_mask] - (int32_t)i);
    }
}
