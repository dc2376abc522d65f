/* Turns a stencil's taps into calls of the `convolve` loop. See stencil.h. */
#include "stencil.h"

static size_t most_taps(const hk_lattice *lattice)
{
    return hk_max(lattice->force.count, lattice->neighbours.count) + lattice->weight.count;
}

static size_t line_length(const hk_lattice *lattice)
{
    const size_t nodes = hk_min(lattice->side, HK_BATCH) + 2 * lattice->halo;
    return (hk_ceil_div(nodes, HK_NODE_BLOCK) + 1) * HK_NODE_BLOCK;
}

static size_t lines_size(const hk_lattice *lattice)
{
    const bool is_needed = lattice->force.mirror || lattice->weight.mirror;
    return is_needed ? (lattice->halo + 2) * line_length(lattice) : 0;
}

void hk_stencils_init(hk_lattice *lattice, hk_arena *arena)
{
    lattice->terms =
        hk_arena_take(arena, lattice->threads * most_taps(lattice), sizeof(hk_convolution_term));
    lattice->lines = hk_arena_take(arena, lattice->threads * lines_size(lattice), sizeof(double));
}

/* Returns a pointer to column 0 of a row of `sums`, or NULL if the row is empty or beyond a
 * wall. */
static const double *sums_in(const hk_lattice *lattice, int64_t place)
{
    const size_t row = hk_lattice_node(lattice, place);
    const bool counts = (lattice->periodic || (int64_t)row == place) && lattice->is_occupied[row];
    return counts ? lattice->sums + row * lattice->stride + lattice->halo : NULL;
}

hk_stencil hk_stencil_for_row(const hk_lattice *lattice, const hk_taps *taps, size_t row,
                              size_t worker)
{
    hk_convolution_term *terms = lattice->terms + worker * most_taps(lattice) +
                                 (taps == &lattice->weight ? 0 : lattice->weight.count);
    size_t count = 0;
    for (size_t tap = 0; !taps->mirror && tap < taps->count; tap++) {
        const double *sums = sums_in(lattice, (int64_t)row + taps->rows[tap]);
        if (sums)
            terms[count++] = (hk_convolution_term){sums + taps->columns[tap], taps->weights[tap]};
    }
    return (hk_stencil){lattice, taps,  row,
                        count,   terms, lattice->lines + worker * lines_size(lattice)};
}

/* Applies a stencil that is given as a quadrant. It first adds the rows in pairs, one as far above
 * this row as the other is below. It then applies each column of the quadrant to those sums, and
 * uses the result twice: for the column on the left and for the one on the right. */
static void apply_quadrant(const hk_stencil *s, hk_range columns, double *out)
{
    const hk_lattice *lattice = s->lattice;
    const hk_taps *taps = s->taps;
    const hk_loops *loops = lattice->loops;
    const size_t halo = lattice->halo, length = line_length(lattice);
    const size_t count = columns.end - columns.first;
    for (size_t rise = 0; rise <= halo; rise++) {
        hk_convolution_term pair[2];
        size_t found = 0;
        for (int64_t sign = -1; sign <= 1; sign += 2) {
            const double *sums = sums_in(lattice, (int64_t)s->row + sign * (int64_t)rise);
            if (sums)
                pair[found++] = (hk_convolution_term){sums - halo + columns.first, 1};
        }
        double *line = s->lines + rise * length;
        loops->convolve(pair, found, (hk_range){0, found ? count + 2 * halo : 0}, line);
        line[length - 1] = (double)found; /* a flag in the padding, to skip empty lines */
    }
    double *column_sum = s->lines + (halo + 1) * length;
    memset(out, 0, hk_ceil_div(count, HK_NODE_BLOCK) * HK_NODE_BLOCK * sizeof *out);
    for (size_t tap = 0; tap < taps->count;) {
        const size_t column = (size_t)taps->columns[tap];
        size_t used = 0;
        for (; tap < taps->count && (size_t)taps->columns[tap] == column; tap++) {
            const double *line = s->lines + (size_t)taps->rows[tap] * length;
            s->terms[used] = (hk_convolution_term){line, taps->weights[tap]};
            used += line[length - 1] > 0;
        }
        const size_t first = (halo - column) / HK_NODE_BLOCK * HK_NODE_BLOCK;
        loops->convolve(s->terms, used, (hk_range){first, halo + count + column},
                        column_sum + first);
        const hk_convolution_term sides[3] = {
            {out, 1}, {column_sum + halo + column, 1}, {column_sum + halo - column, taps->mirror}};
        loops->convolve(sides, 3, (hk_range){0, count}, out);
    }
}

void hk_stencil_apply(const hk_stencil *stencil, hk_range columns, double *out)
{
    if (stencil->taps->mirror)
        apply_quadrant(stencil, columns, out);
    else
        stencil->lattice->loops->convolve(stencil->terms, stencil->count, columns, out);
}
