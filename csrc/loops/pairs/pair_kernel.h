/* Evaluates a kernel for every pair of an agent in a group and another agent near it, in two and
 * three dimensions. It handles one piece of the kernel at a time.
 *
 * About half of the pairs that pass the box filter (pair_cutoff.h) are still beyond the cutoff. So
 * the pairs within it are packed together before the costly square root and polynomial, and
 * unpacked afterwards. Each pair's force is rounded to an integer, so the order of the sum does not
 * matter. */

#define OTHERS_AT_A_TIME 128
#define GROUP_VECTORS (HK_GROUP / LANES)

/* Adding this to a double leaves the nearest integer in its low bits. */
#define ROUNDER 0x1.8p52

/* A group's values as vectors, and the packed pairs of the present piece. */
typedef struct {
    size_t vectors; /* how many of the group's vectors hold agents */
    lanes own[GROUP_VECTORS][3], per_radius2[GROUP_VECTORS], per_unit[GROUP_VECTORS];
    lanes inner2[GROUP_VECTORS], outer2[GROUP_VECTORS];  /* the piece's squared limits, in keys */
    lanes_mask chosen[OTHERS_AT_A_TIME * GROUP_VECTORS]; /* which pairs are within the piece */
    double packed[HK_PADDED(OTHERS_AT_A_TIME * HK_GROUP)];
} pair_workspace;

/* The ranks and keys of some candidates that passed the box filter. */
typedef struct {
    size_t count;
    const uint64_t *ranks;
    int64_t keys[OTHERS_AT_A_TIME][3];
} candidate_batch;

/* Returns the gap along an axis from each of a vector of agents to one candidate. */
HK_INLINE lanes gap_to(const candidate_batch *o, size_t other, size_t axis, const lanes *own)
{
    return lanes_real_subtract(lanes_splat(o->keys[other][axis]), own[axis]);
}

/* Packs s^2 = (distance / radius)^2 for each pair within the piece, and returns how many there
 * are. */
HK_INLINE size_t pack_pairs(pair_workspace *restrict s, size_t dim, bool limited,
                            const hk_image *image, const candidate_batch *o)
{
    size_t count = 0;
    lanes_mask *chosen = s->chosen;
    const size_t other_count = o->count, vectors = s->vectors;
    for (size_t other = 0; other < other_count; other++) {
        HK_UNROLL_SOME
        for (size_t vector = 0; vector < GROUP_VECTORS && vector < vectors; vector++) {
            lanes squares[3], distance2 = real(0);
            HK_UNROLL
            for (size_t axis = 0; axis < dim; axis++) {
                const lanes gap = gap_to(o, other, axis, s->own[vector]);
                squares[axis] = lanes_real_multiply(gap, gap);
                distance2 = axis ? lanes_real_add(distance2, squares[axis]) : squares[axis];
            }
            lanes_mask within = lanes_real_at_most(distance2, s->outer2[vector]) &
                                lanes_real_at_most(s->inner2[vector], distance2);
            HK_UNROLL
            for (size_t axis = 0; limited && axis < dim; axis++)
                within &= lanes_real_at_most(squares[axis],
                                             real(image->limit[axis] * image->limit[axis]));
            *chosen++ = within;
            const lanes s2 = lanes_real_multiply(distance2, s->per_radius2[vector]);
            lanes_store(s->packed + count, lanes_compress(within, s2));
            count += lanes_popcount(within);
        }
    }
    return count;
}

HK_INLINE void take_sqrt(double *at) { lanes_store(at, lanes_real_sqrt(lanes_load(at))); }

/* Replaces each packed s^2 with the influence there. For a singular kernel, that is the force
 * divided by s. */
