/* Tests the classic model's loop against dense means, and the merge sort that it uses. */
#include "agents/classic.h"
#include "runtime/domain.h"
#include "runtime/merge_sort.h"
#include "support.h"

static void test_merge_sort(size_t count)
{
    double *values = calloc(count, sizeof *values);
    uint32_t *order = malloc(2 * count * sizeof *order);
    uint64_t state = count;
    for (size_t i = 0; i < count; i++) {
        values[i] = floor(20 * uniform(&state));
        order[i] = (uint32_t)i;
    }
    hk_merge_sort(values, order, order + count, count, &(hk_pool){0});
    size_t misplaced = 0;
    for (size_t i = 1; i < count; i++) {
        const double before = values[order[i - 1]], after = values[order[i]];
        misplaced += before > after || (before == after && order[i - 1] >= order[i]);
    }
    CHECK(misplaced == 0, "%d of %d values are out of order", (int)misplaced, (int)count);
    free(values);
    free(order);
}

/* Returns how far agent i is from the mean of its neighbours in `before`, along the first axis. */
static double error_of(hk_model model, const double *before, size_t n, size_t i, double after)
{
    double pull = 0, neighbours = 0;
    for (size_t j = 0; j < n; j++) {
        double squares = 0;
        for (size_t axis = 0; axis < model.dim; axis++)
            squares += pow(
                hk_displacement(&model, before[i * model.dim + axis], before[j * model.dim + axis]),
                2);
        if (sqrt(squares) <= model.radius) {
            pull += hk_displacement(&model, before[i * model.dim], before[j * model.dim]);
            neighbours++;
        }
    }
    return fabs(hk_displacement(&model, before[i * model.dim] + pull / neighbours, after));
}

static void test_run(const hk_loops *loops, hk_model model, size_t n, double outlier)
{
    fixture f;
    set_up(&f, loops, model, n, 1);
    hk_classic classic = {.loops = loops, .model = model, .agents = n, .plain = &f.exact};
    hk_arena arena = {0};
    hk_classic_init(&classic, &arena);
    void *memory = memset(malloc(arena.used), 0xA5, arena.used);
    hk_classic_init(&classic, &(hk_arena){memory, 0});

    double *x = malloc(n * model.dim * sizeof *x), worst = 0;
    ptrdiff_t *points = malloc(n * sizeof *points);
    uint64_t state = n;
    for (size_t i = 0; i < n * model.dim; i++)
        x[i] = uniform(&state);
    x[0] += outlier;
    hk_classic_start(&classic, x, &f.pool);
    bool moves = true;
    for (int step = 0; moves && step < 1000; step++) {
        hk_classic_step(&classic, true, &moves, &f.pool);
        hk_classic_points_of_agents(&classic, points);
        for (size_t i = 0; i < n; i++)
            worst = fmax(worst, error_of(model, x, n, i, classic.x[(size_t)points[i] * model.dim]));
        for (size_t i = 0; i < n * model.dim; i++)
            x[i] = classic.x[(size_t)points[i / model.dim] * model.dim + i % model.dim];
    }
    CHECK(!moves && worst < 2e-13, "%d agents, boundary %d: error %g", (int)n, model.boundary,
          worst);
    CHECK(model.dim > 1 || classic.count <= 10, "%d points were left", (int)classic.count);
    free(x);
    free(points);
    free(memory);
    tear_down(&f);
}

void test_classic(const hk_loops *loops)
{
    const size_t sizes[] = {1, 2, 7, 150};
    for (size_t k = 0; k < COUNT(sizes); k++) {
        test_merge_sort(sizes[k]);
        for (int boundary = HK_PERIODIC; boundary <= HK_OPEN; boundary++)
            for (size_t dim = 1; dim <= 2; dim++)
                test_run(loops, (hk_model){0.11, 1, (hk_boundary)boundary, dim}, sizes[k], 0);
        test_run(loops, (hk_model){0.11, 1, HK_OPEN, 1}, sizes[k], 1e15);
    }
}
