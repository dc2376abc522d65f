/* Finds the neighbours of a tile: agents next to each other in a row, who search as one box.
 *
 * Rows are equally full, so where one passes through a cluster it is thick beside the agents'
 * spacing. A tile there is as long as it is thick, and is split into compact groups. */
#include "rows.h"

/* In reaches. */
#define LONGEST_TILE 1.2
#define MOST_AGENTS 256

#define MOST_RUNS 128

typedef struct {
    const hk_rows *rows;
    const hk_sort_space *space;
    size_t count;
    hk_box box;
    hk_run heard; /* the ranks that have pulled it already */

    /* Its agents, group by group. */
    uint32_t ranks[MOST_AGENTS];
    int64_t keys[3][MOST_AGENTS];
    double radii[MOST_AGENTS]; /* under a kernel */
    hk_group groups[MOST_AGENTS / HK_GROUP];

    /* What has been met since the last `settle`, in the image of the domain `shift` away. */
    hk_image image;
    hk_run fringes[MOST_RUNS];
    size_t fringe_count, agents_met;
    uint64_t inner_count, inner_sums[3];
    uint64_t pairs; /* of all the tiles so far */

    /* Each agent's totals. A pull is high * 2^32 + low, as it may not fit one word. */
    int64_t neighbours[MOST_AGENTS], weight_high[MOST_AGENTS], high[3][MOST_AGENTS],
        low[3][MOST_AGENTS];
} tile;

/* Tests the fringes, and adds all that has been met to the totals. */
static void settle(tile *t)
{
    const hk_rows *rows = t->rows;
    const hk_loops *loops = rows->sort->loops;
    for (size_t first = 0; t->agents_met > 0 && first < t->count; first += HK_GROUP) {
        const hk_group *group = &t->groups[first / HK_GROUP];
        hk_group_sums met;
        for (size_t i = 0; i < HK_GROUP; i++) {
            met.count[i] = t->inner_count;
            for (size_t axis = 0; axis < 3; axis++)
                met.sums[axis][i] = t->inner_sums[axis];
        }
        if (t->fringe_count > 0)
            (rows->kernel ? loops->weigh_runs : loops->test_runs)(&t->image, rows->keys, rows->dim,
                                                                  rows->stride, group, t->fringes,
                                                                  t->fringe_count, &met);
        for (size_t i = 0; i < group->count; i++) {
            t->neighbours[first + i] += (int64_t)(met.count[i] & 0xFFFFFFFF);
            if (rows->kernel) {
                t->weight_high[first + i] += (int64_t)met.count[i] >> 32;
                met.count[i] = 0; /* the sums are pulls already */
            }
        }
        for (size_t axis = 0; axis < rows->dim; axis++) {
            for (size_t i = 0; i < group->count; i++) {
                uint64_t own =
                    (uint64_t)(group->keys[axis][i] - t->image.shift[axis]) * met.count[i];
                int64_t pull = (int64_t)(met.sums[axis][i] - own);
                t->high[axis][first + i] += pull >> 32;
                t->low[axis][first + i] += pull & 0xFFFFFFFF;
            }
        }
    }
    t->pairs += rows->kernel ? t->count * t->agents_met : 0;
    t->fringe_count = t->agents_met = t->inner_count = 0;
    memset(t->inner_sums, 0, sizeof t->inner_sums);
}

/* The least and greatest squared distance along an axis from the tile to a band. */
HK_INLINE void add_gap(const tile *t, size_t axis, const hk_band *band, double *near2, double *far2)
{
    double shift = (double)t->image.shift[axis];
    double ahead = band->least + shift - t->box.greatest[axis];
    double behind = t->box.least[axis] - shift - band->greatest;
    double near = ahead > behind ? ahead : behind,
           far =
               near + (band->greatest - band->least) + (t->box.greatest[axis] - t->box.least[axis]);
    *near2 += near > 0 ? near * near : 0;
    *far2 += far * far;
}

