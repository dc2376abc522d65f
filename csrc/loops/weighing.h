/* Weighs every pair between a group and the others near it, for one piece of a kernel at a time.
 *
 * About half the pairs that pass the sieve are out of reach, so the rest are packed together before
 * the costly root and polynomial. Each pull is rounded to an integer, so their order is no matter.
 */

#define OTHERS_AT_A_TIME 128
#define GROUP_VECTORS (HK_GROUP / LANES)

/* Adding this leaves a number's nearest integer in the low bits. */
#define ROUNDER 0x1.8p52

typedef struct {
    lanes own[GROUP_VECTORS][3], per_radius2[GROUP_VECTORS], per_unit[GROUP_VECTORS];
    lanes inner2[GROUP_VECTORS], outer2[GROUP_VECTORS]; /* of the piece */
    lanes_mask chosen[OTHERS_AT_A_TIME * GROUP_VECTORS];
    double packed[HK_PADDED(OTHERS_AT_A_TIME * HK_GROUP)];
} scales;

typedef struct {
    size_t count;
    int64_t keys[OTHERS_AT_A_TIME][3];
} others;

HK_INLINE lanes gap_to(const others *o, size_t other, size_t axis, const lanes *own)
{
    return lanes_real_subtract(lanes_splat(o->keys[other][axis]), own[axis]);
}

/* Packs s^2 for each pair within the piece, and returns how many. */
HK_INLINE size_t pack_pairs(scales *restrict s, size_t dim, bool limited, const hk_image *image,
                            const others *o, size_t vectors)
{
    size_t count = 0;
    lanes_mask *chosen = s->chosen;
    const size_t other_count = o->count;
    for (size_t vector = 0; vector < vectors; vector++) {
        const lanes own[3] = {s->own[vector][0], s->own[vector][1], s->own[vector][dim - 1]};
        const lanes inner2 = s->inner2[vector], outer2 = s->outer2[vector];
        const lanes per_radius2 = s->per_radius2[vector];
        for (size_t other = 0; other < other_count; other++) {
            lanes squares[3], distance2 = real(0);
            HK_UNROLL
            for (size_t axis = 0; axis < dim; axis++) {
                const lanes gap = gap_to(o, other, axis, own);
                squares[axis] = lanes_real_multiply(gap, gap);
                distance2 = axis ? lanes_real_add(distance2, squares[axis]) : squares[axis];
            }
            lanes_mask within =
                lanes_real_at_most(distance2, outer2) & lanes_real_at_most(inner2, distance2);
            HK_UNROLL
            for (size_t axis = 0; limited && axis < dim; axis++)
                within &= lanes_real_at_most(squares[axis],
                                             real(image->limit[axis] * image->limit[axis]));
            *chosen++ = within;
            lanes_store(s->packed + count,
                        lanes_compress(within, lanes_real_multiply(distance2, per_radius2)));
            count += lanes_chosen(within);
        }
    }
    return count;
}

/* Turns each s^2 into the influence there. */
HK_INLINE void find_influences(double *packed, size_t count, const hk_piece *piece,
                               bool is_singular)
{
    const hk_polynomial *p = is_singular ? &piece->force : &piece->influence;
    const lanes stretch = real(2 / (piece->high - piece->low));
    const lanes middle = real((piece->low + piece->high) / 2);
    const bool is_flat = p->degree == 0 && !is_singular;
    enum { BLOCK = HORNER_WAYS * LANES };
    for (size_t i = 0; i < BLOCK; i += LANES)
        lanes_store(packed + count + i, real(1));
    /* One block's roots are taken during the polynomial of the last, as they use another unit. */
    for (size_t next = 0; next < count + BLOCK; next += BLOCK) {
        HK_UNROLL
        for (size_t i = 0; i < BLOCK; i += LANES)
            if (next < count && !is_flat)
                lanes_store(packed + next + i, lanes_real_root(lanes_load(packed + next + i)));
        if (next == 0)
            continue;
        double *s = packed + next - BLOCK;
        lanes u[HORNER_WAYS], values[HORNER_WAYS];
        HK_UNROLL
        for (size_t way = 0; way < HORNER_WAYS; way++)
            u[way] = lanes_real_multiply(lanes_real_subtract(lanes_load(s + way * LANES), middle),
                                         stretch);
        horner(p->terms, p->degree, u, values);
        HK_UNROLL
        for (size_t way = 0; way < HORNER_WAYS; way++, s += LANES)
            lanes_store(s,
                        is_singular ? lanes_real_divide(values[way], lanes_load(s)) : values[way]);
    }
}

HK_INLINE lanes add_rounded(lanes sum, lanes a, lanes b)
{
    return lanes_add(sum, lanes_real_add(lanes_real_multiply(a, b), real(ROUNDER)));
}

