/* The interface to the vector loops, which are the hot inner loops of the agent methods.
 *
 * Each loop is written once, using the operations in simd/, and is compiled for every instruction
 * set (see instantiate.h). All of them give the same bits. The rest of the core calls a loop
 * through the hk_loops table at the end of this file, after the types that the loops take.
 *
 *   sort/     Making keys from positions, and sorting them.
 *   sweep/    The exact method in one dimension.
 *   pairs/    The exact method in more dimensions.
 *   grid/     The mesh and the lattice.
 *   network/  The drift on a network.
 *   random/   Normal and binomial random numbers.
 *   move.h    The update of positions.
 */
#ifndef HK_LOOPS_H
#define HK_LOOPS_H

#include <math.h>

#include "runtime/boundary.h"
#include "kernel.h"
#include "network/slices.h"

/* These macros say which instruction sets are compiled. MSVC compiles isa/avx2.c with a flag of its
 * own, and lacks the vector extensions that SSE4.2 and NEON are written in. AVX-512 is left out on
 * Windows, where it has not been run. */
#if defined(__x86_64__) || defined(_M_X64)
#define HK_ISA_AVX2
#ifndef _WIN32
#define HK_ISA_AVX512
#endif
#endif
#if defined(__GNUC__) && (defined(__x86_64__) || defined(__aarch64__))
#define HK_ISA_SSE42_NEON
#endif

/* The code between HK_BEGIN_TARGET and HK_END_TARGET may use the named CPU features. Switching them
 * on in the source lets every file be built with the same flags. */
#define HK_PRAGMA(text) _Pragma(#text)
#if defined(__clang__)
#define HK_BEGIN_TARGET(features) \
    HK_PRAGMA(clang attribute push(__attribute__((target(features))), apply_to = function))
#define HK_END_TARGET HK_PRAGMA(clang attribute pop)
#elif defined(__GNUC__)
#define HK_BEGIN_TARGET(features) HK_PRAGMA(GCC target(features))
#define HK_END_TARGET
#else
#define HK_BEGIN_TARGET(features) __pragma(fp_contract(off))
#define HK_END_TARGET
#endif

/* The most keys for which `sort_keys` can report the permutation, which it does in 16 bits. */
#define HK_MAX_TRACKED 32768

/* The most 32-bit lanes in a vector of any instruction set. An array that is called padded has room
 * to be read or written in whole multiples of this many entries. */
#define HK_MAX_LANES 16

/* Returns the words of space that the bitonic sort needs. It rounds the count up by at most a
 * quarter, and its final transpose reads a square of words beyond that. */
HK_INLINE size_t hk_bitonic_size(size_t count)
{
    return count + count / 4 + 2 * HK_MAX_LANES * HK_MAX_LANES;
}

/* A range of keys that have still to be sorted, because their leading bits tied. */
typedef struct {
    uint32_t first, count;
} hk_tie_range;

/* Scratch space for `sort_keys` to sort up to n keys. */
typedef struct {
    int64_t *unsorted;     /* n + HK_MAX_LANES entries */
    int32_t *table;        /* hk_bitonic_size(n) entries */
    uint32_t *tags;        /* hk_bitonic_size(n) entries */
    hk_tie_range *pending; /* n / 2 entries */
} hk_sort_space;

/* Equal bins, each 2^bits keys wide, that cover the keys from `least` to `greatest`. */
typedef struct {
    int64_t least, greatest;
    unsigned bits;
} hk_bins;

/* Returns the bin of a key. A key outside the range goes in the first or the last bin. */
HK_INLINE size_t hk_bin_of(const hk_bins *bins, int64_t key)
{
    key = key > bins->least ? key : bins->least;
    key = key < bins->greatest ? key : bins->greatest;
    return (size_t)((uint64_t)(key - bins->least) >> bins->bits);
}

/* Sorted keys, extended periodically: rank -1 is the last key, one lap back, and rank `count` is
 * the first key, one lap on. For each lap, a key is shifted by `lap` in comparisons, and by
 * HK_KEY_PERIOD in sums. See `hk_frame_lap` for why those differ. */
