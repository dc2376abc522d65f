/* An index over the sorted keys, which sums a kernel over any window of them in one dimension.
 *
 * The keys are laid out as one straight line, with periodic copies (ghosts) at each end for those
 * that are seen across the seam. An index into this line is called a place. For a step kernel the
 * line has prefix sums. For a polynomial kernel it has a binary tree of moments (a segment tree),
 * because differences of prefix sums of high powers would lose their digits to cancellation. */
#ifndef HK_SORTED_LINE_H
#define HK_SORTED_LINE_H

#include "agents/exact/sample_sort.h"

/* In taylor_sums.c, at most this many keys may cross an edge of the window during one block of
 * agents. HK_SERIES_SPACE is the number of doubles that the series of both edges then need. */
#define HK_MAX_CROSSING (HK_BATCH * 3 / 2)
#define HK_SERIES_SPACE (2 * (HK_MAX_CROSSING + 16) * HK_SERIES_ROW)

/* The places are processed in chunks of this size, whose sum of keys fits in 64 bits. */
#define HK_CHUNK (HK_MAX_KEYS_PER_SUM / 4)

/* The line of keys, and whichever indexes the kernel and radii need. */
typedef struct {
    const hk_sort *sort;
    const hk_kernel *kernel;

    size_t count, first_own; /* the key of rank r is at place first_own + r */
    int64_t *keys;           /* by place, followed by 2 * HK_MAX_LANES sentinels */

    /* For heterogeneous radii: equal bins, and the first place in each. */
    hk_bins bins;
    uint32_t *bin_starts;

    /* For a step kernel: the sum of the keys before each chunk, and the sum before each place
     * within its chunk. */
    hk_wide *chunk_sums;
    int64_t *sums;

    /* For a polynomial kernel: the tree, stored a level at a time from the leaves up. Each node
     * holds the sums of the powers of its keys, after those are scaled to run from -1 to 1. */
    size_t degree;
    double *moments, per_factorial[HK_MAX_TERMS];
    double *rows; /* HK_SERIES_SPACE doubles of scratch space for each thread */
} hk_sorted_line;

/* Lays out the work space for up to `capacity` agents. `heterogeneous` says whether their radii
 * differ. */
void hk_line_init(hk_sorted_line *line, const hk_sort *sort, const hk_kernel *kernel,
                  bool heterogeneous, bool periodic, size_t capacity, hk_arena *arena);

/* Builds the line and its indexes from the keys that were sorted last. */
hk_status hk_line_build(hk_sorted_line *line, hk_pool *pool);

/* Returns the number of places whose key is at most `key`. */
size_t hk_line_find(const hk_sorted_line *line, int64_t key);

/* Does the same for a batch of keys. Both arrays must be padded. If the keys are not in `rising`
 * order, the line must have been set up for heterogeneous radii. */
void hk_line_find_all(const hk_sorted_line *line, const int64_t *keys, size_t count, bool rising,
                      int64_t *places);

/* Returns the sum of the keys before a place. It is available only for a step kernel. */
HK_INLINE hk_wide hk_line_sum_before(const hk_sorted_line *line, size_t place)
{
    return hk_wide_add(line->chunk_sums[place / HK_CHUNK], hk_widen(line->sums[place]));
}

/* Maps a key to (key - origin) * scale - offset. */
typedef struct {
    int64_t origin;
    double scale, offset;
} hk_affine_map;

/* Computes the moments of a window: the sums of the powers of its mapped keys, from the 0th power
 * to `degree`. It is available only for a polynomial kernel. */
void hk_line_moments(const hk_sorted_line *line, hk_range window, hk_affine_map map, size_t degree,
                     double *sums);

#endif
