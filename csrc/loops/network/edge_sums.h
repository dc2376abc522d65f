/* The drift on a network: each node's sum over its own edges, one node to a lane. slices.h
 * describes the layout. */

#define SLICE_VECTORS (HK_SLICE / LANES)

/* A hint for HK_PREFETCH, so that the stream of edges does not push positions out of the cache. */
#define READ_ONCE 0

/* Below this fraction of the radius, two agents count as coincident under a singular kernel. */
#define COINCIDENT 1e-100

HK_INLINE lanes zero_unless(lanes_mask where, lanes a)
{
    return lanes_add_where(where, lanes_splat(0), a);
}

HK_INLINE lanes magnitude_of(lanes a) { return lanes_and(a, lanes_splat(INT64_MAX)); }

/* How a gap is taken the short way round the domain. Rounding is quicker and gives the same bits,
 * but needs L to be a power of two, and gaps near L/2 to be out of range. */
typedef enum { NO_WRAP, WRAP, WRAP_BY_ROUNDING } wrapping;

HK_INLINE lanes shortest_gap(wrapping wrap, lanes gap, lanes half_way, lanes length)
{
    if (wrap == NO_WRAP)
        return gap;
    if (wrap == WRAP_BY_ROUNDING) {
        const lanes big = lanes_real_multiply(real(0x1.8p52), length);
        return lanes_real_subtract(gap, lanes_real_subtract(lanes_real_add(gap, big), big));
    }
    const lanes size = magnitude_of(gap), lap = lanes_xor(lanes_xor(gap, size), length);
    return lanes_real_subtract(gap, zero_unless(lanes_real_at_most(half_way, size), lap));
}

/* Returns the kernel's influence, divided by its size, in the lanes that are `left`, and zero in
 * the others. The pieces and their ties are those of radicals.c. */
HK_INLINE lanes influence_at(const hk_kernel *kernel, lanes_mask left, lanes distance, lanes radius,
                             lanes allowance)
{
    const lanes s =
        zero_unless(lanes_real_at_most(real(DBL_MIN), radius), lanes_real_divide(distance, radius));
    lanes found = lanes_splat(0);
    for (size_t k = 0; k < kernel->count && lanes_popcount(left) > 0; k++) {
        const hk_piece *piece = kernel->pieces + k;
        const hk_polynomial *p = kernel->is_singular ? &piece->force : &piece->influence;
        lanes end = lanes_real_multiply(real(piece->high), radius);
        lanes_mask within = left & lanes_real_at_most(distance, lanes_real_add(end, allowance));
        if (p->degree > 0) {
            end = lanes_real_multiply(real(piece->high + (piece->high - piece->low) * 0x1p-10),
                                      radius);
            within &= lanes_real_at_most(distance, end);
        }
        if (lanes_popcount(within) == 0)
            continue;
        const lanes u =
            lanes_real_multiply(lanes_real_subtract(s, real((piece->low + piece->high) / 2)),
                                real(2 / (piece->high - piece->low)));
        lanes value = real(p->terms[p->degree]);
        for (size_t n = p->degree; n > 0; n--)
            value = lanes_real_add(lanes_real_multiply(value, u), real(p->terms[n - 1]));
        found = lanes_add_where(within, found, value);
        left ^= within;
    }
    if (!kernel->is_singular)
        return found;
    return zero_unless(lanes_real_at_most(real(COINCIDENT), s), lanes_real_divide(found, s));
}

/* The sums of each lane of a slice, before normalization. */
typedef struct {
    _Alignas(HK_CACHE_LINE) double forces[3][HK_SLICE];
    double strengths[HK_SLICE]; /* the total weight of the edges, whether in range or not */
    double weights[HK_SLICE];   /* of the neighbours within range; only for local normalization */
} slice_sums;

/* Sums the edges of one slice. It is inlined so that the first three arguments are compile-time
 * constants. `is_plain` means no weights, no kernel and global normalization. */
