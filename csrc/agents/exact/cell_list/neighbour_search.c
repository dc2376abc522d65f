/* Finds the neighbours of the agents in a row. See rows.h for how the rows are laid out.
 *
 * Agents that are next to each other in a row search together, as a query with one bounding box.
 * The query visits each periodic image, slab and row that comes within the cutoff of its box. In
 * each row, binary search finds an inner range that is within the cutoff of the whole box, which is
 * summed from prefix sums, and a range on either side of that, which is tested pair by pair.
 *
 * Rows are equally full, so a row that passes through a cluster can be thick compared with the
 * spacing of the agents there. A query in such a place is made as long as the row is thick. It is
 * then split into compact groups for the pair tests, as in a k-d tree. */
#include "rows.h"

/* The greatest length of a query along x, in cutoffs. */
#define MAX_QUERY_LENGTH 1.2
#define MAX_QUERY_AGENTS 256

#define MAX_RANGES 128

/* Agents that search together, and what they have found so far. */
typedef struct {
    const hk_rows *rows;
    const hk_sort_space *space;
    size_t count;
    hk_box box;
    hk_range already_summed; /* the ranks whose force it has already received as reactions */

    /* Its agents, group by group. */
    uint32_t ranks[MAX_QUERY_AGENTS];
    int64_t keys[3][MAX_QUERY_AGENTS];
    double radii[MAX_QUERY_AGENTS]; /* under a kernel */
    hk_group groups[MAX_QUERY_AGENTS / HK_GROUP];

    /* What has been found since the last `flush`, all in one periodic image: the ranges that need
     * pair tests, and the count and sums of the inner ranges. */
    hk_image image;
    hk_range to_test[MAX_RANGES];
    size_t test_count, agents_found;
    uint64_t inner_count, inner_sums[3];
    uint64_t pairs; /* of all the queries so far */

    /* Each agent's totals. A force is high * 2^32 + low, because it may not fit in 64 bits. Under a
     * kernel, the total weight is weight_high * 2^32 + neighbours. */
    int64_t neighbours[MAX_QUERY_AGENTS], weight_high[MAX_QUERY_AGENTS], high[3][MAX_QUERY_AGENTS],
        low[3][MAX_QUERY_AGENTS];
} query;

/* Runs the pair tests that are waiting, and adds everything that has been found to the totals. It
 * must be called before the 64-bit sums could overflow, and before the image changes. */
static void flush(query *q)
{
    const hk_rows *rows = q->rows;
    const hk_loops *loops = rows->sort->loops;
    for (size_t first = 0; q->agents_found > 0 && first < q->count; first += HK_GROUP) {
        const hk_group *group = &q->groups[first / HK_GROUP];
        hk_group_sums found;
        for (size_t i = 0; i < HK_GROUP; i++) {
            found.count[i] = q->inner_count;
            for (size_t axis = 0; axis < 3; axis++)
                found.sums[axis][i] = q->inner_sums[axis];
        }
        if (q->test_count > 0)
            (rows->kernel ? loops->sum_under_kernel : loops->sum_within_cutoff)(
                &q->image, rows->keys, rows->dim, rows->stride, group, q->to_test, q->test_count,
                &found);
        for (size_t i = 0; i < group->count; i++) {
            q->neighbours[first + i] += (int64_t)(found.count[i] & 0xFFFFFFFF);
            if (rows->kernel) {
                q->weight_high[first + i] += (int64_t)found.count[i] >> 32;
                found.count[i] = 0; /* the sums are forces already, so subtract nothing below */
            }
        }
        for (size_t axis = 0; axis < rows->dim; axis++) {
            for (size_t i = 0; i < group->count; i++) {
                uint64_t own =
                    (uint64_t)(group->keys[axis][i] - q->image.shift[axis]) * found.count[i];
                int64_t force = (int64_t)(found.sums[axis][i] - own);
                q->high[axis][first + i] += force >> 32;
                q->low[axis][first + i] += force & 0xFFFFFFFF;
            }
        }
    }
    q->pairs += rows->kernel ? q->count * q->agents_found : 0;
    q->test_count = q->agents_found = q->inner_count = 0;
    memset(q->inner_sums, 0, sizeof q->inner_sums);
}

/* Adds to `near2` and `far2` the least and the greatest squared distance, along one axis, from the
 * query's box to a band. */
HK_INLINE void add_gap(const query *q, size_t axis, const hk_band *band, double *near2,
                       double *far2)
{
    double shift = (double)q->image.shift[axis];
    double ahead = band->least + shift - q->box.greatest[axis];
    double behind = q->box.least[axis] - shift - band->greatest;
    double near = ahead > behind ? ahead : behind;
    double far =
        near + (band->greatest - band->least) + (q->box.greatest[axis] - q->box.least[axis]);
    *near2 += near > 0 ? near * near : 0;
    *far2 += far * far;
}

