/* The pair cutoff test in two and three dimensions: counts and sums the other agents that lie
 * within the cutoff of each agent in a group.
 *
 * The others are first compared with the group's bounding box. One that is within the cutoff of the
 * whole box is added to every agent at once, and one that is beyond the cutoff of all of it is
 * dropped. Only the remaining candidates are tested pair by pair.
 *
 * Keys are whole numbers held as doubles. A gap is therefore exact, and its square is rounded in
 * the same way from either end, so two agents always agree on whether they are neighbours. */

#define MAX_CANDIDATES 512

/* The most vectors of agents that share one pass over the candidates. The number of registers
 * limits it. */
#define MAX_WAYS 2

/* For a vector of agents: their own keys, and the sum and number of their neighbours' keys. */
typedef struct {
    lanes own[3], sums[3], count;
} group_lanes;

/* Adds one other agent's key to the sums of those agents that have it as a neighbour. */
HK_INLINE void test_pair(size_t dim, bool limited, const hk_image *image, const lanes *key,
                         group_lanes *agents)
{
    lanes squares[3];
    HK_UNROLL
    for (size_t axis = 0; axis < dim; axis++) {
        lanes gap = lanes_real_subtract(key[axis], agents->own[axis]);
        squares[axis] = lanes_real_multiply(gap, gap);
    }
    lanes distance2 = lanes_real_add(squares[0], squares[1]);
    distance2 = dim == 3 ? lanes_real_add(distance2, squares[2]) : distance2;
    lanes_mask near = lanes_real_at_most(distance2, lanes_splat(hk_bits_of(image->cutoff2)));
    HK_UNROLL
    for (size_t axis = 0; axis < dim; axis++) {
        double limit2 = image->limit[axis] * image->limit[axis];
        if (limited)
            near &= lanes_real_at_most(squares[axis], lanes_splat(hk_bits_of(limit2)));
    }
    agents->count = lanes_count_where(near, agents->count);
    HK_UNROLL
    for (size_t axis = 0; axis < dim; axis++)
        agents->sums[axis] = lanes_add_where(near, agents->sums[axis], key[axis]);
}

/* The test against a group's bounding box, and its results so far. */
typedef struct {
    group_lanes seen; /* the neighbours of the whole group; `own` is the centre of its box */
    lanes half_side[3];
    size_t candidate_count;
    uint64_t candidates[MAX_CANDIDATES]; /* the ranks that need a test for each pair */
} box_filter;

/* Sets up the filter for a group, with nothing seen yet. */
HK_INLINE void init_filter(box_filter *filter, size_t dim, const hk_image *image,
                           const hk_group *group)
{
    filter->seen.count = lanes_splat(0);
    HK_UNROLL
    for (size_t axis = 0; axis < dim; axis++) {
        const double half_side = (group->box.greatest[axis] - group->box.least[axis]) / 2;
        /* The centre gets the keys' bias of 2^52, which rounds it to a whole key. The half side is
         * one key longer to make up for that. */
        filter->seen.own[axis] =
            real(group->box.least[axis] + half_side - (double)image->shift[axis] + 0x1p52);
        filter->seen.sums[axis] = lanes_splat(0);
        filter->half_side[axis] = real(half_side + 1);
    }
}

/* Filters one vector of other agents, starting at rank `first`. Only the first `count` lanes are
 * within the range. */
HK_INLINE void filter_vector(box_filter *filter, size_t dim, const hk_image *image,
                             const int64_t *keys, size_t stride, size_t first, size_t count)
{
    lanes key[3], near2 = real(0), far2 = real(0);
    HK_UNROLL
    for (size_t axis = 0; axis < dim; axis++) {
        key[axis] = lanes_load(keys + axis * stride + first);
        const lanes gap = lanes_and(lanes_real_subtract(key[axis], filter->seen.own[axis]),
                                    lanes_splat(INT64_MAX));
        lanes far = lanes_real_add(gap, filter->half_side[axis]);
        lanes near = lanes_real_subtract(gap, filter->half_side[axis]);
        near = lanes_add_where(lanes_real_at_most(real(0), near), real(0), near);
        near = lanes_real_multiply(near, near);
        far = lanes_real_multiply(far, far);
        near2 = axis ? lanes_real_add(near2, near) : near;
        far2 = axis ? lanes_real_add(far2, far) : far;
    }
    const lanes_mask in_range =
        lanes_real_at_most(lanes_add(lanes_index(), lanes_splat(HK_DOUBLE_BIAS + 1)),
                           lanes_splat(HK_DOUBLE_BIAS + (int64_t)count));
    const lanes_mask seen = in_range & lanes_real_at_most(far2, real(image->inner2));
    const lanes_mask reached = in_range & lanes_real_at_most(near2, real(image->outer2));
    filter->seen.count = lanes_count_where(seen, filter->seen.count);
    HK_UNROLL
    for (size_t axis = 0; axis < dim; axis++)
        filter->seen.sums[axis] = lanes_add_where(seen, filter->seen.sums[axis], key[axis]);
    const lanes ranks = lanes_add(lanes_index(), lanes_splat((int64_t)first));
    lanes_store(filter->candidates + filter->candidate_count,
                lanes_compress(reached ^ seen, ranks));
    filter->candidate_count += lanes_popcount(reached ^ seen);
}