typedef struct {
    const int64_t *keys;
    size_t count;
    int64_t lap;
} hk_periodic_keys;

/* Returns the lap of a rank: -1, 0 or 1. The rank must be less than one lap outside the real
 * ones. */
HK_INLINE int64_t hk_lap_of(const hk_periodic_keys *circle, int64_t rank)
{
    return (rank >= (int64_t)circle->count) - (rank < 0);
}

/* The sweep prefetches from four places: the keys at the window's two edges, the agents' own keys,
 * and the slots for their results. */
#define HK_PREFETCH_STREAMS 4

/* The state of the two-pointer sweep: the window of an agent's neighbours, as it slides over keys
 * and prefix sums that `unwrap` has prepared. */
typedef struct {
    const int64_t *keys, *sums;
    size_t lower, upper; /* the indices of the first key in the window, and the first above it */
    int64_t size;        /* the number of keys in the window at the start */
    hk_wide sum;         /* of the keys in the window, minus (sums[upper] - sums[lower]) */
    int64_t cutoff;
    hk_scaling scaling;
    double origin;                                /* of the frame */
    const int64_t *upcoming[HK_PREFETCH_STREAMS]; /* NULL, or addresses to prefetch from */
} hk_sliding_window;

/* The room that `evaluate` needs for `count` points, as it works on eight vectors at a time. */
#define HK_PADDED(count) ((count) + 64)

/* The most coefficients in a row of a Taylor series (see taylor_sums.c). */
#define HK_SERIES_ROW 32

/* Returns the length of a row, with its padding, for a series of this order. */
HK_INLINE size_t hk_series_width(size_t order) { return order < 4 ? 4 : (order / 8 + 1) * 8; }

/* Prefix sums of the Taylor series of the keys that cross one edge of a window, with one row for
 * each key. `places` gives the edge for each agent, so agent i uses row places[i] - places[0]. */
typedef struct {
    const double *rows;
    const int64_t *places;
} hk_crossing_sums;

/* An interval of the line, ending at `end`, on which the radicals' force on an agent at x is moment
 * - weight * x. */
typedef struct {
    double weight, moment, end;
} hk_segment;

/* The segments in order, of which the last ends at infinity. Equal bins, starting at `least`, each
 * give the first segment that an agent in the bin could be in. */
typedef struct {
    const hk_segment *all;
    const uint32_t *first_in_bin;
    double least, bins_per_unit, last_bin;
} hk_segments;

/* The most agents in a group. The pair loops compare a whole group with each other agent. */
#define HK_GROUP 16

/* The indices from `first` up to, but not including, `end`. */
typedef struct {
    size_t first, end;
} hk_range;

/* One periodic image of the domain, and how the pair loops are to treat the agents in it. */
typedef struct {
    int64_t shift[3];         /* added to the other agents' keys, by axis */
    double cutoff2, limit[3]; /* the squared cutoff, and the longest gap along each axis */
    double inner2, outer2; /* squared distances that are surely within the cutoff, and beyond it */
    bool limited; /* whether `limit` must be checked, which matters only if R is near L/2 */

    /* The rest is for `sum_under_kernel`. The other agents whose ranks are in `mutual` receive the
     * opposite force in `reactions`, so that such a pair is evaluated only once. */
    const hk_kernel *kernel;
    const hk_frame *frame;
    bool with_weights;
    hk_range mutual;
    hk_wide *reactions; /* by rank: a force along each axis, and then a weight */
} hk_image;

/* An axis-aligned bounding box, in keys. */
typedef struct {
    double least[3], greatest[3];
} hk_box;

/* Up to HK_GROUP agents that are close together, and their bounding box. */
typedef struct {
    size_t count;
    const int64_t *keys[3]; /* by axis: HK_GROUP keys, each with HK_DOUBLE_BIAS added */
    hk_box box;
    const double *radii; /* HK_GROUP of them, for `sum_under_kernel` */
} hk_group;

/* What a pair loop accumulates for each agent of a group. The sums are by axis. */
typedef struct {
    uint64_t count[HK_GROUP], sums[3][HK_GROUP]; /* modulo 2^64 */
} hk_group_sums;

