/* The vector loops. Each CPU variant compiles the sources in this folder, and gives the
 * same bits. Counts are at least 1, and at most HK_BATCH where a loop says "batch". */
#ifndef HK_LOOPS_H
#define HK_LOOPS_H

#include <math.h>

#include "kernel.h"

/* MSVC builds the AVX2 variant's file with a flag of its own, and has no vector types for the
 * narrow one. The AVX-512 variant is left to the systems on which it has been run. */
#if defined(__x86_64__) || defined(_M_X64)
#define HK_ISA_AVX2
#ifndef _WIN32
#define HK_ISA_AVX512
#endif
#endif
#if defined(__GNUC__) && (defined(__x86_64__) || defined(__aarch64__))
#define HK_ISA_SSE42_NEON
#endif

/* Instruction sets are switched on in the source, so every file builds with the same flags. */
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

/* The most keys whose origins a sort can keep track of. */
#define HK_MAX_TRACKED 32768

/* The most 32-bit words in any variant's vector. */
#define HK_MAX_LANES 16

/* The network rounds its size up by at most a quarter, and reads a square of words beyond that. */
HK_INLINE size_t hk_bitonic_size(size_t count)
{
    return count + count / 4 + 2 * HK_MAX_LANES * HK_MAX_LANES;
}

typedef struct {
    uint32_t first, count;
} hk_tie_range;

/* Room to sort up to some number of keys. */
typedef struct {
    int64_t *unsorted;     /* that many and a row more */
    int32_t *table;        /* hk_bitonic_size of it */
    uint32_t *tags;        /* the same */
    hk_tie_range *pending; /* half as many */
} hk_sort_space;

/* Bins 2^bits keys wide, from `least` on. Keys outside the range count as its ends. */
typedef struct {
    int64_t least, greatest;
    unsigned bits;
} hk_bins;

HK_INLINE size_t hk_bin_of(const hk_bins *bins, int64_t key)
{
    key = key > bins->least ? key : bins->least;
    key = key < bins->greatest ? key : bins->greatest;
    return (size_t)((uint64_t)(key - bins->least) >> bins->bits);
}

/* Sorted keys on a circle. Ranks go on round it: -1 is the last key and `count` the first. On each
 * lap a key adds a period more to a sum, and lies `lap` further on. */
typedef struct {
    const int64_t *keys;
    size_t count;
    int64_t lap;
} hk_periodic_keys;

/* For a rank less than a lap from the real ones. */
HK_INLINE int64_t hk_lap_of(const hk_periodic_keys *circle, int64_t rank)
{
    return (rank >= (int64_t)circle->count) - (rank < 0);
}

/* The keys of the agents and of the two edges, and the slots. */
#define HK_PREFETCH_STREAMS 4

/* A window that slides over unrolled keys. */
typedef struct {
    const int64_t *keys, *sums;
    size_t lower, upper; /* the places of the first key in it, and of the first above it */
    int64_t size;
    hk_wide sum; /* of the keys in it, less the difference of the running sums */
    int64_t cutoff;
    hk_scaling scaling;
    double origin;
    const int64_t *upcoming[HK_PREFETCH_STREAMS]; /* NULL, or arrays to fetch while it slides */
} hk_sliding_window;

/* Polynomials are evaluated in up to eight vectors at a time. */
#define HK_PADDED(count) ((count) + 64)

/* Rows of running sums are hk_series_width apart. */
#define HK_SERIES_ROW 32

HK_INLINE size_t hk_series_width(size_t order) { return order < 4 ? 4 : (order / 8 + 1) * 8; }

/* Agent i takes row places[i] - places[0]. */
typedef struct {
    const double *rows;
    const int64_t *places;
} hk_crossing_sums;

/* A pull of moment - weight * x, up to an end. */
typedef struct {
    double weight, moment, end;
} hk_segment;

/* The last has no end. Equal bins give the search a start. */
typedef struct {
    const hk_segment *all;
    const uint32_t *first_in_bin;
    double least, bins_per_unit, last_bin;
} hk_segments;

/* Agents are tested this many at a time, against runs of others. */
#define HK_GROUP 16

typedef struct {
    size_t first, end;
} hk_range;

/* A periodic image of the domain, `shift` keys away along each axis. If `limited`, a gap along an
 * axis must also be within that axis's limit. */
typedef struct {
    int64_t shift[3];
    double cutoff2, limit[3];
    double inner2, outer2; /* squared distances surely within reach, and surely beyond it */
    bool limited;

    /* For `sum_under_kernel`. The others whose ranks are `mutual` are pulled in return. */
    const hk_kernel *kernel;
    const hk_frame *frame;
    bool with_weights;
    hk_range mutual;
    hk_wide *reactions; /* by rank: a pull along each axis, and then a weight */
} hk_image;

