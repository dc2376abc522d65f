/* Sorts 48-bit keys with the 32-bit network. A word holds a key's leading digits above a tag that
 * says where the key was. Keys that tie in those digits are put right by insertion if they are
 * few; otherwise their stretch is sorted again, and being narrower gets finer digits. Where even
 * those tie, it is first sorted by its last digits, whose order the tags then keep. */

/* An insertion costs about as much as passing this many keys, besides the keys that it moves. */
#define INSERTION_COST 12

/* Once insertions have cost this much more than the keys passed, the network does better. */
#define MAX_DEBT 64

/* Crowded ties are sorted again this many keys at a time, unless one tie holds more. */
#define RESORT_SIZE 224

/* So few keys have such fine digits that any crowded ties are likely to be very tight. */
#define FEW_KEYS 2048

/* Dropping no more than this seldom makes ties. */
#define FEW_BITS 8

/* Keys to sort, and how their words are made. */
typedef struct {
    const int64_t *keys;
    size_t count;
    int64_t least;
    unsigned dropped_bits, tag_bits;
} key_batch;

HK_INLINE unsigned bit_length(uint64_t value)
{
    return value ? (unsigned)(hk_bits_of((double)(int64_t)value) >> 52) - 1022 : 0;
}

/* Takes keys from x if there is a frame, or else from `keys`. */
HK_INLINE key_batch load_batch(const hk_frame *frame, const double *restrict x,
                               const int64_t *restrict keys, size_t count, int64_t *restrict loaded)
{
    int64_t least = INT64_MAX, greatest = 0;
    for (size_t i = 0; i < count; i++) {
        const int64_t key = loaded[i] = frame ? hk_frame_key(*frame, x[i]) : keys[i];
        least = key < least ? key : least;
        greatest = key > greatest ? key : greatest;
    }
    const unsigned tag_bits = bit_length(count - 1);
    const unsigned bits = bit_length((uint64_t)(greatest - least)) + tag_bits;
    return (key_batch){loaded, count, least, bits > 32 ? bits - 32 : 0, tag_bits};
}

HK_INLINE uint32_t digits(const key_batch *b, size_t tag)
{
    return (uint32_t)(((uint64_t)b->keys[tag] - (uint64_t)b->least) >> b->dropped_bits);
}

/* For loops that would spend more on a scalar remainder than on some spare words. */
HK_INLINE uint32_t padded_count(size_t count)
{
    return (uint32_t)hk_ceil_div(count, HK_MAX_LANES) * HK_MAX_LANES;
}

HK_INLINE void pack_words(key_batch b, int32_t *restrict packed)
{
    for (size_t i = 0; i < padded_count(b.count); i++)
        packed[i] = (int32_t)((digits(&b, i) << b.tag_bits) + ((uint32_t)i + 0x80000000u));
}

/* The stretch from the tie at `at` on. It is one tie or at most half the keys, so sorting ends. */
static hk_tie_range tie_range_at(key_batch b, const uint32_t *tags, size_t at)
{
    const uint32_t tie = digits(&b, tags[at]);
    size_t first = at;
    while (first > 0 && digits(&b, tags[first - 1]) == tie)
        first--;
    size_t end = hk_max(hk_min(first + hk_min(RESORT_SIZE, b.count / 2), b.count), at + 1);
    const uint32_t last = digits(&b, tags[end - 1]);
    if (last == tie) {
        while (end < b.count && digits(&b, tags[end]) == tie)
            end++;
    } else {
        if (end < b.count && digits(&b, tags[end]) == last)
            while (digits(&b, tags[end - 1]) == last)
                end--;
        /* Lone keys are in place already, and would only coarsen the digits. */
        while (digits(&b, tags[end - 1]) != digits(&b, tags[end - 2]))
            end--;
    }
    return (hk_tie_range){(uint32_t)first, (uint32_t)(end - first)};
}

HK_INLINE void fetch_all(const int64_t *restrict unsorted, const uint32_t *restrict tags, size_t i,
                         size_t end, int64_t *restrict keys)
{
    HK_UNROLL_SOME
    for (; i < end; i++)
        keys[i] = unsorted[tags[i]];
}