/* Finds the ranges of one row that matter to the query. `near2` and `far2` bound the squared
 * distance to the row along the other axes. Ranks at[1] to at[2] are the inner range, and the rest
 * of at[0] to at[3] needs pair tests. */
static void visit_row(query *q, const hk_band *row, double near2, double far2)
{
    const hk_rows *rows = q->rows;
    const int64_t *keys = rows->keys + row->first;
    const size_t count = row->end - row->first;
    if (row->first >= q->already_summed.first && row->end <= q->already_summed.end)
        return;
    const int64_t least = HK_DOUBLE_BIAS + (int64_t)q->box.least[0] - q->image.shift[0];
    const int64_t greatest = HK_DOUBLE_BIAS + (int64_t)q->box.greatest[0] - q->image.shift[0];
    const int64_t outer = (int64_t)sqrt(q->image.outer2 - near2) + 1;
    const int64_t inner = far2 < q->image.inner2 ? (int64_t)sqrt(q->image.inner2 - far2) : -1;

    const int64_t targets[4] = {least - outer - 1, greatest - inner - 1, least + inner,
                                greatest + outer};
    size_t at[4];
    hk_keys_rank(keys, count, targets, at);
    HK_UNROLL
    for (int k = 0; k < 4; k++)
        at[k] += row->first;
    if (at[0] == at[3])
        return;
    /* Under a kernel every pair must be evaluated, so there is no inner range. The middle range is
     * then the part that has already been summed, and is skipped. */
    if (rows->kernel) {
        at[1] = hk_max(at[0], q->already_summed.first);
        at[2] = hk_min(at[3], q->already_summed.end);
    }
    if (at[1] >= at[2])
        at[1] = at[2] = at[3];

    if (q->test_count + 2 > MAX_RANGES || q->agents_found + (at[3] - at[0]) > HK_MAX_KEYS_PER_SUM)
        flush(q);
    q->agents_found += at[3] - at[0];
    q->inner_count += rows->kernel ? 0 : at[2] - at[1];
    for (size_t axis = 0; !rows->kernel && axis < rows->dim; axis++) {
        const uint64_t *sums = rows->sums + axis * rows->stride;
        q->inner_sums[axis] += sums[at[2]] - sums[at[1]];
    }
    q->to_test[q->test_count] = (hk_range){at[0], at[1]};
    q->test_count += at[0] < at[1];
    q->to_test[q->test_count] = (hk_range){at[2], at[3]};
    q->test_count += at[2] < at[3];
}

/* Visits the slabs (axis 2) or the rows (axis 1) that come within the cutoff. */
static void visit_bands(query *q, size_t axis, const hk_band *bands, size_t count, double near2,
                        double far2)
{
    const double cutoff = sqrt(q->image.outer2 - near2), shift = (double)q->image.shift[axis];
    const double least = q->box.least[axis] - cutoff - shift,
                 greatest = q->box.greatest[axis] + cutoff - shift;
    size_t first = 0;
    for (size_t left = count; left > 1; left -= left / 2)
        first += bands[first + left / 2 - 1].greatest < least ? left / 2 : 0;
    for (const hk_band *band = bands + first; band < bands + count && band->least <= greatest;
         band++) {
        double band_near2 = near2, band_far2 = far2;
        add_gap(q, axis, band, &band_near2, &band_far2);
        if (band_near2 > q->image.outer2)
            continue;
        if (axis == 1)
            visit_row(q, band, band_near2, band_far2);
        else
            visit_bands(q, 1, q->rows->bands + band->first, band->end - band->first, band_near2,
                        band_far2);
    }
}

/* Visits each periodic image of the domain that comes within the cutoff. The recursion chooses the
 * shift along one axis at a time. */
static void visit_images(query *q, size_t axis)
{
    const hk_rows *rows = q->rows;
    const hk_frame frame = rows->frames[0];
    if (axis == 3 || axis == rows->dim) {
        if (axis == 3)
            visit_bands(q, 2, rows->slabs, rows->slab_count, 0, 0);
        else
            visit_bands(q, 1, rows->bands, rows->row_count, 0, 0);
        flush(q);
        return;
    }
    const double cutoff = (double)frame.cutoff;
    int first = frame.periodic && q->box.least[axis] - cutoff < 0 ? -1 : 0;
    int last = frame.periodic && q->box.greatest[axis] + cutoff >= (double)HK_KEY_PERIOD ? 1 : 0;
    for (int lap = first; lap <= last; lap++) {
        q->image.shift[axis] = lap * HK_KEY_PERIOD;
        q->image.limit[axis] = (double)(lap ? hk_frame_seam_cutoff(frame) : frame.cutoff);
        visit_images(q, axis + 1);
    }
}

