/* Takes the sorted agents a batch at a time, finds their windows, and sums each piece of the kernel
 * over them. See kernel_sweep.h. */
#include "kernel_sweep.h"

#include "taylor_sums.h"

/* Rounding depends on where the batches begin, so this must not depend on the number of threads. */
#define RANKS_PER_TASK (8 * HK_BATCH)

#define RADII_PER_TASK 65536

/* An agent's slot can be anywhere in its bucket, so slots are prefetched about one bucket ahead. */
#define SLOTS_AHEAD 4096

/* What all the tasks share. */
typedef struct {
    const hk_sorted_line *line;
    hk_radii radii;
    hk_scaling scaling;
    double *slots; /* by slot: each agent's own radius, until its result replaces that */
} pass;

/* Agents of consecutive ranks, and their sums so far. */
typedef struct {
    const pass *p;
    double *rows;
    size_t count;
    _Alignas(HK_CACHE_LINE) int64_t keys[HK_BATCH]; /* padded with copies of the last */
    double radii[HK_BATCH], radii_in_keys[HK_BATCH], forces[HK_BATCH], weights[HK_BATCH];
} batch;

static size_t padded_count(size_t count) { return hk_ceil_div(count, HK_MAX_LANES) * HK_MAX_LANES; }

/* Finds the first place and the end of each agent's window. The window extends to the outer edge of
 * a piece or, if `piece` is NULL, holds only the keys that equal the agent's own. Returns the first
 * agent's cutoff. */
static int64_t find_ends(const batch *b, const hk_piece *piece, int64_t ends[2][HK_BATCH])
{
    const hk_sorted_line *line = b->p->line;
    const hk_frame frame = line->sort->frame;
    const size_t count = padded_count(b->count);
    const bool rising = !piece || !b->p->radii.each;
    const int64_t cutoff = piece ? hk_piece_cutoff(line->kernel, piece, &frame, b->radii[0]) : 0;
    _Alignas(HK_CACHE_LINE) int64_t targets[2][HK_BATCH];
    line->sort->loops->window_ends(line->kernel, rising ? NULL : piece, &frame, cutoff, b->keys,
                                   b->radii, count, targets[0], targets[1]);
    /* When R is near L/2, an opposite agent must count once, by the route that does not cross the
     * seam. */
    const int64_t across = hk_frame_seam_cutoff(frame);
    for (size_t i = 0; frame.periodic && across < frame.cutoff && i < count; i++) {
        const int64_t key = b->keys[i], lowest = key - across - 1 < -1 ? key - across - 1 : -1;
        const int64_t highest = key + across < HK_KEY_PERIOD ? HK_KEY_PERIOD - 1 : key + across;
        targets[0][i] = targets[0][i] > lowest ? targets[0][i] : lowest;
        targets[1][i] = targets[1][i] < highest ? targets[1][i] : highest;
    }
    for (size_t side = 0; side < 2; side++)
        hk_line_find_all(line, targets[side], count, rising, ends[side]);
    return cutoff;
}

/* Sums a step kernel, as one plain kernel for each step, weighted by the drop in influence at its
 * outer edge. */
static void add_steps(batch *b)
{
    const hk_sorted_line *line = b->p->line;
    const hk_piece *last = line->kernel->pieces + line->kernel->count - 1;
    _Alignas(HK_CACHE_LINE) int64_t ends[2][HK_BATCH];
    for (const hk_piece *piece = line->kernel->pieces; piece <= last; piece++) {
        const double drop =
            piece->influence.terms[0] - (piece < last ? piece[1].influence.terms[0] : 0);
        find_ends(b, piece, ends);
        for (size_t i = 0; i < b->count; i++) {
            HK_PREFETCH(line->sums, ends[0][i], HK_L2);
            HK_PREFETCH(line->sums, ends[1][i], HK_L2);
        }
        for (size_t i = 0; i < b->count; i++) {
            const hk_wide lower = hk_line_sum_before(line, (size_t)ends[0][i]);
            const hk_wide upper = hk_line_sum_before(line, (size_t)ends[1][i]);
            const hk_wide own = hk_widen(b->keys[i]);
            const int64_t size = ends[1][i] - ends[0][i];
            b->forces[i] += drop * ((double)(upper.high - lower.high - size * own.high) * 0x1p32 +
                                    (double)(upper.low - lower.low - size * own.low));
            b->weights[i] += drop * (double)size;
        }
    }
}

/* Sums a polynomial kernel. Each piece applies in two windows, one on each side of the agent, which
 * lie between the previous piece's ends and its own. */
