/* Distance tests. Keys are whole numbers held as doubles, so a gap is exact, and its square is
 * rounded the same way from either end. */

/* Vectors of agents that share each pass over the runs, as far as the registers allow. */
#define TILE_WAYS (LANES >= 8 ? 2 : 1)

typedef struct {
    lanes own[3], sums[3], count;
} tile_lanes;

HK_INLINE void test_pair(size_t dim, bool limited, const hk_image *image, const lanes *key,
                         tile_lanes *t)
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
    t->count = lanes_add_where(near, t->count, lanes_splat(1));
    HK_UNROLL
    for (size_t axis = 0; axis < dim; axis++)
        t->sums[axis] = lanes_add_where(near, t->sums[axis], key[axis]);
}

/* Inlined so that `dim` and `limited` are constants. */
HK_INLINE void test_runs_for(size_t dim, bool limited, const hk_image *image, const int64_t *keys,
                             size_t stride, hk_run agents, const hk_run *runs, size_t run_count,
                             hk_tile_sums *restrict met)
{
    for (size_t i = 0; i < agents.end - agents.first; i += TILE_WAYS * LANES) {
        tile_lanes ways[TILE_WAYS];
        HK_UNROLL
        for (size_t way = 0; way < TILE_WAYS; way++) {
            ways[way].count = lanes_splat(0);
            HK_UNROLL
            for (size_t axis = 0; axis < dim; axis++) {
                lanes own = lanes_load(keys + axis * stride + agents.first + i + way * LANES);
                lanes shift = lanes_splat(hk_bits_of((double)image->shift[axis]));
                ways[way].own[axis] = lanes_real_subtract(own, shift);
                ways[way].sums[axis] = lanes_splat(0);
            }
        }
        for (const hk_run *run = runs; run < runs + run_count; run++)
            for (size_t other = run->first; other < run->end; other++) {
                lanes key[3];
                HK_UNROLL
                for (size_t axis = 0; axis < dim; axis++)
                    key[axis] = lanes_splat(keys[axis * stride + other]);
                HK_UNROLL
                for (size_t way = 0; way < TILE_WAYS; way++)
                    test_pair(dim, limited, image, key, &ways[way]);
            }
        HK_UNROLL
        for (size_t way = 0; way < TILE_WAYS; way++) {
            lanes_store(met->count + i + way * LANES, ways[way].count);
            HK_UNROLL
            for (size_t axis = 0; axis < dim; axis++)
                lanes_store(met->sums[axis] + i + way * LANES, ways[way].sums[axis]);
        }
    }
}

static void test_runs(const hk_image *image, const int64_t *keys, size_t dim, size_t stride,
                      hk_run agents, const hk_run *runs, size_t run_count, hk_tile_sums *met)
{
    HK_UNROLL
    for (size_t known = 2; known <= 3; known++) {
        if (dim == known && image->limited)
            test_runs_for(known, true, image, keys, stride, agents, runs, run_count, met);
        else if (dim == known)
            test_runs_for(known, false, image, keys, stride, agents, runs, run_count, met);
    }
}

/* The gap to the nearest image; opposite agents meet without crossing the seam. */
HK_INLINE double nearest_gap(int64_t key, int64_t own, double half_way)
{
    double gap = hk_double_of((uint64_t)key) - hk_double_of((uint64_t)own);
    gap = gap > half_way ? gap - (double)HK_KEY_PERIOD : gap;
    return gap < -half_way ? gap + (double)HK_KEY_PERIOD : gap;
}

static uint64_t all_pairs(const hk_frame *frame, const int64_t *keys, size_t dim, size_t stride,
                          size_t count, size_t agent, double *pulls)
{
    const double reach = (double)frame->reach;
    const double half_way = frame->periodic ? fmax(reach, (double)HK_KEY_PERIOD / 2) : INFINITY;
    uint64_t neighbours = 0;
    memset(pulls, 0, dim * sizeof *pulls);
    for (size_t first = 0; first < count; first += HK_BATCH) {
        _Alignas(HK_CACHE_LINE) double distance2[HK_BATCH] = {0};
        size_t batch = hk_min(HK_BATCH, count - first);
        for (const int64_t *axis = keys; axis < keys + dim * stride; axis += stride)
            for (size_t j = 0; j < batch; j++) {
                double gap = nearest_gap(axis[first + j], axis[agent], half_way);
                distance2[j] += gap * gap;
            }
        uint64_t found = 0;
        for (size_t j = 0; j < batch; j++)
            found += distance2[j] <= reach * reach;
        neighbours += found;

        for (size_t axis = 0; found && axis < dim; axis++) {
            const int64_t *along = keys + axis * stride;
            int64_t pull = 0;
            for (size_t j = 0; j < batch; j++) {
                double gap = nearest_gap(along[first + j], along[agent], half_way);
                gap = distance2[j] <= reach * reach ? gap : 0;
                pull += hk_bits_of(gap + 0x1.8p52) - hk_bits_of(0x1.8p52);
            }
            pulls[axis] += (double)pull;
        }
    }
    return neighbours;
}
