/* Sorts 48-bit keys exactly, using the 32-bit bitonic sort.
 *
 * Each key is packed into a word. The high bits of the word are the key's leading bits, called its
 * digits, and the low bits are a tag: the key's index before the sort. Sorting the words orders the
 * keys, except where their digits tie. Ties are resolved in one of three ways:
 *
 *   1. A few ties are corrected by insertion sort.
 *   2. A range with many ties is sorted again. It spans fewer key values and needs shorter tags,
 *      so its digits are finer.
 *   3. If even those digits are likely to tie, the range is first sorted by its lowest bits, as in
 *      a radix sort. The tags then preserve that order.
 */

/* The fixed cost of one insertion, measured in keys that could be scanned in the same time. Each
 * key that the insertion moves costs one more. */
#define INSERTION_COST 12

/* Insertion gives way to another sort once its cost exceeds the keys scanned by this much. */
#define MAX_DEBT 64

/* Ranges with many ties are sorted again in pieces of up to this many keys, unless a single tie
 * holds more. */
#define RESORT_SIZE 224

/* With no more keys than this the digits are already fine, so keys that still tie in large numbers
 * are probably very close together. The third way is then used from the start. */
#define FEW_KEYS 2048

/* Dropping no more than this many low bits from the keys seldom makes ties. */
#define FEW_BITS 8

/* Keys to sort, and how to pack them. A key's digits are (key - least) >> dropped_bits. */
typedef struct {
    const int64_t *keys;
    size_t count;
    int64_t least;
    unsigned dropped_bits, tag_bits;
} key_batch;

/* Returns the number of bits in a value, which it reads from the exponent of a double. */
HK_INLINE unsigned bit_length(uint64_t value)
{
    return value ? (unsigned)(hk_bits_of((double)(int64_t)value) >> 52) - 1022 : 0;
}

/* Copies the keys to `loaded`, and chooses how to pack them. If `frame` is not NULL, the keys are
 * made from x. */
HK_INLINE key_batch load_batch(const hk_frame *frame, const double *restrict x,
                               const int64_t *restrict keys, size_t count, int64_t *restrict loaded)
{
    int64_t least = INT64_MAX, greatest = 0;
    for (size_t i = 0; i < count; i++) {
        const int64_t key = frame ? hk_frame_key(*frame, x[i]) : keys[i];
        loaded[i] = key;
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

/* Rounds a count up to whole vectors, for loops in which a scalar remainder would cost more than a
 * few spare words. */
HK_INLINE uint32_t padded_count(size_t count)
{
    return (uint32_t)hk_ceil_div(count, HK_MAX_LANES) * HK_MAX_LANES;
}

/* Packs each key's digits and tag. The top bit is flipped because the sort is signed. */
HK_INLINE void pack_words(key_batch b, int32_t *restrict packed)
{
    for (size_t i = 0; i < padded_count(b.count); i++)
        packed[i] = (int32_t)((digits(&b, i) << b.tag_bits) + ((uint32_t)i + 0x80000000u));
}

/* Chooses a range to sort again, starting with the tie that contains index `at`. The range is
 * either one tie or at most half of the keys, which guarantees that the sort terminates. */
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
        /* Keys at the end that tie with nothing are already in place, and would only make the
         * digits coarser. */
        while (digits(&b, tags[end - 1]) != digits(&b, tags[end - 2]))
            end--;
    }
    return (hk_tie_range){(uint32_t)first, (uint32_t)(end - first)};
}

/* Gathers keys in the order of their tags, from index i up to `end`. */
HK_INLINE void fetch_all(const int64_t *restrict unsorted, const uint32_t *restrict tags, size_t i,
                         size_t end, int64_t *restrict keys)
{
    HK_UNROLL_SOME
    for (; i < end; i++)
        keys[i] = unsorted[tags[i]];
}

/* Gathers keys from index i on, for as long as they are in order. Returns the index of the first
 * one that is not, or `count`. */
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

/* Gathers the keys in the order of their tags, into keys[first] onward, and corrects ties by
 * insertion. Where that would cost too much, it leaves a range unsorted and pushes it on the
 * `pending` stack. */
static void fetch_keys(const key_batch *b, uint32_t *restrict tags, int64_t *restrict keys,
                       uint32_t first, hk_tie_range **pending)
{
    const int64_t *restrict unsorted = b->keys;
    size_t paid_until = 0; /* the index that the scan must reach to pay for the insertions */
    keys += first;
    for (size_t i = 0; (i = fetch_rising(unsorted, tags, i, b->count, keys)) < b->count;) {
        paid_until = hk_max(paid_until, i) + INSERTION_COST;
        if (paid_until > i + MAX_DEBT) {
            const hk_tie_range ties = tie_range_at(*b, tags, i);
            hk_tie_range *top = (*pending)++;
            *top = (hk_tie_range){first + ties.first, ties.count};
            fetch_all(unsorted, tags, i, ties.first + ties.count, keys);
            i = ties.first + ties.count;
            paid_until = i + MAX_DEBT; /* more ties are likely to follow */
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

/* Leaves in space->tags the keys' indices, in the order of their digits. */
static void sort_tags(const hk_sort_space *space, const key_batch *b)
{
    pack_words(*b, space->table);
    bitonic_sort(space->table, b->count, (1 << b->tag_bits) - 1, (int32_t *)space->tags);
}

/* Applies to a range of `came_from` the permutation that the tags applied to its keys. */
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
        const hk_tie_range ties = *--pending;
        const hk_tie_range *const before = pending;
        int64_t *own = keys + ties.first;
        b = load_batch(NULL, NULL, own, ties.count, space->unsorted);
        if (tight && ties.count <= RESORT_SIZE && b.dropped_bits > FEW_BITS) {
            /* Sort by the lowest bits. With no low bits dropped, it is the leading bits that
             * overflow the word and are lost. */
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
