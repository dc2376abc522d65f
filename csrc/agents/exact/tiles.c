/* Finds the neighbours of a tile: agents next to each other in a row, who search as one box. */
#include "rows.h"

/* A tile is at most this many reaches long. It may grow past HK_TILE agents while it stays tiny,
 * so that the agents of a collapsed cluster share one search. */
#define LONGEST_TILE 1.2
#define TINY_TILE (1. / 256)
#define MOST_AGENTS 256

#define MOST_RUNS 128

typedef struct {
    const hk_rows *rows;
    size_t first, count;
    double least[3], greatest[3];
    double inner2, outer2; /* squared distances surely within reach, and surely beyond it */

    /* What has been met since the last `settle`, in the image of the domain `shift` away. */
    hk_image image;
    hk_run fringes[MOST_RUNS];
    size_t fringe_count, agents_met;
    uint64_t inner_count, inner_sums[3];

    /* Each agent's totals. A pull is high * 2^32 + low, as it may not fit one word. */
    int64_t neighbours[MOST_AGENTS], high[3][MOST_AGENTS], low[3][MOST_AGENTS];
} tile;

/* Tests the fringes, and adds all that has been met to the totals. */
static void settle(tile *t)
{
    const hk_rows *rows = t->rows;
    for (size_t first = 0; t->agents_met > 0 && first < t->count; first += HK_TILE) {
        const size_t count = hk_min(HK_TILE, t->count - first);
        const hk_run agents = {t->first + first, t->first + first + count};
        hk_tile_sums met;
        rows->sort->loops->test_runs(&t->image, rows->keys, rows->dim, rows->stride, agents,
                                     t->fringes, t->fringe_count, &met);
        for (size_t i = 0; i < count; i++)
            t->neighbours[first + i] += met.count[i] += (int64_t)t->inner_count;
        for (size_t axis = 0; axis < rows->dim; axis++) {
            const int64_t *keys = rows->keys + axis * rows->stride + agents.first;
            for (size_t i = 0; i < count; i++) {
                uint64_t own = (uint64_t)(keys[i] - t->image.shift[axis]) * (uint64_t)met.count[i];
                int64_t pull = (int64_t)((uint64_t)met.sums[axis][i] + t->inner_sums[axis] - own);
                t->high[axis][first + i] += pull >> 32;
                t->low[axis][first + i] += pull & 0xFFFFFFFF;
            }
        }
    }
    t->fringe_count = t->agents_met = t->inner_count = 0;
    memset(t->inner_sums, 0, sizeof t->inner_sums);
}

/* The least and greatest squared distance along an axis from the tile to a band. */
HK_INLINE void add_gap(const tile *t, size_t axis, const hk_band *band, double *near2, double *far2)
{
    double shift = (double)t->image.shift[axis];
    double ahead = band->least + shift - t->greatest[axis];
    double behind = t->least[axis] - shift - band->greatest;
    double near = ahead > behind ? ahead : behind,
           far = near + (band->greatest - band->least) + (t->greatest[axis] - t->least[axis]);
    *near2 += near > 0 ? near * near : 0;
    *far2 += far * far;
}

static void visit_row(tile *t, const hk_band *row, double near2, double far2)
{
    const hk_rows *rows = t->rows;
    const int64_t *keys = rows->keys + row->first;
    const size_t count = row->end - row->first;
    const int64_t least = HK_REAL_BIAS + (int64_t)t->least[0] - t->image.shift[0];
    const int64_t greatest = HK_REAL_BIAS + (int64_t)t->greatest[0] - t->image.shift[0];
    const int64_t outer = (int64_t)sqrt(t->outer2 - near2) + 1;
    const int64_t inner = far2 < t->inner2 ? (int64_t)sqrt(t->inner2 - far2) : -1;

    const int64_t targets[4] = {least - outer - 1, greatest - inner - 1, least + inner,
                                greatest + outer};
    size_t at[4];
    hk_keys_rank(keys, count, targets, at);
    HK_UNROLL
    for (int k = 0; k < 4; k++)
        at[k] += row->first;
    if (at[0] == at[3])
        return;
    if (at[1] >= at[2])
        at[1] = at[2] = at[3];

    if (t->fringe_count + 2 > MOST_RUNS || t->agents_met + (at[3] - at[0]) > HK_PULLS_PER_WORD)
        settle(t);
    t->agents_met += at[3] - at[0];
    t->inner_count += at[2] - at[1];
    for (size_t axis = 0; axis < rows->dim; axis++) {
        const uint64_t *sums = rows->sums + axis * rows->stride;
        t->inner_sums[axis] += sums[at[2]] - sums[at[1]];
    }
    t->fringes[t->fringe_count] = (hk_run){at[0], at[1]};
    t->fringe_count += at[0] < at[1];
    t->fringes[t->fringe_count] = (hk_run){at[2], at[3]};
    t->fringe_count += at[2] < at[3];
}