HK_INLINE void sum_slice(size_t dim, wrapping wrap, bool is_plain, const hk_edge_sums *job,
                         const hk_slice *slice, slice_sums *sums)
{
    const lanes half_way = real(hk_half_way(&job->rule)), length = real(job->rule.model.length);
    lanes own[SLICE_VECTORS][3], forces[SLICE_VECTORS][3], weights[SLICE_VECTORS];
    lanes radii[SLICE_VECTORS], allowances[SLICE_VECTORS], cutoffs[SLICE_VECTORS];
    HK_UNROLL
    for (size_t v = 0; v < SLICE_VECTORS; v++) {
        const uint32_t *nodes = slice->nodes + v * LANES;
        lanes magnitude = lanes_splat(0);
        HK_UNROLL
        for (size_t axis = 0; axis < dim; axis++) {
            own[v][axis] = lanes_gather(job->x + axis, nodes, dim);
            magnitude = lanes_real_add(magnitude, magnitude_of(own[v][axis]));
            forces[v][axis] = lanes_splat(0);
        }
        weights[v] = lanes_splat(0);
        radii[v] = job->radii ? lanes_gather(job->radii, nodes, 1) : real(job->rule.model.radius);
        allowances[v] = real(hk_link_allowance(&job->rule, 0, 0));
        if (wrap == NO_WRAP && job->rule.model.boundary == HK_OPEN) {
            double each[LANES], radius[LANES];
            lanes_store(each, magnitude);
            lanes_store(radius, radii[v]);
            HK_NO_UNROLL
            for (size_t lane = 0; lane < LANES; lane++)
                each[lane] = hk_link_allowance(&job->rule, radius[lane], each[lane]);
            allowances[v] = lanes_load(each);
        }
        cutoffs[v] = lanes_real_add(radii[v], allowances[v]);
        if (dim > 1)
            cutoffs[v] = lanes_real_multiply(cutoffs[v], cutoffs[v]);
    }

    const uint32_t *neighbours = job->neighbours + slice->first;
    for (size_t column = 0; column < slice->columns; column++, neighbours += HK_SLICE) {
        if (job->prefetches) {
            HK_PREFETCH(neighbours, 6 * HK_EDGES_AHEAD, READ_ONCE);
            HK_UNROLL
            for (size_t lane = 0; lane < HK_SLICE; lane++)
                HK_PREFETCH(job->x, dim * neighbours[HK_EDGES_AHEAD + lane], HK_L1);
        }
        HK_UNROLL
        for (size_t v = 0; v < SLICE_VECTORS; v++) {
            lanes gaps[3], measure = lanes_splat(0); /* the distance; above 1-D, its square */
            HK_UNROLL
            for (size_t axis = 0; axis < dim; axis++) {
                const lanes other = lanes_gather(job->x + axis, neighbours + v * LANES, dim);
                const lanes direct = lanes_real_subtract(other, own[v][axis]);
                gaps[axis] = shortest_gap(wrap, direct, half_way, length);
                measure =
                    dim == 1 ? magnitude_of(gaps[0])
                             : lanes_real_add(measure, lanes_real_multiply(gaps[axis], gaps[axis]));
            }
            lanes_mask near = lanes_real_at_most(measure, cutoffs[v]);
            lanes weight = real(1);
            if (!is_plain) {
                /* Padding has an edge weight of 0. Without weights, a strength is a degree. */
                if (job->edge_weights)
                    weight = lanes_load(job->edge_weights + slice->first + column * HK_SLICE +
                                        v * LANES);
                else
                    near &= lanes_real_at_most(real(hk_unsigned_to_double(column + 1)),
                                               lanes_load(sums->strengths + v * LANES));
                if (job->kernel) {
                    const lanes distance = dim == 1 ? measure : lanes_real_sqrt(measure);
                    weight = lanes_real_multiply(
                        weight, influence_at(job->kernel, near, distance, radii[v], allowances[v]));
                }
                weights[v] = lanes_real_add(weights[v], zero_unless(near, weight));
            }
            HK_UNROLL
            for (size_t axis = 0; axis < dim; axis++) {
                const lanes pull = is_plain ? gaps[axis] : lanes_real_multiply(weight, gaps[axis]);
                forces[v][axis] = lanes_real_add(forces[v][axis], zero_unless(near, pull));
            }
        }
    }
    HK_UNROLL
    for (size_t v = 0; v < SLICE_VECTORS; v++) {
        HK_UNROLL
        for (size_t axis = 0; axis < dim; axis++)
            lanes_store(sums->forces[axis] + v * LANES, forces[v][axis]);
        lanes_store(sums->weights + v * LANES, weights[v]);
    }
}

/* Gives every lane the total of all the lanes. */
static void share_total(double *values)
{
    double total = 0;
    for (size_t lane = 0; lane < HK_SLICE; lane++)
        total += values[lane];
    for (size_t lane = 0; lane < HK_SLICE; lane++)
        values[lane] = total;
}

