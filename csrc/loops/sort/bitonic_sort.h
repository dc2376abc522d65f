/* Bitonic sort (Batcher's sorting network) for signed 32-bit words. It never branches on the data,
 * so it vectorises well and takes the same time for any input.
 *
 * The words are viewed as a table with one vector in each row, and the sorted order runs down one
 * column after another. Most comparisons are then between whole rows, and need no shuffling of
 * lanes. The sort has three stages: sort every column, merge the columns, and transpose.
 *
 * A sequence is called bitonic if it rises and then falls, or is a rotation of one that does. */

/* The recursion halves the table down to leaves of 8, 10, 12 or 14 rows, which fit in registers.
 * Having four sizes keeps the padding small when the count is not a power of two. */
#define SMALLEST_LEAF 8
#define LARGEST_LEAF 14

/* One pass over the table does up to three rounds of comparisons, which split it in eight. */
#define MAX_PARTS 8

_Static_assert(WORD_LANES <= HK_MAX_LANES, "the work space is padded by whole rows");

/* The table, or a part of it. */
typedef struct {
    int32_t *words;
    size_t leaves; /* the number of leaves, a power of two */
    size_t leaf;   /* the number of rows in each leaf */
} word_table;

/* Returns the smallest table that holds `count` words. */
HK_INLINE word_table table_for(int32_t *space, size_t count)
{
    size_t rows = hk_ceil_div(count, WORD_LANES), leaves = 1;
    for (; rows > LARGEST_LEAF; leaves *= 2)
        rows = hk_ceil_div(rows, 2);
    return (word_table){space, leaves, hk_max(rows + rows % 2, SMALLEST_LEAF)};
}

HK_INLINE size_t table_rows(word_table t) { return t.leaves * t.leaf; }

/* Cuts the rows into equal parts, and returns one of them. */
HK_INLINE word_table table_part(word_table t, size_t index, size_t parts)
{
    t.leaves /= parts;
    t.words += index * table_rows(t) * WORD_LANES;
    return t;
}

/* Sorts the columns of up to 7 rows by Batcher's odd-even merge sort. Comparisons with rows beyond
 * the last are left out. */
HK_INLINE void rows_sort(words *v, int size)
{
    static const int pairs[16][2] = {
        {0, 1}, {2, 3}, {4, 5}, {0, 2}, {1, 3}, {4, 6}, {1, 2}, {5, 6},
        {0, 4}, {1, 5}, {2, 6}, {2, 4}, {3, 5}, {1, 2}, {3, 4}, {5, 6},
    };
    HK_UNROLL
    for (int i = 0; i < 16; i++)
        if (pairs[i][1] < size && (size > 4 || i < 8))
            words_min_max(&v[pairs[i][0]], &v[pairs[i][1]]);
}

/* Does one round of comparisons (a half-cleaner). The rows are taken in runs of length `run`, and
 * each row in the first half of a run is compared with its partner in the second half. If
 * `mirrored`, the second half is read backward. */
HK_INLINE void rows_halve(words *v, int size, int run, bool mirrored)
{
    HK_UNROLL
    for (int i = 0; i < size; i++)
        if (i % run < run / 2)
            words_min_max(&v[i], &v[mirrored ? i + run - 1 - 2 * (i % run) : i + run / 2]);
}

/* Sorts the columns of a leaf in registers. They must be bitonic, unless `unsorted_input`. */
HK_INLINE void leaf_sort(int32_t *leaf, int size, bool unsorted_input)
{
    words v[LARGEST_LEAF];
    HK_UNROLL
    for (int i = 0; i < size; i++)
        v[i] = words_load(leaf + i * WORD_LANES);
    if (unsorted_input) {
        rows_sort(v, size / 2);
        rows_sort(v + size / 2, size / 2);
    }
    rows_halve(v, size, size, unsorted_input);
    const int run = size % 4 ? size / 2 : size / 4;
    if (size % 4 == 0)
        rows_halve(v, size, size / 2, false);
    HK_UNROLL
    for (int i = 0; i < size; i += run)
        rows_sort(v + i, run);
    HK_UNROLL
    for (int i = 0; i < size; i++)
        words_store(leaf + i * WORD_LANES, v[i]);
}

HK_INLINE void leaves_of_size(word_table t, int size, bool unsorted_input)
{
    for (size_t i = 0; i < t.leaves; i++)
        leaf_sort(t.words + i * (size_t)size * WORD_LANES, size, unsorted_input);
}

/* Sorts every leaf. The branches make the leaf's size a compile-time constant. */
HK_INLINE void leaves_sort(word_table t, bool unsorted_input)
{
    if (t.leaf == 8)
        leaves_of_size(t, 8, unsorted_input);
    else if (t.leaf == 10)
        leaves_of_size(t, 10, unsorted_input);
    else if (t.leaf == 12)
        leaves_of_size(t, 12, unsorted_input);
    else
        leaves_of_size(t, 14, unsorted_input);
}