/* The mass of one agent on the mesh, which is also the number of distinct offsets within a cell. */
#define HK_MESH_UNIT ((uint64_t)1 << 28)
/* In one dimension, the mesh keeps a cell's count of agents in the bits from this one up, and the
 * sum of their offsets in the bits below. */
#define HK_MESH_COUNT_SHIFT 46

/* The cloud-in-cell coordinates of a batch: each coordinate's grid cell, and its offset within the
 * cell in units of 1 / HK_MESH_UNIT. Each offset also has bit HK_MESH_COUNT_SHIFT set, so that a
 * single addition deposits both a count of one and the offset. */
typedef struct {
    _Alignas(HK_CACHE_LINE) uint64_t offsets[HK_BATCH];
    uint32_t cells[HK_BATCH];
} hk_cic_coords;

/* `convolve` works on blocks of this many nodes. */
#define HK_NODE_BLOCK 32

/* One term of a convolution: an array, already shifted, and the weight that multiplies it. */
typedef struct {
    const double *values; /* by node */
    double weight;
} hk_convolution_term;

/* Makes a uniform random number, strictly between 0 and 1, from 52 bits of two random words. */
HK_INLINE double hk_uniform_of(uint32_t high, uint32_t low)
{
    return (hk_unsigned_to_double((uint64_t)high << 20 | low >> 12) + 0.5) * 0x1p-52;
}

/* The most binomials that are drawn together. */
#define HK_BINOMIAL_BATCH 128

/* Binomial draws in progress, by rejection sampling. Each has a chance of success of at most 1/2,
 * and a mean of at least 10. */
typedef struct {
    _Alignas(HK_CACHE_LINE) double trials[HK_BINOMIAL_BATCH];
    double chances[HK_BINOMIAL_BATCH], drawn[HK_BINOMIAL_BATCH];
    double heights[HK_BINOMIAL_BATCH]; /* a draw is accepted once this is zero or less */
} hk_btrs_batch;

/* The loops of one instruction set. Counts must be at least 1, and at most HK_BATCH where a loop is
 * said to take a batch. Each comment names the file that implements the loop. */