static void add_polynomials(batch *b)
{
    const hk_sorted_line *line = b->p->line;
    const hk_kernel *kernel = line->kernel;
    const hk_quantity quantity = b->p->scaling.quantity;
    const bool share_radius = !b->p->radii.each;
    _Alignas(HK_CACHE_LINE) int64_t ends[2][2][HK_BATCH];
    int64_t inner = find_ends(b, NULL, ends[0]);
    for (size_t i = 0; i < b->count; i++) {
        b->radii_in_keys[i] = hk_radius_in_keys(&line->sort->frame, b->radii[i]);
        b->weights[i] =
            kernel->at_zero / kernel->size * hk_signed_to_double(ends[0][1][i] - ends[0][0][i]);
    }
    for (size_t k = 0; k < kernel->count; k++) {
        const hk_piece *piece = kernel->pieces + k;
        int64_t (*near)[HK_BATCH] = ends[k % 2], (*far)[HK_BATCH] = ends[1 - k % 2];
        const int64_t outer = find_ends(b, piece, far);
        /* A narrow piece may end within the previous piece's allowance for ties. Its windows are
         * then empty. */
        for (size_t i = 0; k > 0 && i < b->count; i++) {
            far[0][i] = far[0][i] < near[0][i] ? far[0][i] : near[0][i];
            far[1][i] = far[1][i] > near[1][i] ? far[1][i] : near[1][i];
        }
        const hk_piece_windows sides[2] = {
            {.count = b->count,
             .keys = b->keys,
             .radii = b->radii_in_keys,
             .share_radius = share_radius,
             .firsts = far[0],
             .ends = near[0],
             .side = -1,
             .edges = {-outer, -inner},
             .rows = b->rows},
            {.count = b->count,
             .keys = b->keys,
             .radii = b->radii_in_keys,
             .share_radius = share_radius,
             .firsts = near[1],
             .ends = far[1],
             .side = 1,
             .edges = {inner, outer},
             .rows = b->rows},
        };
        for (const hk_piece_windows *side = sides; side < sides + 2; side++) {
            if (quantity != HK_WEIGHT)
                hk_add_piece_sums(line, piece, &piece->force, side->side, side, b->forces);
            if (quantity != HK_DRIFT)
                hk_add_piece_sums(line, piece, &piece->influence, 1, side, b->weights);
        }
        inner = outer > inner ? outer : inner;
    }
    for (size_t i = 0; i < b->count; i++)
        b->forces[i] *= b->radii_in_keys[i];
}

/* Computes the results of a batch that starts at rank `first`, and leaves them in `forces`. */
static void solve_batch(batch *b, size_t first)
{
    const pass *p = b->p;
    const hk_sort *sort = p->line->sort;
    const hk_kernel *kernel = p->line->kernel;
    const size_t count = b->count;
    /* The sorted keys are padded, so this may copy beyond the last. */
    memcpy(b->keys, sort->keys + first, padded_count(count) * sizeof *b->keys);
    const size_t heterogeneous = p->radii.each ? count : 0;
    const double *slots = p->slots + first;
    const int16_t *came_from = sort->came_from + first;
    for (size_t i = 0; i < heterogeneous; i++) {
        HK_PREFETCH(slots, i + SLOTS_AHEAD, HK_L2);
        b->radii[i] = (slots + i)[came_from[i]];
    }
    for (size_t i = heterogeneous; i < padded_count(count); i++)
        b->radii[i] = p->radii.longest;
    memset(b->forces, 0, count * sizeof *b->forces);
    memset(b->weights, 0, count * sizeof *b->weights);
    (kernel->is_steps ? add_steps : add_polynomials)(b);

    const hk_scaling scaling = p->scaling;
    const double size = kernel->size, own = kernel->at_zero;
    for (size_t i = 0; scaling.quantity == HK_DRIFT && i < count; i++)
        b->forces[i] = b->forces[i] * size * scaling.per_key;
    for (size_t i = 0; scaling.quantity != HK_DRIFT && i < count; i++) {
        /* Rounding must not take away an agent's weight on itself. */
        const double weight = b->weights[i] * size;
        b->forces[i] = hk_normalize(scaling, b->forces[i] * size, weight > own ? weight : own);
    }
}

/* Solves one task's ranks. Agents at the same point with the same radius all take the result of the
 * first of them, even across tasks. Otherwise rounding would separate them, in a way that depended
 * on how the sort broke their tie. */
static void solve_task(void *context, hk_task task)
{
    const pass *p = context;
    const hk_sort *sort = p->line->sort;
    const int64_t *keys = sort->keys;
    const bool shares = !p->radii.each;
    const size_t end = hk_min((task.index + 1) * RANKS_PER_TASK, sort->count);
    size_t rank = task.index * RANKS_PER_TASK;
    if (shares && rank > 0 && keys[rank - 1] == keys[rank])
        rank = hk_line_find(p->line, keys[rank]) - p->line->first_own;

    batch b;
    b.p = p;
    b.rows = p->line->rows ? p->line->rows + task.worker * HK_SERIES_SPACE : NULL;
    while (rank < end) {
        b.count = hk_min(HK_BATCH, end - rank);
        solve_batch(&b, rank);
        for (size_t i = 1; shares && i < b.count; i++)
            if (HK_UNLIKELY(b.keys[i] == b.keys[i - 1]))
                b.forces[i] = b.forces[i - 1];
        for (size_t i = 0; i < b.count; i++, rank++)
            (p->slots + rank)[sort->came_from[rank]] = b.forces[i];
        for (; shares && rank < sort->count && keys[rank] == keys[rank - 1]; rank++)
            (p->slots + rank)[sort->came_from[rank]] = b.forces[b.count - 1];
    }
}

/* Stores each agent's radius in its slot, where it can be found from its rank. */
static void scatter_radii(void *context, hk_task task)
{
    const pass p = *(pass *)context;
    const hk_sort *sort = p.line->sort;
    const uint32_t *slots = sort->partitioned ? sort->slots : NULL;
    const size_t end = hk_min((task.index + 1) * RADII_PER_TASK, sort->count);
    for (size_t agent = task.index * RADII_PER_TASK; agent < end; agent++) {
        const size_t slot = slots ? slots[agent] : agent;
        p.slots[slot] = hk_radius_of(p.radii, agent);
        HK_PREFETCH(p.slots + HK_PREFETCH_LEAD, slot, HK_L1);
    }
}

hk_status hk_kernel_sweep_run(hk_sorted_line *line, hk_radii radii, hk_scaling scaling,
                              double *results, hk_pool *pool)
{
    const size_t count = line->sort->count;
    pass p = {line, radii, scaling, results};
    HK_TRY(hk_line_build(line, pool));
    if (radii.each)
        HK_TRY(hk_pool_run(pool, hk_ceil_div(count, RADII_PER_TASK), scatter_radii, &p));
    return hk_pool_run(pool, hk_ceil_div(count, RANKS_PER_TASK), solve_task, &p);
}