HK_NOINLINE void find_influences(double *packed, size_t count, const hk_piece *piece,
                                 bool is_singular)
{
    const bool needs_roots = !piece->has_square;
    const hk_polynomial *p = is_singular   ? &piece->force
                             : needs_roots ? &piece->influence
                                           : &piece->in_square;
    const double low = needs_roots ? piece->low : piece->low * piece->low;
    const double high = needs_roots ? piece->high : piece->high * piece->high;
    const lanes stretch = real(2 / (high - low)), middle = real((low + high) / 2);
    const size_t degree = p->degree;
    enum { BLOCK = HORNER_WAYS * LANES };
    for (size_t i = 0; i < BLOCK; i += LANES)
        lanes_store(packed + count + i, real(1));
    for (size_t i = 0; needs_roots && i < BLOCK; i += LANES)
        take_sqrt(packed + i);
    for (double *s = packed; s < packed + count; s += BLOCK) {
        lanes u[HORNER_WAYS], values[HORNER_WAYS];
        HK_UNROLL
        for (size_t way = 0; way < HORNER_WAYS; way++) {
            u[way] = lanes_real_multiply(lanes_real_subtract(lanes_load(s + way * LANES), middle),
                                         stretch);
            values[way] = real(p->terms[degree]);
        }
        /* The next block's square roots are interleaved with this block's polynomial, because the
         * CPU computes them in a different execution unit. */
        const bool takes_roots = needs_roots && s + BLOCK < packed + count;
        size_t above = degree;
        for (size_t way = HORNER_WAYS; takes_roots && way > 0; way--) {
            HK_IN_REGISTER(way); /* without this, GCC unrolls both loops fully */
            take_sqrt(s + 2 * BLOCK - way * LANES);
            const size_t lowest = degree * (way - 1) / HORNER_WAYS;
            horner_steps(p->terms, above, lowest, u, values);
            above = lowest;
        }
        horner_steps(p->terms, above, 0, u, values);
        HK_UNROLL
        for (size_t way = 0; way < HORNER_WAYS; way++) {
            double *at = s + way * LANES;
            lanes_store(at,
                        is_singular ? lanes_real_divide(values[way], lanes_load(at)) : values[way]);
        }
    }
}

/* Returns the bias that builds up when the bits of `count` rounded values are added. */
HK_INLINE uint64_t rounders(size_t count) { return count * (uint64_t)hk_bits_of(ROUNDER); }

/* Adds to a candidate the opposite of the force that it exerted on the group, and the same weight.
 * Rounding is symmetric about zero, so this is exactly what the candidate would have computed for
 * itself. */
HK_INLINE void add_reaction(const lanes *given, size_t dim, size_t terms, size_t vectors,
                            hk_wide *to)
{
    uint64_t totals[4];
    HK_UNROLL
    for (size_t term = 0; term < terms; term += 2)
        lanes_store_totals(totals + term, given[term], given[term + 1]);
    HK_UNROLL
    for (size_t term = 0; term < terms; term++) {
        const int64_t total = (int64_t)(totals[term] - rounders(vectors * LANES));
        to[term] = hk_wide_add(to[term], hk_widen(term < dim ? -total : total));
    }
}

/* Unpacks the influences, and adds up each agent's terms. The terms are the force along each axis
 * and then, if it is wanted, the weight. */
HK_INLINE void add_forces(const pair_workspace *s, size_t dim, bool is_singular, bool with_weights,
                          const hk_image *image, const candidate_batch *o,
                          hk_group_sums *restrict result)
{
    const lanes_mask *chosen = s->chosen;
    const double *packed = s->packed;
    const size_t terms = dim + with_weights, vectors = s->vectors;
    const hk_range mutual = image->mutual;
    hk_wide *restrict reactions = image->reactions;
    lanes sums[GROUP_VECTORS][4];
    for (size_t vector = 0; vector < GROUP_VECTORS; vector++)
        for (size_t term = 0; term < terms; term++)
            sums[vector][term] = lanes_splat((int64_t)(0 - rounders(o->count)));
    for (size_t other = 0; other < o->count; other++) {
        lanes given[4] = {0};
        HK_UNROLL_SOME
        for (size_t vector = 0; vector < GROUP_VECTORS && vector < vectors; vector++) {
            lanes influence = lanes_expand(*chosen, lanes_load(packed));
            packed += lanes_popcount(*chosen);
            chosen++;
            if (is_singular)
                influence = lanes_real_multiply(influence, s->per_unit[vector]);
            HK_UNROLL
            for (size_t term = 0; term < terms; term++) {
                const lanes factor = term < dim ? gap_to(o, other, term, s->own[vector])
                                                : real((double)HK_KEY_PERIOD);
                const lanes rounded =
                    lanes_real_add(lanes_real_multiply(influence, factor), real(ROUNDER));
                sums[vector][term] = lanes_add(sums[vector][term], rounded);
                given[term] = lanes_add(given[term], rounded);
            }
        }
        if (o->ranks[other] >= mutual.first && o->ranks[other] < mutual.end)
            add_reaction(given, dim, terms, vectors, reactions + o->ranks[other] * (dim + 1));
    }
    HK_UNROLL_SOME
    for (size_t vector = 0; vector < GROUP_VECTORS && vector < vectors; vector++)
        for (size_t term = 0; term < terms; term++) {
            uint64_t *to = (term < dim ? result->sums[term] : result->count) + vector * LANES;
            lanes_store(to, lanes_add(lanes_load(to), sums[vector][term]));
        }
}

/* Loads a group's keys, shifted for the image, and the factors that depend on each agent's
 * radius. */