typedef struct {
    double least[3], greatest[3];
} hk_box;

/* Agents that are close together. Each axis has HK_GROUP keys, which include HK_DOUBLE_BIAS. */
typedef struct {
    size_t count;
    const int64_t *keys[3];
    hk_box box;
    const double *radii; /* HK_GROUP of them, for `sum_under_kernel` */
} hk_group;

typedef struct {
    uint64_t count[HK_GROUP], sums[3][HK_GROUP]; /* the sums wrap */
} hk_group_sums;

/* Each coordinate's cell of the mesh, and its offset there in units of 1 / HK_MESH_UNIT. Above the
 * offset stands a count of one, ready to be added to a packed word. */
#define HK_MESH_UNIT ((uint64_t)1 << 28)
#define HK_MESH_COUNT_SHIFT 46

typedef struct {
    _Alignas(HK_CACHE_LINE) uint64_t offsets[HK_BATCH];
    uint32_t cells[HK_BATCH];
} hk_cic_coords;

/* A convolution takes this many nodes at a time, as a sum of terms. */
#define HK_NODE_BLOCK 32

typedef struct {
    const double *values; /* by node */
    double weight;
} hk_convolution_term;

/* 52 random bits, strictly between 0 and 1. */
HK_INLINE double hk_uniform_of(uint32_t high, uint32_t low)
{
    return (hk_unsigned_to_double((uint64_t)high << 20 | low >> 12) + 0.5) * 0x1p-52;
}

/* Tries at binomial draws, each with a chance up to 1/2 and a mean of 10 or more. */
#define HK_BINOMIAL_BATCH 128

typedef struct {
    _Alignas(HK_CACHE_LINE) double trials[HK_BINOMIAL_BATCH];
    double chances[HK_BINOMIAL_BATCH], drawn[HK_BINOMIAL_BATCH];
    double heights[HK_BINOMIAL_BATCH]; /* a draw stands once this is zero or less */
} hk_btrs_batch;