typedef struct {
    /* Finds the least and greatest of x[0], x[stride], and so on (quantize.h). */
    void (*extremes)(const double *x, size_t stride, size_t count, double *least, double *greatest);

    /* Converts positions to keys (quantize.h). */
    void (*make_keys)(const hk_frame *frame, const double *x, size_t count, int64_t *keys);

    /* Finds the bin of each position's key (quantize.h). */
    void (*find_bins)(const hk_frame *frame, const hk_bins *bins, const double *x, size_t count,
                      uint32_t *found);

    /* Sorts keys in place (key_sort.h). If `frame` is not NULL, the keys are first made from x.
     * Unless `came_from` is NULL, it receives the permutation: the key now at i was at i +
     * came_from[i]. That is possible for up to HK_MAX_TRACKED keys. */
    void (*sort_keys)(const hk_sort_space *space, const hk_frame *frame, const double *x,
                      size_t count, int64_t *keys, int16_t *came_from);

    /* Returns the sum of at most HK_MAX_KEYS_PER_SUM keys (prefix_sums.h). */
    int64_t (*total)(const int64_t *keys, size_t count);

    /* Copies periodic keys into a plain array, from `rank` on, with their prefix sums modulo 2^64
     * (prefix_sums.h). It stops when it has `room` keys, or has copied one above `until`. Returns
     * the number copied, and may write up to HK_MAX_LANES entries more. */
    size_t (*unwrap)(const hk_periodic_keys *circle, int64_t rank, int64_t until, size_t room,
                     int64_t *keys, int64_t *sums);

    /* Slides the window over some agents' sorted keys, and stores agent i's result in slots[i +
     * came_from[i]] (window_search.h). The keys must be padded with copies of the last. Returns the
     * sum of the windows' sizes. */
    int64_t (*search)(hk_sliding_window *windows, const int64_t *keys, const int16_t *came_from,
                      size_t count, double *slots);

    /* For each of some sorted targets, counts the keys that are at most the target
     * (window_search.h). `rank` must not exceed the first answer. The keys must be followed by
     * HK_MAX_LANES sentinels, and `targets` and `ranks` must be padded. */
    void (*rank_rising)(const int64_t *keys, size_t rank, const int64_t *targets, size_t count,
                        int64_t *ranks);

    /* For each agent, gives the greatest key value below its window and the greatest within it
     * (window_search.h). The window extends to `cutoff` or, if `piece` is not NULL, to the end of
     * that piece for the agent's own radius. */
    void (*window_ends)(const hk_kernel *kernel, const hk_piece *piece, const hk_frame *frame,
                        int64_t cutoff, const int64_t *keys, const double *radii, size_t count,
                        int64_t *below, int64_t *last);

    /* Does what `rank_rising` does, for a batch of targets in any order (window_search.h).
     * `bin_starts` has the first rank in each bin, followed by the number of keys. */
    void (*rank_scattered)(const int64_t *keys, const hk_bins *bins, const uint32_t *bin_starts,
                           const int64_t *targets, size_t count, int64_t *ranks);

    /* Evaluates several polynomials at each point, and stores their prefix sums over the points, as
     * a row of `width` zeros and then one row for each point (polynomials.h). series[n][m] is the
     * nth coefficient of polynomial m, whose degree is `order` - m. */
    void (*accumulate_series)(const double (*series)[HK_SERIES_ROW], size_t order, size_t width,
                              const double *points, size_t count, double *rows);

    /* Adds to sums[i] a polynomial evaluated at place[i] (polynomials.h). Its coefficients are
     * `base`, plus agent i's row of `entered`, minus its row of `left`. */
    void (*add_series)(const double *base, size_t order, const hk_crossing_sums *left,
                       const hk_crossing_sums *entered, const double *place, size_t count,
                       double *sums);

    /* Evaluates a polynomial at each point (polynomials.h). Both `points` and `values` need room
     * for HK_PADDED(count) entries, and they may be the same array. */
    void (*evaluate)(const double *terms, size_t degree, const double *points, size_t count,
                     double *values);

    /* Adds to sums[n], for n from 1 to `degree`, the sum over the keys of the nth power of (key -
     * origin) * scale - offset (polynomials.h). */
    void (*add_powers)(const int64_t *keys, size_t count, int64_t origin, double scale,
                       double offset, size_t degree, double *sums);

    /* Converts positions to keys, and gives each the bin key >> shift (bin_sums.h). */
    void (*bin_keys)(const hk_frame *frame, unsigned shift, const double *x, size_t count,
                     int64_t *keys, uint32_t *bins);

    /* For each of up to HK_GROUP agents, counts and sums those of the other keys that are at most
     * the agent's key plus `offset` (bin_sums.h). The keys have HK_DOUBLE_BIAS added, and are read
     * in whole vectors. */
    void (*sum_keys_below)(const int64_t *keys, hk_range agents, int64_t offset, hk_range others,
                           int64_t *counts, int64_t *sums);

    /* Computes the drift of agents whose neighbourhoods are known (bin_sums.h). That of agent i is
     * table[entries[i]]. */
    void (*drift_from_table)(const hk_frame *frame, hk_scaling scaling,
                             const hk_neighbourhood *table, const uint32_t *entries,
                             const double *x, size_t count, double *drift);

    /* Adds the radicals' force to a batch of agents and, unless `weights` is NULL, the radicals'
     * weight (radical_segments.h). */
    void (*add_segments)(const hk_segments *table, const double *x, size_t count, double *forces,
                         double *weights);

    /* For each agent of a group, counts and sums the keys within the cutoff, from one or more
     * ranges of other agents (pair_cutoff.h). The keys of successive axes are `stride` apart. They
     * have HK_DOUBLE_BIAS added, and are read in whole vectors. */
    void (*sum_within_cutoff)(const hk_image *image, const int64_t *keys, size_t dim, size_t stride,
                              const hk_group *group, const hk_range *ranges, size_t range_count,
                              hk_group_sums *sums);

    /* Does the same under a kernel (pair_kernel.h). In place of keys it sums forces, in units of
     * `hk_force_unit`. In place of a count it sums weights, in units of the kernel's size divided
     * by HK_KEY_PERIOD. */
    void (*sum_under_kernel)(const hk_image *image, const int64_t *keys, size_t dim, size_t stride,
                             const hk_group *group, const hk_range *ranges, size_t range_count,
                             hk_group_sums *sums);

    /* Computes one agent's force along each axis by testing every other agent, and returns the
     * number of its neighbours (all_pairs.h). The keys are laid out as for `sum_within_cutoff`. */
    uint64_t (*all_pairs)(const hk_frame *frame, const int64_t *keys, size_t dim, size_t stride,
                          size_t count, size_t agent, double *forces);

    /* Computes the drift of the nodes in a range of a network's slices (edge_sums.h). */
    void (*sum_edges)(const hk_edge_sums *job, hk_range slices);

    /* Finds the cloud-in-cell coordinates of a batch (cloud_in_cell.h). */
    void (*cic_locate)(double length, size_t cells, const double *x, size_t count,
                       hk_cic_coords *coords);
    /* Interpolates values by node to a batch of agents, in one dimension (cloud_in_cell.h). It pads
     * `coords` to whole vectors, and `drift` needs room for HK_BATCH. */
    void (*cic_interpolate)(const double *values, hk_cic_coords *coords, size_t count,
                            double *drift);

    /* Computes the weighted sum of `count` terms, which may be none, at a range of nodes
     * (convolution.h). It writes from out[0] on, in whole blocks of HK_NODE_BLOCK. */
    void (*convolve)(const hk_convolution_term *terms, size_t count, hk_range nodes, double *out);

    /* Proposes a value for each draw, and accepts most of them by a quick test (binomial_btrs.h).
     * It uses 2 * count random words from each of `high` and `low`. */
    void (*btrs_propose)(const uint32_t *high, const uint32_t *low, size_t count,
                         hk_btrs_batch *batch);
    /* Applies the full acceptance test to the proposals that remain (binomial_btrs.h). */
    void (*btrs_test)(size_t count, hk_btrs_batch *batch);

    /* Generates `count` blocks of four random words, rounded up to whole vectors (normals.h). Words
     * 0 and 2 of each block go to `even`, and words 1 and 3 to `odd`. */
    void (*philox)(uint64_t key, uint64_t step, uint64_t first_block, size_t count, uint32_t *even,
                   uint32_t *odd);
    /* Stores the high half of each word's product with `bound`, and returns the least of the low
     * halves (normals.h). */
    uint32_t (*scale_words)(const uint32_t *drawn, size_t count, uint32_t bound, uint32_t *out);
    /* Turns up to HK_BATCH / 2 pairs of random words into pairs of standard normals (normals.h). */
    void (*box_muller)(const uint32_t *radius_words, const uint32_t *angle_words, size_t pairs,
                       float *normals);

    /* Generates a batch of one time step's standard normals, starting from number `first`, which
     * must be a multiple of 4 (normals.h). `out` needs room for HK_BATCH. The work hardly touches
     * memory, so it also prefetches as many doubles from `upcoming`, unless that is NULL. */
    void (*normals)(uint64_t key, uint64_t step, size_t first, size_t count, const double *upcoming,
                    float *out);

    /* Adds dt * drift + noise_scale * noise to x, and applies the boundary condition (move.h). That
     * is the Euler-Maruyama scheme. If `carried` is not NULL, the scheme is Leimkuhler-Matthews:
     * the noise is averaged with `carried`, and then replaces it. */
    void (*move)(const hk_model *model, double dt, double noise_scale, const double *drift,
                 const float *noise, float *carried, size_t count, double *x);
} hk_loops;

/* The table of each instruction set. Use `hk_loops_find`, as not all of them are compiled or can
 * run on every machine. */
extern const hk_loops hk_loops_portable, hk_loops_sse42_neon, hk_loops_avx2, hk_loops_avx512;

/* The names of the instruction sets, fastest first, followed by NULL. */
extern const char *const hk_isa_names[];

/* Returns the loops for an instruction set, or NULL if the name is unknown or this CPU cannot run
 * it. */
const hk_loops *hk_loops_find(const char *name);

#endif
