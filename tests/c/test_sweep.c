/* Compares the sort, the sweep and the binned drift with 128-bit arithmetic, bit for bit and for
 * every agent. The positions are chosen to reach their rare paths. */
#include "support.h"

__extension__ typedef __int128 int128;

typedef enum {
    UNIFORM,
    CLUSTER_IN_UNIFORM, /* edges that pass thousands of keys between one agent and the next */
    ON_THE_SEAM,        /* windows that wrap for everyone */
    LATTICE,            /* every edge falls on a key */
    A_RADIUS_APART,     /* and here among many that differ only in their last digits */
    EVERY_SCALE,        /* ties within ties */
    SMALL_KNOTS,        /* ties that are just too crowded for insertion */
    DESCENDING,         /* the worst case for insertion */
    ASCENDING,          /* no sort at all */
    CLUSTERS,           /* tight clusters, with few agents at the edge of any window */
    STRAGGLERS,         /* a few agents at the edges of very many windows */
    SHAPES
} shape;

static double position(shape kind, size_t i, size_t n, double radius, uint64_t *state)
{
    const double u = uniform(state), v = uniform(state);
    switch (kind) {
    case CLUSTER_IN_UNIFORM:
        return v < 0.003 ? u : 0.7 + 1e-4 * u;
    case ON_THE_SEAM:
        return v < 0.1 ? floor(2 * u) : v < 0.6 ? 1e-3 * u : 1 - 1e-3 * u;
    case LATTICE:
        return floor(1000 * u) / 1000;
    case A_RADIUS_APART:
        return 0.25 + floor(2 * v) * (radius + 1e-13) + 1e-13 * u;
    case EVERY_SCALE:
        return ldexp(u, -(int)(50 * v));
    case SMALL_KNOTS:
        return floor((double)n / 7 * v) * 7 / ((double)n + 7) + 1e-11 * u;
    case DESCENDING:
        return i == 0 ? 0 : 0.5 - 1e-14 * (double)i;
    case ASCENDING:
        return ((double)i + u) / (double)n;
    case CLUSTERS:
        return fmod(1 + floor(3 * v) / 3 + radius * (u * u * u - 0.125) * (i % 2 ? 1 : -1) * 0.6,
                    1);
    case STRAGGLERS:
        return i % 5000 > 3 ? 0.05 + 1e-15 * floor(9 * u)
                            : fmod(1.05 + (v < 0.5 ? -1 : 1) * (radius + 1e-13) + 1e-14 * u, 1);
    default:
        return u;
    }
}

static int by_value(const void *a, const void *b)
{
    return (*(const int64_t *)a > *(const int64_t *)b) -
           (*(const int64_t *)a < *(const int64_t *)b);
}

static size_t count_below(const int64_t *keys, size_t count, int64_t limit)
{
    size_t low = 0, high = count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (keys[middle] < limit)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* How often the binned drift declined, succeeded, and succeeded with some unresolved agents. */
static size_t shortcuts[3];

static void check_positions(const hk_loops *loops, hk_model model, shape kind, size_t n)
{
    double *x = malloc(n * sizeof *x), *drift = malloc(n * sizeof *x);
    int64_t *keys = malloc(n * sizeof *keys);
    int128 *sums = calloc(n + 1, sizeof *sums);
    uint64_t state = n + kind, pairs = 0;
    for (size_t i = 0; i < n; i++)
        x[i] = position(kind, i, n, model.radius, &state);
    fixture f;
    set_up(&f, loops, model, n, n > 50000 ? 2 : 1);
    find_drift(&f, x, drift);

    const hk_frame frame = f.exact.frames[0];
    for (size_t i = 0; i < n; i++)
        keys[i] = hk_frame_key(frame, x[i]);
    qsort(keys, n, sizeof *keys, by_value);
    for (size_t i = 0; i < n; i++)
        sums[i + 1] = sums[i] + keys[i];
    size_t wrong = memcmp(keys, f.exact.sort.keys, n * sizeof *keys) != 0;
    for (size_t i = 0; i < n; i++) {
        int128 force = 0;
        for (int lap = -frame.periodic; lap <= frame.periodic; lap++) {
            const int64_t image = hk_frame_key(frame, x[i]) + lap * HK_KEY_PERIOD;
            const int64_t cutoff = lap ? hk_frame_seam_cutoff(frame) : frame.cutoff;
            const size_t first = count_below(keys, n, image - cutoff);
            const size_t end = count_below(keys, n, image + cutoff + 1);
            force += sums[end] - sums[first] - (int128)(end - first) * image;
            pairs += end - first;
        }
        wrong += drift[i] != (double)force * hk_scaling_for(frame, HK_DRIFT, n).per_key;
    }
    CHECK(wrong == 0 && pairs == f.exact.pairs, "%zu wrong: shape %d, n %zu, R %g, boundary %d",
          wrong, (int)kind, n, model.radius, (int)model.boundary);

    /* The shortcut, with the bins that it would choose and then with the finest. */
    hk_binned_drift *binned = &f.exact.binned;
    for (int attempt = 0; attempt < 2; attempt++) {
        double *again = (double *)keys;
        if (attempt == 1) {
            binned->bits = binned->max_bits;
            binned->steps_to_review = 9;
        }
        if (binned->bits == 0)
            continue;
        find_drift(&f, x, again);
        CHECK(!memcmp(drift, again, n * sizeof *drift) && pairs == f.exact.pairs,
              "%u bits: shape %d, n %zu, R %g, boundary %d", binned->bits, (int)kind, n,
              model.radius, (int)model.boundary);
        shortcuts[binned->solved ? 1 + (binned->starts[((size_t)1 << binned->bits) + 1] > 0) : 0]++;
    }
    tear_down(&f);
    free(sums);
    free(keys);
    free(drift);
    free(x);
}

void test_sweep(const hk_loops *loops)
{
    const double radii[] = {0.1, 0.5, 1e-12, 0.002, 0.3};
    size_t turn = 0;
    /* Growing by an eighth at a time reaches every shape of the bitonic sort's table. */
    for (size_t n = 1; n < 2500; n += 1 + n / 8)
        for (shape kind = UNIFORM; kind < SHAPES; kind++)
            for (hk_boundary boundary = HK_PERIODIC; boundary <= HK_OPEN; boundary++)
                check_positions(loops, (hk_model){radii[turn++ % COUNT(radii)], 1, boundary, 1},
                                kind, n);

    const size_t sizes[] = {16384, 16385, 70001};
    for (size_t size = 0; size < COUNT(sizes); size++)
        for (shape kind = UNIFORM; kind < SHAPES; kind++)
            for (size_t radius = 0; radius < 2; radius++) {
                const hk_boundary boundary = size == 1 ? HK_REFLECTING : HK_PERIODIC;
                check_positions(loops, (hk_model){radii[radius], 1, boundary, 1}, kind,
                                sizes[size]);
            }
    /* Several stripes a thread, and tasks of more than the shortest length. */
    check_positions(loops, (hk_model){0.5, 1, HK_PERIODIC, 1}, CLUSTER_IN_UNIFORM, 300001);
    CHECK(shortcuts[0] > 50 && shortcuts[1] > 50 && shortcuts[2] > 50, "shortcuts: %zu, %zu, %zu",
          shortcuts[0], shortcuts[1], shortcuts[2]);
    memset(shortcuts, 0, sizeof shortcuts);
}