typedef struct {
    void (*extremes)(const double *x, size_t stride, size_t count, double *least, double *greatest);

    void (*make_keys)(const hk_frame *frame, const double *x, size_t count, int64_t *keys);

    void (*find_bins)(const hk_frame *frame, const hk_bins *bins, const double *x, size_t count,
                      uint32_t *found);

    /* Up to HK_MAX_TRACKED keys may ask for `came_from`: the key now at i was at i + came_from[i].
     * With a frame, the keys are first made from x. */
    void (*sort_keys)(const hk_sort_space *space, const hk_frame *frame, const double *x,
                      size_t count, int64_t *keys, int16_t *came_from);

    /* Of at most HK_MAX_KEYS_PER_SUM keys. */
    int64_t (*total)(const int64_t *keys, size_t count);

    /* Copies the ring's keys from a rank on, until `room` is full or one lies above `until`, with
     * their running sums modulo 2^64. Returns how many, and writes up to a row more. */
    size_t (*unwrap)(const hk_periodic_keys *circle, int64_t rank, int64_t until, size_t room,
                     int64_t *keys, int64_t *sums);

    /* Slides the window's edges over some agents' sorted keys, which repeat the last to fill a row,
     * and stores their results at slots[i + came_from[i]]. Returns the sum of the windows' sizes.
     */
    int64_t (*search)(hk_sliding_window *windows, const int64_t *keys, const int16_t *came_from,
                      size_t count, double *slots);

    /* How many keys are at most each of some rising targets, given a `rank` no higher than the
     * first answer. Keys end in a row of sentinels. Targets and ranks fill whole rows. */
    void (*rank_rising)(const int64_t *keys, size_t rank, const int64_t *targets, size_t count,
                        int64_t *ranks);

    /* The last key below each agent's window, and the last in it: at `cutoff`, or with a piece, at
     * its end for the agent's own radius. */
    void (*window_ends)(const hk_kernel *kernel, const hk_piece *piece, const hk_frame *frame,
                        int64_t cutoff, const int64_t *keys, const double *radii, size_t count,
                        int64_t *below, int64_t *last);

    /* As `rank_rising`, for a batch in any order, given each bin's first rank and then the count.
     */
    void (*rank_scattered)(const int64_t *keys, const hk_bins *bins, const uint32_t *bin_starts,
                           const int64_t *targets, size_t count, int64_t *ranks);

    /* For each of some points, and before the first, the running sums of a row of polynomials.
     * series[n] holds their nth coefficients, and that in column m is of degree `order` - m. */
    void (*accumulate_series)(const double (*series)[HK_SERIES_ROW], size_t order, size_t width,
                              const double *points, size_t count, double *rows);

    /* Adds to each of `sums` a polynomial at its `place`. The coefficients are `base`, plus one of
     * the rows that have entered, less one of those that have left. */
    void (*add_series)(const double *base, size_t order, const hk_crossing_sums *left,
                       const hk_crossing_sums *entered, const double *place, size_t count,
                       double *sums);

    /* A polynomial at each of some points, which like the values have HK_PADDED(count) room. */
    void (*evaluate)(const double *terms, size_t degree, const double *points, size_t count,
                     double *values);

    /* Adds to sums[n] the nth powers, from the first on, of (key - origin) * scale - offset. */
    void (*add_powers)(const int64_t *keys, size_t count, int64_t origin, double scale,
                       double offset, size_t degree, double *sums);

    /* Keys, and their leading digits. */
    void (*bin_keys)(const hk_frame *frame, unsigned shift, const double *x, size_t count,
                     int64_t *keys, uint32_t *bins);

    /* For each of up to HK_GROUP agents, counts and sums the others whose keys are at most `offset`
     * above its own. Keys include HK_DOUBLE_BIAS, and are read in whole vectors. */
    void (*sum_keys_below)(const int64_t *keys, hk_range agents, int64_t offset, hk_range others,
                           int64_t *counts, int64_t *sums);

    /* The drift of agents whose neighbourhoods are these entries of a table. */
    void (*drift_from_table)(const hk_frame *frame, hk_scaling scaling,
                             const hk_neighbourhood *table, const uint32_t *entries,
                             const double *x, size_t count, double *drift);

    /* Adds to a batch's pulls and, unless those are NULL, its weights. */
    void (*add_segments)(const hk_segments *table, const double *x, size_t count, double *forces,
                         double *weights);

    /* Adds up the keys within reach of each agent, from one run or more. Keys are by axis, `stride`
     * apart, include HK_DOUBLE_BIAS, and are read in whole vectors. */
    void (*sum_within_cutoff)(const hk_image *image, const int64_t *keys, size_t dim, size_t stride,
                              const hk_group *group, const hk_range *ranges, size_t range_count,
                              hk_group_sums *sums);

    /* The same under a kernel: adds up pulls, in units of hk_force_unit keys, and weights, in units
     * of the kernel's size over HK_KEY_PERIOD. */
    void (*sum_under_kernel)(const hk_image *image, const int64_t *keys, size_t dim, size_t stride,
                             const hk_group *group, const hk_range *ranges, size_t range_count,
                             hk_group_sums *sums);

    /* One agent's pull along each axis, from such keys. Returns its number of neighbours. */
    uint64_t (*all_pairs)(const hk_frame *frame, const int64_t *keys, size_t dim, size_t stride,
                          size_t count, size_t agent, double *forces);

    /* The places of a batch; and in one dimension, the drift there from its cells' two ends. */
    void (*cic_locate)(double length, size_t cells, const double *x, size_t count,
                       hk_cic_coords *coords);
    void (*cic_interpolate)(const double *ends, const hk_cic_coords *coords, size_t count,
                            double *drift);

    /* For some nodes, rounded up to whole blocks. */
    void (*convolve)(const hk_convolution_term *terms, size_t count, hk_range nodes, double *out);

    /* Draws, from twice `count` words of each kind, and accepts most. The rest are then judged. */
    void (*btrs_propose)(const uint32_t *high, const uint32_t *low, size_t count,
                         hk_btrs_batch *batch);
    void (*btrs_test)(size_t count, hk_btrs_batch *batch);

    /* The two stages of `normals`, on a batch. */
    void (*philox)(uint64_t key, uint64_t step, uint64_t first_block, size_t count, uint32_t *even,
                   uint32_t *odd);
    void (*box_muller)(const uint32_t *radius_words, const uint32_t *angle_words, size_t pairs,
                       float *normals);

    /* A batch of one step's normals, from index `first`, a multiple of 4. `out` holds HK_BATCH.
     * The work needs no memory, so as many `upcoming` doubles are fetched meanwhile. */
    void (*normals)(uint64_t key, uint64_t step, size_t first, size_t count, const double *upcoming,
                    float *out);

    /* Adds dt * drift + kick * noise to x and applies the walls. With `carried`, the noise is
     * first averaged with it, and then takes its place. */
    void (*move)(const hk_model *model, double dt, double noise_scale, const double *drift,
                 const float *noise, float *carried, size_t count, double *x);
} hk_loops;

extern const hk_loops hk_loops_portable, hk_loops_sse42_neon, hk_loops_avx2, hk_loops_avx512;

/* The variants' names, fastest first, and then NULL. */
extern const char *const hk_isa_names[];

/* NULL if there is no such variant, or this CPU cannot run it. */
const hk_loops *hk_loops_find(const char *name);

#endif