/* Splits each column into bitonic parts, so that no word of a part exceeds any word of the next.
 * The columns must be bitonic or, if `mirrored`, consist of two sorted halves. */
HK_INLINE void columns_split(word_table t, int parts, bool mirrored)
{
    const size_t part = table_rows(t) / (size_t)parts * WORD_LANES;
    for (size_t down = 0; down < part; down += WORD_LANES) {
        const size_t up = mirrored ? part - WORD_LANES - down : down;
        words v[MAX_PARTS];
        HK_UNROLL
        for (int i = 0; i < parts; i++)
            v[i] = words_load(t.words + (size_t)i * part + (i < parts / 2 ? down : up));
        rows_halve(v, parts, parts, mirrored);
        if (parts >= 4)
            rows_halve(v, parts, parts / 2, false);
        if (parts >= 8)
            rows_halve(v, parts, parts / 4, false);
        HK_UNROLL
        for (int i = 0; i < parts; i++)
            words_store(t.words + (size_t)i * part + (i < parts / 2 ? down : up), v[i]);
    }
}

static void columns_sort_bitonic(const word_table *whole);

/* The bitonic merge. It sorts columns that are as `columns_split` requires. */
HK_INLINE void columns_merge(word_table t, bool mirrored)
{
    /* The pass with the fewest parts comes first. Otherwise the recursion would end in many short
     * passes. */
    size_t parts = t.leaves;
    while (parts > MAX_PARTS)
        parts /= MAX_PARTS;
    if (parts == 2)
        columns_split(t, 2, mirrored);
    else if (parts == 4)
        columns_split(t, 4, mirrored);
    else if (parts == 8)
        columns_split(t, 8, mirrored);

    if (parts == t.leaves)
        leaves_sort(t, false);
    else
        for (size_t i = 0; i < parts; i++)
            columns_sort_bitonic((word_table[]){table_part(t, i, parts)});
}

/* Sorts columns that are bitonic. */
static void columns_sort_bitonic(const word_table *whole) { columns_merge(*whole, false); }

/* Sorts columns that are in any order. */
static void columns_sort(const word_table *whole)
{
    if (whole->leaves == 1) {
        leaves_sort(*whole, true);
        return;
    }
    columns_sort((word_table[]){table_part(*whole, 0, 2)});
    columns_sort((word_table[]){table_part(*whole, 1, 2)});
    columns_merge(*whole, true);
}

/* Merges sorted runs of `width` columns, in pairs, into sorted runs of twice that width. */
HK_INLINE void table_merge(word_table t, int width)
{
    int32_t *top = t.words, *bottom = t.words + (table_rows(t) - 1) * WORD_LANES;
    for (; top < bottom; top += WORD_LANES, bottom -= WORD_LANES) {
        const words first = words_load(top), last = words_load(bottom);
        words a = words_min_or_max(first, words_flip(last, 2 * width - 1), width);
        words b = words_min_or_max(last, words_flip(first, 2 * width - 1), width);
        HK_UNROLL
        for (int distance = WORD_LANES / 4; distance > 0; distance /= 2)
            if (distance < width) {
                a = words_min_or_max(a, words_flip(a, distance), distance);
                b = words_min_or_max(b, words_flip(b, distance), distance);
            }
        words_store(top, a);
        words_store(bottom, b);
    }
    columns_sort_bitonic(&t);
}

/* Writes out the masked words, one column after another, by transposing squares of the table. The
 * last square may reach beyond the table. It is done first, so that the others overwrite what it
 * spills. */
HK_INLINE void table_transpose(word_table t, int32_t mask, int32_t *out)
{
    const size_t rows = table_rows(t);
    for (size_t square = hk_ceil_div(rows, WORD_LANES); square-- > 0;) {
        words v[WORD_LANES];
        HK_UNROLL
        for (size_t i = 0; i < WORD_LANES; i++)
            v[i] = words_mask(words_load(t.words + (square * WORD_LANES + i) * WORD_LANES), mask);
        HK_UNROLL
        for (int distance = WORD_LANES / 2; distance > 0; distance /= 2) {
            HK_UNROLL
            for (int i = 0; i < WORD_LANES; i++)
                if (!(i & distance))
                    words_zip(&v[i], &v[i + distance]);
        }
        HK_UNROLL
        for (size_t i = 0; i < WORD_LANES; i++)
            words_store(out + i * rows + square * WORD_LANES, v[i]);
    }
}

/* Sorts the words, and writes word & mask for each of them to `sorted`. Both arrays need room for
 * hk_bitonic_size(count) words, and `unsorted` is overwritten. */
static void bitonic_sort(int32_t *unsorted, size_t count, int32_t mask, int32_t *sorted)
{
    const word_table t = table_for(unsorted, count);
    for (size_t i = count; i < table_rows(t) * WORD_LANES; i += WORD_LANES)
        words_store(unsorted + i, words_splat(INT32_MAX));
    columns_sort(&t);
    HK_UNROLL
    for (int width = 1; width < WORD_LANES; width *= 2)
        table_merge(t, width);
    table_transpose(t, mask, sorted);
}