HK_INLINE void add_pulls(const scales *s, size_t dim, bool is_singular, const others *o,
                         size_t vectors, hk_group_sums *restrict met)
{
    const lanes_mask *chosen = s->chosen;
    const double *packed = s->packed;
    const lanes start = lanes_splat((int64_t)(0 - o->count * (uint64_t)hk_bits_of(ROUNDER)));
    for (size_t vector = 0; vector < vectors; vector++) {
        lanes weight = start, pulls[3] = {start, start, start};
        for (size_t other = 0; other < o->count; other++) {
            lanes influence = lanes_expand(*chosen, lanes_load(packed));
            packed += lanes_chosen(*chosen++);
            if (is_singular)
                influence = lanes_real_multiply(influence, s->per_unit[vector]);
            else
                weight = add_rounded(weight, influence, real((double)HK_KEY_PERIOD));
            HK_UNROLL
            for (size_t axis = 0; axis < dim; axis++)
                pulls[axis] =
                    add_rounded(pulls[axis], influence, gap_to(o, other, axis, s->own[vector]));
        }
        uint64_t *to = met->count + vector * LANES;
        lanes_store(to, lanes_add(lanes_load(to), is_singular ? lanes_splat(0) : weight));
        HK_UNROLL
        for (size_t axis = 0; axis < dim; axis++) {
            to = met->sums[axis] + vector * LANES;
            lanes_store(to, lanes_add(lanes_load(to), pulls[axis]));
        }
    }
}

HK_INLINE void set_scales(scales *s, size_t dim, const hk_image *image, const hk_group *group)
{
    double per_radius2[HK_GROUP], per_unit[HK_GROUP];
    for (size_t i = 0; i < HK_GROUP; i++) {
        const double per_radius = 1 / hk_radius_in_keys(image->frame, group->radii[i]);
        per_radius2[i] = per_radius * per_radius;
        per_unit[i] = per_radius * (double)HK_KEY_PERIOD;
    }
    memcpy(s->per_radius2, per_radius2, sizeof per_radius2);
    memcpy(s->per_unit, per_unit, sizeof per_unit);
    for (size_t axis = 0; axis < dim; axis++)
        for (size_t vector = 0; vector < GROUP_VECTORS; vector++)
            s->own[vector][axis] = lanes_real_subtract(
                lanes_load(group->keys[axis] + vector * LANES), real((double)image->shift[axis]));
}

/* A piece begins just beyond the last. A singular kernel leaves out agents at one point. */
HK_INLINE void enter_piece(scales *s, const hk_image *image, const hk_group *group, size_t index)
{
    const hk_kernel *kernel = image->kernel;
    double outer2[HK_GROUP];
    for (size_t i = 0; i < HK_GROUP; i++) {
        const double reach =
            (double)hk_piece_reach(kernel, kernel->pieces + index, image->frame, group->radii[i]);
        outer2[i] = reach * reach;
    }
    for (size_t vector = 0; vector < GROUP_VECTORS; vector++) {
        const lanes last = lanes_load(outer2 + vector * LANES);
        const lanes beyond =
            lanes_add(lanes_real_add(s->outer2[vector], real(0.5)), lanes_splat(1));
        s->inner2[vector] = index ? beyond : real(kernel->is_singular);
        s->outer2[vector] = last;
    }
}

/* Inlined so that `dim` is a constant. */
HK_INLINE void weigh_runs_for(size_t dim, const hk_image *image, const int64_t *keys, size_t stride,
                              const hk_group *group, const hk_run *run, const hk_run *end,
                              hk_group_sums *restrict met)
{
    const hk_kernel *kernel = image->kernel;
    const size_t vectors = hk_ceil_div(group->count, LANES);
    sieve passed;
    scales s;
    set_sieve(&passed, dim, image, group);
    set_scales(&s, dim, image, group);
    memset(s.outer2, 0, sizeof s.outer2);
    enter_piece(&s, image, group, 0);
    for (size_t next = run->first; run < end;) {
        run = fill_sieve(&passed, dim, image, keys, stride, run, end, &next);
        for (size_t first = 0; first < passed.doubtful_count; first += OTHERS_AT_A_TIME) {
            others o;
            o.count = hk_min(OTHERS_AT_A_TIME, passed.doubtful_count - first);
            for (size_t other = 0; other < o.count; other++)
                for (size_t axis = 0; axis < dim; axis++)
                    o.keys[other][axis] = keys[axis * stride + passed.doubtful[first + other]];
            for (size_t piece = 0; piece < kernel->count; piece++) {
                if (kernel->count > 1)
                    enter_piece(&s, image, group, piece);
                const size_t count = image->limited
                                         ? pack_pairs(&s, dim, true, image, &o, vectors)
                                         : pack_pairs(&s, dim, false, image, &o, vectors);
                if (count > 0 && kernel->is_singular) {
                    find_influences(s.packed, count, kernel->pieces + piece, true);
                    add_pulls(&s, dim, true, &o, vectors, met);
                } else if (count > 0) {
                    find_influences(s.packed, count, kernel->pieces + piece, false);
                    add_pulls(&s, dim, false, &o, vectors, met);
                }
            }
        }
    }
}

static void weigh_runs(const hk_image *image, const int64_t *keys, size_t dim, size_t stride,
                       const hk_group *group, const hk_run *runs, size_t run_count,
                       hk_group_sums *met)
{
    if (dim == 2)
        weigh_runs_for(2, image, keys, stride, group, runs, runs + run_count, met);
    else
        weigh_runs_for(3, image, keys, stride, group, runs, runs + run_count, met);
}