/* Fits a bounding box around some agents, and returns its longest axis. The keys of successive axes
 * are `stride` apart. */
static size_t fit_box(hk_box *box, size_t dim, const int64_t *keys, size_t stride, size_t count)
{
    size_t longest = 0;
    for (size_t axis = 0; axis < dim; axis++, keys += stride) {
        int64_t least = keys[0], greatest = keys[0];
        for (size_t i = 1; i < count; i++) {
            least = keys[i] < least ? keys[i] : least;
            greatest = keys[i] > greatest ? keys[i] : greatest;
        }
        box->least[axis] = (double)(least - HK_DOUBLE_BIAS);
        box->greatest[axis] = (double)(greatest - HK_DOUBLE_BIAS);
        if ((double)(greatest - least) > box->greatest[longest] - box->least[longest])
            longest = axis;
    }
    return longest;
}

/* Returns how many of up to `most` sorted keys lie within `length` of the first. */
static size_t keys_within(const int64_t *keys, size_t most, double length)
{
    const int64_t last = keys[0] + (int64_t)length;
    size_t count = keys[most - 1] <= last ? most : 1;
    while (count < most && keys[count] <= last)
        count++;
    return count;
}

static void load_keys(query *q, size_t first, size_t count)
{
    for (size_t axis = 0; axis < q->rows->dim; axis++)
        for (size_t i = first; i < first + count; i++)
            q->keys[axis][i] = q->rows->keys[axis * q->rows->stride + q->ranks[i]];
}

/* Recursively halves some of the query's agents along their longest side, until each part is one
 * group. Returns their bounding box. */
static hk_box split_into_groups(query *q, size_t first, size_t count)
{
    hk_box box = {0};
    const size_t axis = fit_box(&box, q->rows->dim, q->keys[0] + first, MAX_QUERY_AGENTS, count);
    if (count <= HK_GROUP) {
        q->groups[first / HK_GROUP] =
            (hk_group){count,
                       {q->keys[0] + first, q->keys[1] + first, q->keys[2] + first},
                       box,
                       q->radii + first};
        return box;
    }
    /* A cluster that has collapsed is already compact, and needs no sort. */
    if (box.greatest[axis] - box.least[axis] >
        (double)q->rows->frames[0].cutoff / MAX_QUERY_AGENTS) {
        int16_t came_from[MAX_QUERY_AGENTS];
        uint32_t ranks[MAX_QUERY_AGENTS];
        q->rows->sort->loops->sort_keys(q->space, NULL, NULL, count, q->keys[axis] + first,
                                        came_from);
        memcpy(ranks, q->ranks + first, count * sizeof *ranks);
        for (size_t i = 0; i < count; i++)
            q->ranks[first + i] = (ranks + i)[came_from[i]];
        load_keys(q, first, count);
    }
    const size_t half = count / HK_GROUP / 2 * HK_GROUP;
    split_into_groups(q, first, half);
    split_into_groups(q, first + half, count - half);
    return box;
}

/* Chooses how many agents, from rank `first` on, make the next query. */
static size_t query_size(const hk_rows *rows, size_t first, size_t end)
{
    const int64_t *keys = rows->keys + first;
    const double longest = MAX_QUERY_LENGTH * (double)rows->frames[0].cutoff;
    const size_t one_group = keys_within(keys, hk_min(end - first, HK_GROUP), longest);
    hk_box box = {0};
    const size_t axis = fit_box(&box, rows->dim, keys, rows->stride, one_group);
    const double length = fmin(box.greatest[axis] - box.least[axis], longest);
    const size_t most = keys_within(keys, hk_min(end - first, MAX_QUERY_AGENTS), length);
    return hk_max(one_group, most - most % HK_GROUP);
}

/* Loads the agents' radii, and sets the query to search as far as the longest of them. */
static void load_radii(query *q, size_t whole_groups)
{
    const hk_rows *rows = q->rows;
    double longest = 0;
    for (size_t i = 0; i < whole_groups; i++) {
        q->radii[i] = hk_radius_of(rows->radii, rows->members[q->ranks[hk_min(i, q->count - 1)]]);
        longest = q->radii[i] > longest ? q->radii[i] : longest;
    }
    const double cutoff = (double)hk_frame_cutoff(rows->frames, longest, rows->frames->allowance);
    q->image.outer2 = cutoff * cutoff * (1 + 1e-9);
}

static void start_query(query *q, size_t first, size_t end)
{
    q->count = query_size(q->rows, first, end);
    const size_t whole_groups = hk_ceil_div(q->count, HK_GROUP) * HK_GROUP;
    for (size_t i = 0; i < whole_groups; i++)
        q->ranks[i] = (uint32_t)(first + i);
    load_keys(q, 0, whole_groups);
    q->box = split_into_groups(q, 0, q->count);
    if (q->rows->kernel)
        load_radii(q, whole_groups);
}

