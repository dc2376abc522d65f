/* The sorted keys as one line, with copies of those that are seen across the seam, and what it
 * takes to sum over any window of them. A place is a position on this line. */
#ifndef HK_SORTED_LINE_H
#define HK_SORTED_LINE_H

#include "agents/exact/sample_sort.h"

/* A block of agents ends once this many keys have crossed an end of its window. */
#define HK_MAX_CROSSING (HK_BATCH * 3 / 2)
#define HK_SERIES_SPACE (2 * (HK_MAX_CROSSING + 16) * HK_SERIES_ROW)

#define HK_CHUNK (HK_MAX_KEYS_PER_SUM / 4)

typedef struct {
    const hk_sort *sort;
    const hk_kernel *kernel;

    size_t count, first_own; /* the key of rank r is at place first_own + r */
    int64_t *keys;           /* then two rows of sentinels */

    /* For own radii: the first place in each of some equal bins. */
    hk_bins bins;
    uint32_t *bin_starts;

    /* For steps: the sums of the keys before each chunk of places, and before each place in it. */
    hk_wide *chunk_sums;
    int64_t *sums;

    /* For polynomials: a binary tree, a level at a time from the leaves up. A node holds the sums
     * of the powers of its keys, once those are scaled to run from -1 to 1. */
    size_t degree;
    double *moments, per_factorial[HK_MAX_TERMS];
    double *rows; /* HK_SERIES_SPACE for each thread */
} hk_sorted_line;

void hk_line_init(hk_sorted_line *line, const hk_sort *sort, const hk_kernel *kernel,
                  bool heterogeneous, bool periodic, size_t capacity, hk_arena *arena);

/* For the crowd that was last sorted. */
hk_status hk_line_build(hk_sorted_line *line, hk_pool *pool);

/* The number of places whose key is at most this. */
size_t hk_line_find(const hk_sorted_line *line, int64_t key);

/* The same for a batch, in whole rows. Unless they are `rising`, the line needs its bins. */
void hk_line_find_all(const hk_sorted_line *line, const int64_t *keys, size_t count, bool rising,
                      int64_t *places);

HK_INLINE hk_wide hk_line_sum_before(const hk_sorted_line *line, size_t place)
{
    return hk_wide_add(line->chunk_sums[place / HK_CHUNK], hk_widen(line->sums[place]));
}

/* Maps a key to (key - origin) * scale - offset. */
typedef struct {
    int64_t origin;
    double scale, offset;
} hk_affine_map;

/* The sums of the powers of the mapped keys in a window, from the 0th to `degree`. */
void hk_line_moments(const hk_sorted_line *line, hk_range window, hk_affine_map map, size_t degree,
                     double *sums);

#endif