/* Tests every pair of a candidate and an agent of the group. */
HK_INLINE void test_candidates(const box_filter *filter, size_t dim, bool limited,
                               const hk_image *image, const int64_t *keys, size_t stride,
                               const hk_group *group, hk_group_sums *restrict result)
{
    const size_t way_count = dim == 2 || REGISTERS > 16 ? MAX_WAYS : 1;
    for (size_t i = 0; i < group->count; i += way_count * LANES) {
        group_lanes ways[MAX_WAYS];
        HK_UNROLL
        for (size_t way = 0; way < way_count; way++) {
            ways[way].count = lanes_load(result->count + i + way * LANES);
            HK_UNROLL
            for (size_t axis = 0; axis < dim; axis++) {
                const lanes own = lanes_load(group->keys[axis] + i + way * LANES);
                ways[way].own[axis] = lanes_real_subtract(own, real((double)image->shift[axis]));
                ways[way].sums[axis] = lanes_load(result->sums[axis] + i + way * LANES);
            }
        }
        for (size_t other = 0; other < filter->candidate_count; other++) {
            lanes key[3];
            HK_UNROLL
            for (size_t axis = 0; axis < dim; axis++)
                key[axis] = lanes_splat(keys[axis * stride + filter->candidates[other]]);
            HK_UNROLL
            for (size_t way = 0; way < way_count; way++)
                test_pair(dim, limited, image, key, &ways[way]);
        }
        HK_UNROLL
        for (size_t way = 0; way < way_count; way++) {
            lanes_store(result->count + i + way * LANES, ways[way].count);
            HK_UNROLL
            for (size_t axis = 0; axis < dim; axis++)
                lanes_store(result->sums[axis] + i + way * LANES, ways[way].sums[axis]);
        }
    }
}

/* Adds the total of a vector's lanes to the sum of every agent in the group. */
HK_INLINE void add_to_all(lanes parts, uint64_t *sums)
{
    uint64_t totals[2];
    lanes_store_totals(totals, parts, parts);
    for (size_t i = 0; i < HK_GROUP; i++)
        sums[i] += totals[0];
}

/* Filters ranges, starting at rank `*next` of the first, until they end or the list of candidates
 * is full. Returns the range at which to go on, and updates `*next`. */
HK_INLINE const hk_range *fill_filter(box_filter *filter, size_t dim, const hk_image *image,
                                      const int64_t *keys, size_t stride, const hk_range *range,
                                      const hk_range *end, size_t *next)
{
    filter->candidate_count = 0;
    while (range < end && filter->candidate_count + LANES <= MAX_CANDIDATES) {
        filter_vector(filter, dim, image, keys, stride, *next, range->end - *next);
        *next += LANES;
        if (*next >= range->end) {
            range++;
            if (range < end)
                *next = range->first;
        }
    }
    return range;
}

/* Does the work of `sum_within_cutoff`. It is inlined so that `dim` is a compile-time constant. */
HK_INLINE void sum_within_cutoff_for(size_t dim, const hk_image *image, const int64_t *keys,
                                     size_t stride, const hk_group *group, const hk_range *range,
                                     const hk_range *end, hk_group_sums *restrict result)
{
    box_filter filter;
    init_filter(&filter, dim, image, group);
    for (size_t next = range->first; range < end;) {
        range = fill_filter(&filter, dim, image, keys, stride, range, end, &next);
        if (image->limited)
            test_candidates(&filter, dim, true, image, keys, stride, group, result);
        else
            test_candidates(&filter, dim, false, image, keys, stride, group, result);
    }
    add_to_all(filter.seen.count, result->count);
    for (size_t axis = 0; axis < dim; axis++)
        add_to_all(filter.seen.sums[axis], result->sums[axis]);
}

static void sum_within_cutoff(const hk_image *image, const int64_t *keys, size_t dim, size_t stride,
                              const hk_group *group, const hk_range *ranges, size_t range_count,
                              hk_group_sums *result)
{
    if (dim == 2)
        sum_within_cutoff_for(2, image, keys, stride, group, ranges, ranges + range_count, result);
    else
        sum_within_cutoff_for(3, image, keys, stride, group, ranges, ranges + range_count, result);
}