/* Normalizes a slice's sums, and stores them in the agents' own order. */
HK_INLINE void store_slice(size_t dim, bool is_plain, const hk_edge_sums *job,
                           const hk_slice *slice, slice_sums *sums)
{
    if (HK_UNLIKELY(slice->is_hub)) {
        for (size_t axis = 0; axis < dim; axis++)
            share_total(sums->forces[axis]);
        share_total(sums->weights);
        share_total(sums->strengths);
    }
    const lanes size = real(job->kernel ? job->kernel->size : 1);
    const lanes own_weight = real(job->kernel ? job->kernel->at_zero : 1);
    HK_UNROLL
    for (size_t at = 0; at < HK_SLICE; at += LANES) {
        lanes divisor = lanes_real_add(real(1), lanes_load(sums->strengths + at));
        if (!is_plain && job->is_local) {
            const lanes local = lanes_real_add(
                own_weight, lanes_real_multiply(size, lanes_load(sums->weights + at)));
            if (job->local_divisors)
                lanes_store(sums->weights + at, lanes_real_divide(local, divisor));
            else
                divisor = local;
        }
        HK_UNROLL
        for (size_t axis = 0; axis < dim; axis++) {
            const lanes drift = lanes_real_divide(lanes_load(sums->forces[axis] + at), divisor);
            lanes_store(sums->forces[axis] + at,
                        is_plain ? drift : lanes_real_multiply(size, drift));
        }
    }
    HK_UNROLL
    for (size_t lane = 0; lane < HK_SLICE; lane++) {
        HK_UNROLL
        for (size_t axis = 0; axis < dim; axis++)
            job->drift[slice->nodes[lane] * dim + axis] = sums->forces[axis][lane];
        if (!is_plain && job->local_divisors)
            job->local_divisors[slice->nodes[lane]] = sums->weights[lane];
    }
}

HK_INLINE void sum_slices(size_t dim, wrapping wrap, bool is_plain, const hk_edge_sums *shared,
                          hk_range slices)
{
    const hk_edge_sums job = *shared; /* a copy, which the stores cannot be thought to change */
    for (size_t k = slices.first; k < slices.end; k++) {
        if (job.prefetches) { /* a window's own nodes come in no order that the CPU could foresee */
            HK_PREFETCH(job.slices, k + 8, READ_ONCE);
            for (size_t line = 0; line < dim; line++) {
                HK_PREFETCH(job.x, job.slices[k].upcoming * dim + 8 * line, HK_L2);
                HK_PREFETCH(job.drift, job.slices[k].upcoming * dim + 8 * line, HK_L2);
            }
        }
        slice_sums sums;
        if (!is_plain && job.strengths) {
            memcpy(sums.strengths, job.strengths + k * HK_SLICE, sizeof sums.strengths);
        } else {
            HK_NO_UNROLL
            for (size_t lane = 0; lane < HK_SLICE; lane++)
                sums.strengths[lane] = (int32_t)job.slices[k].columns - job.slices[k].padding[lane];
        }
        sum_slice(dim, wrap, is_plain, &job, job.slices + k, &sums);
        store_slice(dim, is_plain, &job, job.slices + k, &sums);
    }
}

/* Makes the loop for one case. Each is a function of its own, so that it has all the registers. */
#define SLICE_LOOP(name, dim, wrap, is_plain)                       \
    HK_NOINLINE void name(const hk_edge_sums *job, hk_range slices) \
    {                                                               \
        sum_slices(dim, wrap, is_plain, job, slices);               \
    }

#define SLICE_LOOPS(name, wrap, is_plain)   \
    SLICE_LOOP(name##_1, 1, wrap, is_plain) \
    SLICE_LOOP(name##_2, 2, wrap, is_plain) \
    SLICE_LOOP(name##_3, 3, wrap, is_plain) \
    static slice_loop *const name[3] = {name##_1, name##_2, name##_3};

typedef void slice_loop(const hk_edge_sums *job, hk_range slices);

SLICE_LOOPS(general_loops, NO_WRAP, false)
SLICE_LOOPS(general_periodic_loops, WRAP, false)
SLICE_LOOPS(plain_loops, NO_WRAP, true)
SLICE_LOOPS(plain_periodic_loops, WRAP, true)
SLICE_LOOPS(plain_rounding_loops, WRAP_BY_ROUNDING, true)

static void sum_edges(const hk_edge_sums *job, hk_range slices)
{
    const hk_model *model = &job->rule.model;
    const bool is_periodic = model->boundary == HK_PERIODIC;
    const bool is_power_of_two = (uint64_t)hk_bits_of(model->length) << 12 == 0;
    const bool can_round = is_power_of_two && !job->radii && model->radius < 0.49 * model->length;
    slice_loop *const *by_dim = is_periodic ? general_periodic_loops : general_loops;
    if (!job->edge_weights && !job->kernel && !job->is_local)
        by_dim = !is_periodic ? plain_loops
                 : can_round  ? plain_rounding_loops
                              : plain_periodic_loops;
    by_dim[model->dim - 1](job, slices);
}