/* Fetches keys from `i` on for as long as they rise, and returns where that ends. */
HK_NOINLINE size_t fetch_rising(const int64_t *restrict unsorted, const uint32_t *restrict tags,
                                size_t i, size_t count, int64_t *restrict keys)
{
    int64_t previous = i > 0 ? keys[i - 1] : 0;
    for (; i + 8 <= count; i += 8) {
        const uint32_t *from = tags + i;
        int64_t *to = keys + i;
        HK_IN_REGISTER(from);
        HK_IN_REGISTER(to);
        HK_UNROLL
        for (size_t k = 0; k < 8; k++) {
            const int64_t key = unsorted[from[k]];
            if (HK_UNLIKELY(key < previous))
                return i + k;
            to[k] = previous = key;
        }
    }
    for (; i < count && unsorted[tags[i]] >= previous; i++)
        keys[i] = previous = unsorted[tags[i]];
    return i;
}

/* Fetches the keys in the order of their tags to keys[first] on, and adds the stretches that it
 * leaves unsorted to the pending. */
static void fetch_keys(const key_batch *b, uint32_t *restrict tags, int64_t *restrict keys,
                       uint32_t first, hk_tie_range **pending)
{
    const int64_t *restrict unsorted = b->keys;
    size_t paid_until = 0;
    keys += first;
    for (size_t i = 0; (i = fetch_rising(unsorted, tags, i, b->count, keys)) < b->count;) {
        paid_until = hk_max(paid_until, i) + INSERTION_COST;
        if (paid_until > i + MAX_DEBT) {
            const hk_tie_range ties = tie_range_at(*b, tags, i);
            *(*pending)++ = (hk_tie_range){first + ties.first, ties.count};
            fetch_all(unsorted, tags, i, ties.first + ties.count, keys);
            i = ties.first + ties.count;
            paid_until = i + MAX_DEBT; /* more of the same is likely */
            continue;
        }
        const uint32_t tag = tags[i];
        size_t at = i++;
        for (; at > 0 && keys[at - 1] > unsorted[tag]; at--, paid_until++) {
            keys[at] = keys[at - 1];
            tags[at] = tags[at - 1];
        }
        keys[at] = unsorted[tag];
        tags[at] = tag;
    }
}

static void sort_tags(const hk_sort_space *space, const key_batch *b)
{
    pack_words(*b, space->table);
    bitonic_sort(space->table, b->count, (1 << b->tag_bits) - 1, (int32_t *)space->tags);
}

/* Moves a stretch of `came_from` as the tags have moved its keys. */
static void follow_tags(const hk_sort_space *space, hk_tie_range ties, int16_t *came_from)
{
    if (!came_from)
        return;
    int16_t *restrict steps = came_from + ties.first;
    int32_t *restrict origins = space->table;
    const uint32_t *restrict tags = space->tags;
    for (uint32_t i = 0; i < ties.count; i++)
        origins[i] = steps[i] + (int32_t)i;
    HK_UNROLL_SOME
    for (size_t i = 0; i < ties.count; i++)
        steps[i] = (int16_t)(origins[tags[i]] - (int32_t)i);
}

static void sort_keys(const hk_sort_space *space, const hk_frame *frame, const double *x,
                      size_t count, int64_t *keys, int16_t *restrict came_from)
{
    const uint32_t *tags = space->tags;
    hk_tie_range *pending = space->pending;
    key_batch b = frame ? load_batch((hk_frame[]){*frame}, x, NULL, count, space->unsorted)
                        : load_batch(NULL, NULL, keys, count, space->unsorted);
    sort_tags(space, &b);
    fetch_keys(&b, space->tags, keys, 0, &pending);
    if (came_from)
        for (uint32_t i = 0; i < (uint32_t)count; i++)
            came_from[i] = (int16_t)(tags[i] - i);

    for (bool tight = count <= FEW_KEYS; pending > space->pending;) {
        const hk_tie_range ties = *--pending, *const before = pending;
        int64_t *own = keys + ties.first;
        b = load_batch(NULL, NULL, own, ties.count, space->unsorted);
        if (tight && ties.count <= RESORT_SIZE && b.dropped_bits > FEW_BITS) {
            /* With none dropped, it is the leading digits that fall off the word. */
            sort_tags(space, &(key_batch){b.keys, b.count, b.least, 0, b.tag_bits});
            fetch_all(own, tags, 0, b.count, space->unsorted);
            follow_tags(space, ties, came_from);
        }
        sort_tags(space, &b);
        fetch_keys(&b, space->tags, keys, ties.first, &pending);
        follow_tags(space, ties, came_from);
        tight |= ties.count <= RESORT_SIZE && pending > before;
    }
}
