/* Tests the count of clusters on planted groups, and the tail probabilities against plain sums. The
 * Python tests compare the count with its definition. */
#include "analysis/peaks.h"
#include "analysis/tails.h"
#include "support.h"

/* Any reasonable rules must find well separated groups. */
static const hk_peak_rules rules = {
    .significance = 1e-3,
    .weak_significance = 0.01,
    .background_significance = 0.1,
    .least_p_value = 1e-200,
    .contrast = 3,
    .least_share = 0.2,
    .apart = 0.8,
    .negligible_share = 1e-3,
    .consensus = 0.3,
    .broad_balls = {1, 0.75, 0.5},
    .widest_narrow_ball = 0.4,
    .shrinkage = 0.6,
    .smallest_ball = 1e-10,
    .cells_across_radius = 16,
    .ball_volume = 2,
    .ball_points = 100,
};

/* Returns the number of clusters, or -1 if it is in doubt. */
static int count_of(hk_model model, const double *x, size_t n)
{
    hk_peaks peaks = {.rules = rules, .binding = 1};
    hk_arena arena = {0};
    hk_peaks_init(&peaks, model, n, &arena);
    void *memory = memset(malloc(arena.used), 0xA5, arena.used);
    hk_peaks_init(&peaks, model, n, &(hk_arena){memory, 0});
    hk_peaks_count(&peaks, x, &(hk_pool){0});
    free(memory);
    return peaks.line.in_doubt ? -1 : (int)peaks.clusters;
}

static void test_planted_groups(hk_boundary boundary, double radius, size_t groups)
{
    enum { N = 600 };
    const hk_model model = {radius, 1, boundary, 1};
    double x[N];
    uint64_t state = groups;
    /* On a periodic domain, the first group straddles the seam. */
    for (size_t i = 0; i < N; i++) {
        const double center = (double)(i % groups) / (double)groups;
        const double offset = radius * (uniform(&state) - (boundary == HK_PERIODIC ? 0.5 : 0)) / 5;
        x[i] = hk_wrapped(&model, center + offset);
    }
    const int found = count_of(model, x, N);
    CHECK(found == (int)groups, "found %d of %d groups", found, (int)groups);

    for (size_t i = 0; i < N; i++)
        x[i] = uniform(&state);
    CHECK(count_of(model, x, N) == 0, "found clusters among uniform agents at R = %g", radius);
    CHECK(count_of(model, x, 1) == 1, "one agent is a consensus");
}

static void test_doubts(void)
{
    const hk_model line = {0.25, 1, HK_OPEN, 1};
    CHECK(count_of(line, (double[]){0, 0.125}, 2) == -1, "agents exactly R/2 apart");
    CHECK(count_of(line, (double[]){0, NAN}, 2) == -1, "a position that is not a number");
    CHECK(count_of(line, (double[]){-1e308, 1e308}, 2) == -1, "cell numbers that overflow");
}

static void test_tails(size_t trials, double chance)
{
    const double mean = chance * (double)trials;
    double worst = 0, term = pow(chance, (double)trials), sum = 0;
    for (size_t k = trials; k > 0; k--) {
        sum += term;
        term *= (1 - chance) / chance * (double)k / (double)(trials - k + 1);
        worst = fmax(worst, fabs(hk_binomial_at_least(k, trials, chance) / sum - 1));
    }
    term = exp(-mean);
    sum = 0;
    for (size_t k = 0; k < trials; k++) {
        sum += term;
        term *= mean / (double)(k + 1);
        worst = fmax(worst, fabs(hk_poisson_at_most(k, mean) / sum - 1));
    }
    CHECK(worst < 1e-11, "%d trials at %g: relative error %g", (int)trials, chance, worst);
}

void test_peaks(void)
{
    for (int boundary = HK_PERIODIC; boundary <= HK_OPEN; boundary++) {
        test_planted_groups((hk_boundary)boundary, 0.5, 1);
        test_planted_groups((hk_boundary)boundary, 0.07, 4);
        test_planted_groups((hk_boundary)boundary, 1e-3, 50); /* too many cells for a table */
    }
    test_doubts();
    test_tails(1, 0.3);
    test_tails(30, 1e-6);
    test_tails(30, 0.999);
    test_tails(600, 0.4);
}
