/* Compares a stencil that is given as a quadrant with the direct sum over the whole stencil. The
 * values are whole numbers, so both are exact. */
#include "agents/lattice/stencil.h"
#include "support.h"

#define MAX_HALO 40

static double weight_at(int64_t row, int64_t column, int mirror)
{
    const double size = (double)((3 * llabs(row) + 5 * llabs(column)) % 7);
    return column < 0 ? mirror * size : column == 0 && mirror < 0 ? 0 : size;
}

static double dense_sum(const hk_lattice *lattice, int64_t row, int64_t column)
{
    const int64_t halo = (int64_t)lattice->halo;
    double sum = 0;
    for (int64_t r = -halo; r <= halo; r++) {
        const size_t other = hk_lattice_node(lattice, row + r);
        if (lattice->is_occupied[other] && (lattice->periodic || (int64_t)other == row + r))
            for (int64_t c = -halo; c <= halo; c++)
                sum += weight_at(r, c, lattice->force.mirror) *
                       lattice->sums[other * lattice->stride + (size_t)(halo + column + c)];
    }
    return sum;
}

static void check_stencil(const hk_loops *loops, size_t side, size_t halo, int mirror,
                          bool periodic)
{
    enum { MAX_TAPS = (MAX_HALO + 1) * (MAX_HALO + 1) };
    int64_t rows[MAX_TAPS], columns[MAX_TAPS];
    double weights[MAX_TAPS], found[HK_BATCH];
    size_t count = 0;
    for (int64_t c = 0; c <= (int64_t)halo; c++)
        for (int64_t r = 0; r <= (int64_t)halo; r++) {
            rows[count] = r;
            columns[count] = c;
            weights[count] = weight_at(r, c, mirror) / (r ? 1 : 2) / (c ? 1 : 2);
            count += weights[count] != 0;
        }
    hk_lattice lattice = {.loops = loops,
                          .side = side,
                          .rows = side,
                          .halo = halo,
                          .threads = 1,
                          .periodic = periodic,
                          .force = {false, mirror, count, rows, columns, weights}};
    hk_arena arena = {0};
    hk_lattice_init(&lattice, &arena);
    arena = (hk_arena){memset(malloc(arena.used), 0xFF, arena.used), 0};
    hk_lattice_init(&lattice, &arena);
    uint64_t state = side;
    for (size_t row = 0; row < side; row++)
        lattice.is_occupied[row] = uniform(&state) < 0.6;
    for (size_t i = 0; i < side * lattice.stride; i++)
        lattice.sums[i] = floor(100 * uniform(&state));

    size_t wrong = 0;
    for (size_t row = 0; row < side; row += side / 2) {
        const hk_stencil stencil = hk_stencil_for_row(&lattice, &lattice.force, row, 0);
        for (size_t first = 0; first < side; first += HK_BATCH) {
            const hk_range run = {first, hk_min(first + HK_BATCH, side)};
            hk_stencil_apply(&stencil, run, found);
            for (size_t column = first; column < run.end; column++)
                wrong +=
                    found[column - first] != dense_sum(&lattice, (int64_t)row, (int64_t)column);
        }
    }
    CHECK(wrong == 0, "%zu wrong sums at side %zu and halo %zu", wrong, side, halo);
    free(arena.base);
}

void test_stencils(const hk_loops *loops)
{
    const size_t sizes[][2] = {{3, 4}, {33, 1}, {64, 16}, {71, MAX_HALO}, {551, 7}};
    for (size_t k = 0; k < 4 * COUNT(sizes); k++)
        check_stencil(loops, sizes[k / 4][0], sizes[k / 4][1], k % 2 ? 1 : -1, k / 2 % 2);
}
