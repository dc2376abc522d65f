/* Tests a group of agents against the fringes of their neighbourhood. Others are first sifted
 * against the box round the group, which settles those that all of it sees, or none.
 *
 * Keys are whole numbers held as doubles, so a gap is exact, and its square is rounded the same way
 * from either end. */

#define MOST_DOUBTFUL 512

/* Vectors of agents that share each pass over the others, as far as the registers allow. */
#define MOST_WAYS 2

typedef struct {
    lanes own[3], sums[3], count;
} group_lanes;

HK_INLINE void test_pair(size_t dim, bool limited, const hk_image *image, const lanes *key,
                         group_lanes *t)
{
    lanes squares[3];
    HK_UNROLL
    for (size_t axis = 0; axis < dim; axis++) {
        lanes gap = lanes_real_subtract(key[axis], t->own[axis]);
        squares[axis] = lanes_real_multiply(gap, gap);
    }
    lanes distance2 = lanes_real_add(squares[0], squares[1]);
    distance2 = dim == 3 ? lanes_real_add(distance2, squares[2]) : distance2;
    lanes_mask near = lanes_real_at_most(distance2, lanes_splat(hk_bits_of(image->reach2)));
    HK_UNROLL
    for (size_t axis = 0; axis < dim; axis++) {
        double limit2 = image->limit[axis] * image->limit[axis];
        if (limited)
            near &= lanes_real_at_most(squares[axis], lanes_splat(hk_bits_of(limit2)));
    }
    t->count = lanes_count_where(near, t->count);
    HK_UNROLL
    for (size_t axis = 0; axis < dim; axis++)
        t->sums[axis] = lanes_add_where(near, t->sums[axis], key[axis]);
}

typedef struct {
    group_lanes seen; /* by the whole group; `own` is the middle of its box */
    lanes half_side[3];
    size_t doubtful_count;
    uint64_t doubtful[MOST_DOUBTFUL];
} sieve;

HK_INLINE void set_sieve(sieve *s, size_t dim, const hk_image *image, const hk_group *group)
{
    s->seen.count = lanes_splat(0);
    HK_UNROLL
    for (size_t axis = 0; axis < dim; axis++) {
        const double half_side = (group->box.greatest[axis] - group->box.least[axis]) / 2;
        /* Rounded to a whole key, and at 2^52 as the keys are; one more covers that. */
        s->seen.own[axis] =
            real(group->box.least[axis] + half_side - (double)image->shift[axis] + 0x1p52);
        s->seen.sums[axis] = lanes_splat(0);
        s->half_side[axis] = real(half_side + 1);
    }
}

/* A vector of others from `first`, of which `count` are in the run. */
HK_INLINE void sift(sieve *s, size_t dim, const hk_image *image, const int64_t *keys, size_t stride,
                    size_t first, size_t count)
{
    lanes key[3], near2 = real(0), far2 = real(0);
    HK_UNROLL
    for (size_t axis = 0; axis < dim; axis++) {
        key[axis] = lanes_load(keys + axis * stride + first);
        const lanes gap =
            lanes_and(lanes_real_subtract(key[axis], s->seen.own[axis]), lanes_splat(INT64_MAX));
        lanes far = lanes_real_add(gap, s->half_side[axis]);
        lanes near = lanes_real_subtract(gap, s->half_side[axis]);
        near = lanes_add_where(lanes_real_at_most(real(0), near), real(0), near);
        near = lanes_real_multiply(near, near);
        far = lanes_real_multiply(far, far);
        near2 = axis ? lanes_real_add(near2, near) : near;
        far2 = axis ? lanes_real_add(far2, far) : far;
    }
    const lanes_mask in_run =
        lanes_real_at_most(lanes_add(lanes_index(), lanes_splat(HK_REAL_BIAS + 1)),
                           lanes_splat(HK_REAL_BIAS + (int64_t)count));
    const lanes_mask seen = in_run & lanes_real_at_most(far2, real(image->inner2));
    const lanes_mask reached = in_run & lanes_real_at_most(near2, real(image->outer2));
    s->seen.count = lanes_count_where(seen, s->seen.count);
    HK_UNROLL
    for (size_t axis = 0; axis < dim; axis++)
        s->seen.sums[axis] = lanes_add_where(seen, s->seen.sums[axis], key[axis]);
    const lanes ranks = lanes_add(lanes_index(), lanes_splat((int64_t)first));
    lanes_store(s->doubtful + s->doubtful_count, lanes_compress(reached ^ seen, ranks));
    s->doubtful_count += lanes_chosen(reached ^ seen);
}