static void clear_totals(query *q)
{
    /* This clears one cache line at a time, because for anything longer GCC uses an instruction
     * that is slow to start. */
    for (size_t i = 0; i < q->count; i += HK_CACHE_LINE / sizeof(int64_t)) {
        memset(q->neighbours + i, 0, HK_CACHE_LINE);
        memset(q->weight_high + i, 0, HK_CACHE_LINE);
        for (size_t axis = 0; axis < 3; axis++) {
            memset(q->high[axis] + i, 0, HK_CACHE_LINE);
            memset(q->low[axis] + i, 0, HK_CACHE_LINE);
        }
    }
}

/* Starts the totals from the reactions that earlier queries in the stripe left for these agents,
 * and arranges to leave reactions for the later ones. */
static void join_stripe(query *q, size_t first, hk_range stripe)
{
    const size_t dim = q->rows->dim;
    q->already_summed = (hk_range){stripe.first, first};
    q->image.mutual = (hk_range){first + q->count, stripe.end};
    for (size_t i = 0; i < q->count; i++) {
        const hk_wide *reactions = q->rows->reactions + q->ranks[i] * (dim + 1);
        for (size_t axis = 0; axis < dim; axis++) {
            q->high[axis][i] = reactions[axis].high;
            q->low[axis][i] = reactions[axis].low;
        }
        q->weight_high[i] = reactions[dim].high;
        q->neighbours[i] = reactions[dim].low;
    }
}

static double force_of(const query *q, size_t axis, size_t i)
{
    return (double)q->high[axis][i] * 0x1p32 + (double)q->low[axis][i];
}

static double *results_of(const query *q, size_t i)
{
    return q->rows->results + q->rows->members[q->ranks[i]] * q->rows->dim;
}

static void finish_kernel(const query *q)
{
    const hk_rows *rows = q->rows;
    const hk_scaling scaling = rows->scaling;
    const hk_kernel kernel = *rows->kernel;
    for (size_t i = 0; i < q->count; i++) {
        const double unit = hk_force_unit(&kernel, rows->frames, q->radii[i]);
        const double weight = ((double)q->weight_high[i] * 0x1p32 + (double)q->neighbours[i]) *
                              kernel.size / (double)HK_KEY_PERIOD;
        double *results = results_of(q, i);
        for (size_t axis = 0; axis < rows->dim; axis++)
            results[axis] = hk_normalize(scaling, force_of(q, axis, i) * unit, weight);
    }
}

static void finish_plain(query *q)
{
    const hk_rows *rows = q->rows;
    for (size_t i = 0; i < q->count; i++) {
        double *results = results_of(q, i);
        const uint64_t neighbours = (uint64_t)q->neighbours[i];
        for (size_t axis = 0; axis < rows->dim; axis++)
            results[axis] =
                hk_normalize_plain(rows->scaling, rows->frames[axis].origin, force_of(q, axis, i),
                                   (uint64_t)q->keys[axis][i], neighbours);
        q->pairs += neighbours;
    }
}

uint64_t hk_rows_search(const hk_rows *rows, hk_range part, const hk_range *stripe, size_t worker)
{
    const hk_frame frame = rows->frames[0];
    const double cutoff = (double)frame.cutoff;
    const double sure = frame.periodic ? (double)hk_frame_seam_cutoff(frame) : cutoff;
    query q;
    q.rows = rows;
    q.space = &rows->sort->spaces[worker];
    q.image = (hk_image){.cutoff2 = cutoff * cutoff,
                         .limited = sure < cutoff,
                         .kernel = rows->kernel,
                         .frame = rows->frames,
                         .with_weights = rows->scaling.quantity != HK_DRIFT,
                         .reactions = rows->reactions};
    q.already_summed = (hk_range){0, 0};
    /* The margin of 1e-9 is far above rounding error, so a tie is only ever decided by the test of
     * the pair itself. */
    q.image.inner2 = rows->kernel ? -1 : sure * sure * (1 - 1e-9);
    q.image.outer2 = cutoff * cutoff * (1 + 1e-9);
    q.count = q.agents_found = q.pairs = 0;
    flush(&q);

    for (size_t first = part.first; first < part.end; first += q.count) {
        start_query(&q, first, part.end);
        if (stripe)
            join_stripe(&q, first, *stripe);
        else
            clear_totals(&q);
        visit_images(&q, 0);
        if (rows->kernel)
            finish_kernel(&q);
        else
            finish_plain(&q);
    }
    return q.pairs;
}