HK_INLINE void init_workspace(pair_workspace *s, size_t dim, const hk_image *image,
                              const hk_group *group)
{
    double per_radius2[HK_GROUP], per_unit[HK_GROUP];
    for (size_t i = 0; i < HK_GROUP; i++) {
        const double per_radius = 1 / hk_radius_in_keys(image->frame, group->radii[i]);
        per_radius2[i] = per_radius * per_radius;
        per_unit[i] = per_radius * (double)HK_KEY_PERIOD;
    }
    s->vectors = hk_ceil_div(group->count, LANES);
    memcpy(s->per_radius2, per_radius2, sizeof per_radius2);
    memcpy(s->per_unit, per_unit, sizeof per_unit);
    for (size_t axis = 0; axis < dim; axis++)
        for (size_t vector = 0; vector < GROUP_VECTORS; vector++)
            s->own[vector][axis] = lanes_real_subtract(
                lanes_load(group->keys[axis] + vector * LANES), real((double)image->shift[axis]));
}

/* Sets the limits for a piece, which begins just beyond the end of the previous one. For a singular
 * kernel, the first piece leaves out pairs at distance zero. */
HK_INLINE void enter_piece(pair_workspace *s, const hk_image *image, const hk_group *group,
                           size_t index)
{
    const hk_kernel *kernel = image->kernel;
    double outer2[HK_GROUP];
    for (size_t i = 0; i < HK_GROUP; i++) {
        const double cutoff =
            (double)hk_piece_cutoff(kernel, kernel->pieces + index, image->frame, group->radii[i]);
        outer2[i] = cutoff * cutoff;
    }
    for (size_t i = group->count; i < HK_GROUP; i++)
        outer2[i] = -1;
    for (size_t vector = 0; vector < GROUP_VECTORS; vector++) {
        const lanes last = lanes_load(outer2 + vector * LANES);
        const lanes beyond =
            lanes_add(lanes_real_add(s->outer2[vector], real(0.5)), lanes_splat(1));
        s->inner2[vector] = index ? beyond : real(kernel->is_singular);
        s->outer2[vector] = last;
    }
}

/* Adds the forces of all the pairs that lie within one piece. */
HK_INLINE void sum_piece(pair_workspace *s, size_t dim, const hk_image *image,
                         const hk_piece *piece, const candidate_batch *o,
                         hk_group_sums *restrict result)
{
    const size_t count =
        image->limited ? pack_pairs(s, dim, true, image, o) : pack_pairs(s, dim, false, image, o);
    if (count == 0)
        return;
    find_influences(s->packed, count, piece, image->kernel->is_singular);
    if (image->kernel->is_singular)
        add_forces(s, dim, true, false, image, o, result);
    else if (image->with_weights)
        add_forces(s, dim, false, true, image, o, result);
    else
        add_forces(s, dim, false, false, image, o, result);
}

/* Does the work of `sum_under_kernel`. It is inlined so that `dim` is a compile-time constant. */
HK_INLINE void sum_under_kernel_for(size_t dim, const hk_image *image, const int64_t *keys,
                                    size_t stride, const hk_group *group, const hk_range *range,
                                    const hk_range *end, hk_group_sums *restrict result)
{
    const hk_kernel *kernel = image->kernel;
    box_filter filter;
    pair_workspace s;
    init_filter(&filter, dim, image, group);
    init_workspace(&s, dim, image, group);
    memset(s.outer2, 0, sizeof s.outer2);
    enter_piece(&s, image, group, 0);
    for (size_t next = range->first; range < end;) {
        range = fill_filter(&filter, dim, image, keys, stride, range, end, &next);
        for (size_t first = 0; first < filter.candidate_count; first += OTHERS_AT_A_TIME) {
            candidate_batch o;
            o.count = hk_min(OTHERS_AT_A_TIME, filter.candidate_count - first);
            o.ranks = filter.candidates + first;
            for (size_t other = 0; other < o.count; other++)
                for (size_t axis = 0; axis < dim; axis++)
                    o.keys[other][axis] = keys[axis * stride + o.ranks[other]];
            for (size_t piece = 0; piece < kernel->count; piece++) {
                if (kernel->count > 1)
                    enter_piece(&s, image, group, piece);
                sum_piece(&s, dim, image, kernel->pieces + piece, &o, result);
            }
        }
    }
}

static void sum_under_kernel(const hk_image *image, const int64_t *keys, size_t dim, size_t stride,
                             const hk_group *group, const hk_range *ranges, size_t range_count,
                             hk_group_sums *result)
{
    if (dim == 2)
        sum_under_kernel_for(2, image, keys, stride, group, ranges, ranges + range_count, result);
    else
        sum_under_kernel_for(3, image, keys, stride, group, ranges, ranges + range_count, result);
}