HK_INLINE void test_doubtful(const sieve *s, size_t dim, bool limited, const hk_image *image,
                             const int64_t *keys, size_t stride, const hk_group *group,
                             hk_group_sums *restrict met)
{
    const size_t way_count = dim == 2 || REGISTERS > 16 ? MOST_WAYS : 1;
    for (size_t i = 0; i < group->count; i += way_count * LANES) {
        group_lanes ways[MOST_WAYS];
        HK_UNROLL
        for (size_t way = 0; way < way_count; way++) {
            ways[way].count = lanes_load(met->count + i + way * LANES);
            HK_UNROLL
            for (size_t axis = 0; axis < dim; axis++) {
                const lanes own = lanes_load(group->keys[axis] + i + way * LANES);
                ways[way].own[axis] = lanes_real_subtract(own, real((double)image->shift[axis]));
                ways[way].sums[axis] = lanes_load(met->sums[axis] + i + way * LANES);
            }
        }
        for (size_t other = 0; other < s->doubtful_count; other++) {
            lanes key[3];
            HK_UNROLL
            for (size_t axis = 0; axis < dim; axis++)
                key[axis] = lanes_splat(keys[axis * stride + s->doubtful[other]]);
            HK_UNROLL
            for (size_t way = 0; way < way_count; way++)
                test_pair(dim, limited, image, key, &ways[way]);
        }
        HK_UNROLL
        for (size_t way = 0; way < way_count; way++) {
            lanes_store(met->count + i + way * LANES, ways[way].count);
            HK_UNROLL
            for (size_t axis = 0; axis < dim; axis++)
                lanes_store(met->sums[axis] + i + way * LANES, ways[way].sums[axis]);
        }
    }
}

HK_INLINE void add_to_all(lanes parts, uint64_t *sums)
{
    uint64_t totals[2];
    lanes_store_totals(totals, parts, parts);
    for (size_t i = 0; i < HK_GROUP; i++)
        sums[i] += totals[0];
}

/* From `next` in the first run, until the sieve is full. Gives the run that is then first. */
HK_INLINE const hk_run *fill_sieve(sieve *s, size_t dim, const hk_image *image, const int64_t *keys,
                                   size_t stride, const hk_run *run, const hk_run *end,
                                   size_t *next)
{
    s->doubtful_count = 0;
    while (run < end && s->doubtful_count + LANES <= MOST_DOUBTFUL) {
        sift(s, dim, image, keys, stride, *next, run->end - *next);
        if ((*next += LANES) >= run->end && ++run < end)
            *next = run->first;
    }
    return run;
}

/* Inlined so that `dim` is a constant. */
HK_INLINE void test_runs_for(size_t dim, const hk_image *image, const int64_t *keys, size_t stride,
                             const hk_group *group, const hk_run *run, const hk_run *end,
                             hk_group_sums *restrict met)
{
    sieve s;
    set_sieve(&s, dim, image, group);
    for (size_t next = run->first; run < end;) {
        run = fill_sieve(&s, dim, image, keys, stride, run, end, &next);
        if (image->limited)
            test_doubtful(&s, dim, true, image, keys, stride, group, met);
        else
            test_doubtful(&s, dim, false, image, keys, stride, group, met);
    }
    add_to_all(s.seen.count, met->count);
    for (size_t axis = 0; axis < dim; axis++)
        add_to_all(s.seen.sums[axis], met->sums[axis]);
}

static void test_runs(const hk_image *image, const int64_t *keys, size_t dim, size_t stride,
                      const hk_group *group, const hk_run *runs, size_t run_count,
                      hk_group_sums *met)
{
    if (dim == 2)
        test_runs_for(2, image, keys, stride, group, runs, runs + run_count, met);
    else
        test_runs_for(3, image, keys, stride, group, runs, runs + run_count, met);
}