static void visit_row(tile *t, const hk_band *row, double near2, double far2)
{
    const hk_rows *rows = t->rows;
    const int64_t *keys = rows->keys + row->first;
    const size_t count = row->end - row->first;
    if (row->first >= t->heard.first && row->end <= t->heard.end)
        return;
    const int64_t least = HK_REAL_BIAS + (int64_t)t->box.least[0] - t->image.shift[0];
    const int64_t greatest = HK_REAL_BIAS + (int64_t)t->box.greatest[0] - t->image.shift[0];
    const int64_t outer = (int64_t)sqrt(t->image.outer2 - near2) + 1;
    const int64_t inner = far2 < t->image.inner2 ? (int64_t)sqrt(t->image.inner2 - far2) : -1;

    const int64_t targets[4] = {least - outer - 1, greatest - inner - 1, least + inner,
                                greatest + outer};
    size_t at[4];
    hk_keys_rank(keys, count, targets, at);
    HK_UNROLL
    for (int k = 0; k < 4; k++)
        at[k] += row->first;
    if (at[0] == at[3])
        return;
    /* Under a kernel, the part between the fringes is left out. */
    if (rows->kernel) {
        at[1] = hk_max(at[0], t->heard.first);
        at[2] = hk_min(at[3], t->heard.end);
    }
    if (at[1] >= at[2])
        at[1] = at[2] = at[3];

    if (t->fringe_count + 2 > MOST_RUNS || t->agents_met + (at[3] - at[0]) > HK_PULLS_PER_WORD)
        settle(t);
    t->agents_met += at[3] - at[0];
    t->inner_count += rows->kernel ? 0 : at[2] - at[1];
    for (size_t axis = 0; !rows->kernel && axis < rows->dim; axis++) {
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
    const double reach = sqrt(t->image.outer2 - near2), shift = (double)t->image.shift[axis];
    const double least = t->box.least[axis] - reach - shift,
                 greatest = t->box.greatest[axis] + reach - shift;
    size_t first = 0;
    for (size_t left = count; left > 1; left -= left / 2)
        first += bands[first + left / 2 - 1].greatest < least ? left / 2 : 0;
    for (const hk_band *band = bands + first; band < bands + count && band->least <= greatest;
         band++) {
        double band_near2 = near2, band_far2 = far2;
        add_gap(t, axis, band, &band_near2, &band_far2);
        if (band_near2 > t->image.outer2)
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
    int first = frame.periodic && t->box.least[axis] - reach < 0 ? -1 : 0;
    int last = frame.periodic && t->box.greatest[axis] + reach >= (double)HK_KEY_PERIOD ? 1 : 0;
    for (int turn = first; turn <= last; turn++) {
        t->image.shift[axis] = turn * HK_KEY_PERIOD;
        t->image.limit[axis] = (double)(turn ? hk_frame_seam_reach(frame) : frame.reach);
        visit_images(t, axis + 1);
    }
}

/* Fits a box round some agents, whose keys are by axis, `stride` apart. Gives its longest axis. */
static size_t fit_box(hk_box *box, size_t dim, const int64_t *keys, size_t stride, size_t count)
{
    size_t longest = 0;
    for (size_t axis = 0; axis < dim; axis++, keys += stride) {
        int64_t least = keys[0], greatest = keys[0];
        for (size_t i = 1; i < count; i++) {
            least = keys[i] < least ? keys[i] : least;
            greatest = keys[i] > greatest ? keys[i] : greatest;
        }
        box->least[axis] = (double)(least - HK_REAL_BIAS);
        box->greatest[axis] = (double)(greatest - HK_REAL_BIAS);
        if ((double)(greatest - least) > box->greatest[longest] - box->least[longest])
            longest = axis;
    }
    return longest;
}

/* How many of up to `most` sorted keys lie within `length` of the first. */
static size_t keys_within(const int64_t *keys, size_t most, double length)
{
    const int64_t last = keys[0] + (int64_t)length;
    size_t count = keys[most - 1] <= last ? most : 1;
    while (count < most && keys[count] <= last)
        count++;
    return count;
}

static void load_keys(tile *t, size_t first, size_t count)
{
    for (size_t axis = 0; axis < t->rows->dim; axis++)
        for (size_t i = first; i < first + count; i++)
            t->keys[axis][i] = t->rows->keys[axis * t->rows->stride + t->ranks[i]];
}

/* Halves some of the tile's agents across their longest side, until they are groups. */
static hk_box split_into_groups(tile *t, size_t first, size_t count)
{
    hk_box box = {0};
    const size_t axis = fit_box(&box, t->rows->dim, t->keys[0] + first, MOST_AGENTS, count);
    if (count <= HK_GROUP) {
        t->groups[first / HK_GROUP] =
            (hk_group){count,
                       {t->keys[0] + first, t->keys[1] + first, t->keys[2] + first},
                       box,
                       t->radii + first};
        return box;
    }
    /* A collapsed cluster is compact already. */
    if (box.greatest[axis] - box.least[axis] > (double)t->rows->frames[0].reach / MOST_AGENTS) {
        int16_t came_from[MOST_AGENTS];
        uint32_t ranks[MOST_AGENTS];
        t->rows->sort->loops->sort_keys(t->space, NULL, NULL, count, t->keys[axis] + first,
                                        came_from);
        memcpy(ranks, t->ranks + first, count * sizeof *ranks);
        for (size_t i = 0; i < count; i++)
            t->ranks[first + i] = (ranks + i)[came_from[i]];
        load_keys(t, first, count);
    }
    const size_t half = count / HK_GROUP / 2 * HK_GROUP;
    split_into_groups(t, first, half);
    split_into_groups(t, first + half, count - half);
    return box;
}

static size_t tile_size(const hk_rows *rows, size_t first, size_t end)
{
    const int64_t *keys = rows->keys + first;
    const double longest = LONGEST_TILE * (double)rows->frames[0].reach;
    const size_t one_group = keys_within(keys, hk_min(end - first, HK_GROUP), longest);
    hk_box box = {0};
    const size_t axis = fit_box(&box, rows->dim, keys, rows->stride, one_group);
    const double length = fmin(box.greatest[axis] - box.least[axis], longest);
    const size_t most = keys_within(keys, hk_min(end - first, MOST_AGENTS), length);
    return hk_max(one_group, most - most % HK_GROUP);
}

/* The tile sees as far as the most open-minded of its agents. */
static void load_radii(tile *t, size_t whole_groups)
{
    const hk_rows *rows = t->rows;
    double longest = 0;
    for (size_t i = 0; i < whole_groups; i++) {
        t->radii[i] = hk_radius_of(rows->radii, rows->members[t->ranks[hk_min(i, t->count - 1)]]);
        longest = t->radii[i] > longest ? t->radii[i] : longest;
    }
    const double reach = (double)hk_frame_reach(rows->frames, longest, rows->frames->allowance);
    t->image.outer2 = reach * reach * (1 + 1e-9);
}

static void start_tile(tile *t, size_t first, size_t end)
{
    t->count = tile_size(t->rows, first, end);
    const size_t whole_groups = hk_ceil_div(t->count, HK_GROUP) * HK_GROUP;
    for (size_t i = 0; i < whole_groups; i++)
        t->ranks[i] = (uint32_t)(first + i);
    load_keys(t, 0, whole_groups);
    t->box = split_into_groups(t, 0, t->count);
    if (t->rows->kernel)
        load_radii(t, whole_groups);
}

static void clear_totals(tile *t)
{
    /* A line at a time, as GCC clears anything longer with an instruction that is slow to start. */
    for (size_t i = 0; i < t->count; i += HK_CACHE_LINE / sizeof(int64_t)) {
        memset(t->neighbours + i, 0, HK_CACHE_LINE);
        memset(t->weight_high + i, 0, HK_CACHE_LINE);
        for (size_t axis = 0; axis < 3; axis++) {
            memset(t->high[axis] + i, 0, HK_CACHE_LINE);
            memset(t->low[axis] + i, 0, HK_CACHE_LINE);
        }
    }
}

/* Takes up the pulls that the tiles before it in the stripe gave in return for its own. */
static void join_stripe(tile *t, size_t first, hk_run stripe)
{
    const size_t dim = t->rows->dim;
    t->heard = (hk_run){stripe.first, first};
    t->image.mutual = (hk_run){first + t->count, stripe.end};
    for (size_t i = 0; i < t->count; i++) {
        const hk_wide *returned = t->rows->returned + t->ranks[i] * (dim + 1);
        for (size_t axis = 0; axis < dim; axis++) {
            t->high[axis][i] = returned[axis].high;
            t->low[axis][i] = returned[axis].low;
        }
        t->weight_high[i] = returned[dim].high;
        t->neighbours[i] = returned[dim].low;
    }
}

static double pull_of(const tile *t, size_t axis, size_t i)
{
    return (double)t->high[axis][i] * 0x1p32 + (double)t->low[axis][i];
}

static double *results_of(const tile *t, size_t i)
{
    return t->rows->results + t->rows->members[t->ranks[i]] * t->rows->dim;
}

static void finish_weighed(const tile *t)
{
    const hk_rows *rows = t->rows;
    const hk_scaling scaling = rows->scaling;
    const hk_kernel kernel = *rows->kernel;
    for (size_t i = 0; i < t->count; i++) {
        const double unit = hk_pull_unit(&kernel, rows->frames, t->radii[i]);
        const double weight = ((double)t->weight_high[i] * 0x1p32 + (double)t->neighbours[i]) *
                              kernel.size / (double)HK_KEY_PERIOD;
        double *results = results_of(t, i);
        for (size_t axis = 0; axis < rows->dim; axis++)
            results[axis] = hk_scale_weighed(scaling, pull_of(t, axis, i) * unit, weight);
    }
}

static void finish_plain(tile *t)
{
    const hk_rows *rows = t->rows;
    for (size_t i = 0; i < t->count; i++) {
        double *results = results_of(t, i);
        const uint64_t neighbours = (uint64_t)t->neighbours[i];
        for (size_t axis = 0; axis < rows->dim; axis++)
            results[axis] =
                hk_scale_pull(rows->scaling, rows->frames[axis].origin, pull_of(t, axis, i),
                              (uint64_t)t->keys[axis][i], neighbours);
        t->pairs += neighbours;
    }
}

uint64_t hk_rows_visit(const hk_rows *rows, hk_run part, const hk_run *stripe, size_t worker)
{
    const hk_frame frame = rows->frames[0];
    const double reach = (double)frame.reach;
    const double sure = frame.periodic ? (double)hk_frame_seam_reach(frame) : reach;
    tile t;
    t.rows = rows;
    t.space = &rows->sort->spaces[worker];
    t.image = (hk_image){.reach2 = reach * reach,
                         .limited = sure < reach,
                         .kernel = rows->kernel,
                         .frame = rows->frames,
                         .with_weights = rows->scaling.quantity != HK_DRIFT,
                         .returned = rows->returned};
    t.heard = (hk_run){0, 0};
    /* The slack is far above rounding, so that only the test of a pair ever decides a tie. */
    t.image.inner2 = rows->kernel ? -1 : sure * sure * (1 - 1e-9);
    t.image.outer2 = reach * reach * (1 + 1e-9);
    t.count = t.agents_met = t.pairs = 0;
    settle(&t);

    for (size_t first = part.first; first < part.end; first += t.count) {
        start_tile(&t, first, part.end);
        if (stripe)
            join_stripe(&t, first, *stripe);
        else
            clear_totals(&t);
        visit_images(&t, 0);
        if (rows->kernel)
            finish_weighed(&t);
        else
            finish_plain(&t);
    }
    return t.pairs;
}