/* Visits the slabs (axis 2) or rows (axis 1) that are within reach. */
static void visit_bands(tile *t, size_t axis, const hk_band *bands, size_t count, double near2,
                        double far2)
{
    const double reach = sqrt(t->outer2 - near2), shift = (double)t->image.shift[axis];
    const double least = t->least[axis] - reach - shift,
                 greatest = t->greatest[axis] + reach - shift;
    size_t first = 0;
    for (size_t left = count; left > 1; left -= left / 2)
        first += bands[first + left / 2 - 1].greatest < least ? left / 2 : 0;
    for (const hk_band *band = bands + first; band < bands + count && band->least <= greatest;
         band++) {
        double band_near2 = near2, band_far2 = far2;
        add_gap(t, axis, band, &band_near2, &band_far2);
        if (band_near2 > t->outer2)
            continue;
        if (axis == 1)
            visit_row(t, band, band_near2, band_far2);
        else
            visit_bands(t, 1, t->rows->bands + band->first, band->end - band->first, band_near2,
                        band_far2);
    }
}

/* Visits each periodic image of the domain that is within reach, choosing one axis at a time. */
static void visit_images(tile *t, size_t axis)
{
    const hk_rows *rows = t->rows;
    const hk_frame frame = rows->frames[0];
    if (axis == 3 || axis == rows->dim) {
        if (axis == 3)
            visit_bands(t, 2, rows->slabs, rows->slab_count, 0, 0);
        else
            visit_bands(t, 1, rows->bands, rows->row_count, 0, 0);
        settle(t);
        return;
    }
    const double reach = (double)frame.reach;
    int first = frame.periodic && t->least[axis] - reach < 0 ? -1 : 0;
    int last = frame.periodic && t->greatest[axis] + reach >= (double)HK_KEY_PERIOD ? 1 : 0;
    for (int turn = first; turn <= last; turn++) {
        t->image.shift[axis] = turn * HK_KEY_PERIOD;
        t->image.limit[axis] = (double)(turn ? hk_frame_seam_reach(frame) : frame.reach);
        visit_images(t, axis + 1);
    }
}

/* Sets the tile's box round its agents, and gives the longest side. */
static double fit_box(tile *t)
{
    double longest = 0;
    for (size_t axis = 0; axis < t->rows->dim; axis++) {
        const int64_t *keys = t->rows->keys + axis * t->rows->stride + t->first;
        int64_t least = keys[0], greatest = keys[0];
        for (size_t i = 1; i < t->count; i++) {
            least = keys[i] < least ? keys[i] : least;
            greatest = keys[i] > greatest ? keys[i] : greatest;
        }
        t->least[axis] = (double)(least - HK_REAL_BIAS);
        t->greatest[axis] = (double)(greatest - HK_REAL_BIAS);
        longest = (double)(greatest - least) > longest ? (double)(greatest - least) : longest;
    }
    return longest;
}

/* How many of up to `most` agents from the tile's first lie within `length` of it along x. */
static size_t agents_within(const tile *t, size_t most, double length)
{
    const int64_t *keys = t->rows->keys + t->first, last = keys[0] + (int64_t)length;
    size_t count = keys[most - 1] <= last ? most : 1;
    while (count < most && keys[count] <= last)
        count++;
    return count;
}

static void start_tile(tile *t, size_t first, size_t end)
{
    const double reach = (double)t->rows->frames[0].reach;
    t->first = first;
    t->count = agents_within(t, hk_min(end - first, MOST_AGENTS), TINY_TILE * reach);
    if (t->count <= HK_TILE || fit_box(t) > TINY_TILE * reach) {
        t->count = agents_within(t, hk_min(end - first, HK_TILE), LONGEST_TILE * reach);
        fit_box(t);
    }
    const size_t count = t->count;
    for (size_t i = 0; i < count; i += HK_TILE) {
        memset(t->neighbours + i, 0, HK_TILE * sizeof(int64_t));
        for (size_t axis = 0; axis < 3; axis++) {
            memset(t->high[axis] + i, 0, HK_TILE * sizeof(int64_t));
            memset(t->low[axis] + i, 0, HK_TILE * sizeof(int64_t));
        }
    }
}

static uint64_t finish_tile(const tile *t)
{
    const hk_rows *rows = t->rows;
    uint64_t pairs = 0;
    for (size_t i = 0; i < t->count; i++) {
        double *results = rows->results + rows->members[t->first + i] * rows->dim;
        uint64_t neighbours = (uint64_t)t->neighbours[i];
        for (size_t axis = 0; axis < rows->dim; axis++) {
            double pull = (double)t->high[axis][i] * 0x1p32 + (double)t->low[axis][i];
            uint64_t key = (uint64_t)rows->keys[axis * rows->stride + t->first + i];
            results[axis] =
                hk_scale_pull(rows->scaling, rows->frames[axis].origin, pull, key, neighbours);
        }
        pairs += neighbours;
    }
    return pairs;
}

uint64_t hk_rows_visit(const hk_rows *rows, size_t first, size_t end)
{
    const hk_frame frame = rows->frames[0];
    const double reach = (double)frame.reach;
    const double sure = frame.periodic ? (double)hk_frame_seam_reach(frame) : reach;
    tile t;
    t.rows = rows;
    /* The slack is far above rounding, so that only the test of a pair ever decides a tie. */
    t.inner2 = sure * sure * (1 - 1e-9);
    t.outer2 = reach * reach * (1 + 1e-9);
    t.image = (hk_image){.reach2 = reach * reach, .limited = sure < reach};
    t.agents_met = 0;
    settle(&t);

    uint64_t pairs = 0;
    for (; first < end; first += t.count) {
        start_tile(&t, first, end);
        visit_images(&t, 0);
        pairs += finish_tile(&t);
    }
    return pairs;
}
