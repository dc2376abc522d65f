/* Builds and queries the line of sorted keys, its prefix sums and its tree of moments. See
 * sorted_line.h. */
#include "sorted_line.h"

#define PLACES_PER_BIN 2
#define LEAF 128
#define NODES_PER_TASK 128
#define SENTINELS (2 * HK_MAX_LANES)

static size_t chunk_count(size_t places) { return places / HK_CHUNK + 1; }

void hk_line_init(hk_sorted_line *line, const hk_sort *sort, const hk_kernel *kernel,
                  bool heterogeneous, bool periodic, size_t capacity, hk_arena *arena)
{
    const size_t places = capacity << periodic; /* ghosts may double the count */
    *line = (hk_sorted_line){.sort = sort, .kernel = kernel};
    line->keys = hk_arena_take(arena, places + SENTINELS, sizeof(int64_t));
    if (heterogeneous)
        line->bin_starts = hk_arena_take(arena, places / PLACES_PER_BIN + 2, sizeof(uint32_t));
    if (kernel->is_steps) {
        line->sums = hk_arena_take(arena, places + 1, sizeof(int64_t));
        line->chunk_sums = hk_arena_take(arena, chunk_count(places) + 1, sizeof(hk_wide));
        return;
    }
    for (size_t k = 0; k < kernel->count; k++)
        line->degree = hk_max(line->degree, kernel->pieces[k].force.degree);
    for (size_t n = 0; n <= line->degree; n++)
        line->per_factorial[n] = n ? line->per_factorial[n - 1] / (double)n : 1;
    line->moments = hk_arena_take(arena, 2 * (places / LEAF) * (line->degree + 1), sizeof(double));
    if (!heterogeneous)
        line->rows = hk_arena_take(arena, sort->threads * HK_SERIES_SPACE, sizeof(double));
}

static size_t find(const int64_t *keys, size_t count, int64_t key)
{
    size_t rank = 0;
    for (size_t left = count; left > 1; left -= left / 2)
        rank = hk_keys_step(keys, rank, left / 2, key);
    return rank + (keys[rank] <= key);
}

size_t hk_line_find(const hk_sorted_line *line, int64_t key)
{
    return find(line->keys, line->count, key);
}

static hk_range chunk_of(const hk_sorted_line *line, hk_task task)
{
    return (hk_range){task.index * HK_CHUNK, hk_min((task.index + 1) * HK_CHUNK, line->count)};
}

/* Copies one chunk of keys into the line and, for a step kernel, computes its prefix sums. */
static void copy_chunk(void *context, hk_task task)
{
    const hk_sorted_line *line = context;
    const hk_periodic_keys circle = {line->sort->keys, line->sort->count, HK_KEY_PERIOD};
    const hk_range chunk = chunk_of(line, task);
    for (size_t place = chunk.first; place < chunk.end;) {
        const int64_t rank = (int64_t)(place - line->first_own), lap = hk_lap_of(&circle, rank);
        const size_t first = (size_t)(rank - lap * (int64_t)circle.count);
        const size_t count = hk_min(chunk.end - place, circle.count - first);
        int64_t *restrict to = line->keys + place;
        for (size_t i = 0; i < count; i++)
            to[i] = circle.keys[first + i] + lap * HK_KEY_PERIOD;
        place += count;
    }
    if (!line->sums)
        return;
    int64_t sum = 0, *restrict sums = line->sums;
    HK_UNROLL_SOME
    for (size_t place = chunk.first; place < chunk.end;) {
        sums[place] = sum;
        sum += line->keys[place++];
    }
    if (chunk.end < chunk.first + HK_CHUNK)
        sums[chunk.end] = sum;
    line->chunk_sums[task.index + 1] = hk_widen(sum);
}

/* Fills in `bin_starts` for one chunk. The chunk is responsible for the bins after that of the
 * previous chunk's last key, up to the bin of its own last key. */
static void index_chunk(void *context, hk_task task)
{
    const hk_sorted_line *line = context;
    const hk_range chunk = chunk_of(line, task);
    const int64_t *keys = line->keys;
    if (chunk.first == chunk.end)
        return;
    const hk_bins bins = line->bins;
    const size_t first = chunk.first ? hk_bin_of(&bins, keys[chunk.first - 1]) + 1 : 0;
    const size_t last = hk_bin_of(&bins, keys[chunk.end - 1]);
    uint32_t *starts = line->bin_starts, next = UINT32_MAX;
    memset(starts + first, 0xFF, (last + 1 - first) * sizeof *starts);
    for (size_t place = chunk.end; place-- > chunk.first;) {
        const size_t bin = hk_bin_of(&bins, keys[place]);
        if (bin < first)
            break;
        starts[bin] = (uint32_t)place;
    }
    /* An empty bin starts where the next one does. */
    for (size_t bin = last + 1; bin-- > first;) {
        next = starts[bin] < next ? starts[bin] : next;
        starts[bin] = next;
    }
}

void hk_line_find_all(const hk_sorted_line *given, const int64_t *keys, size_t count, bool rising,
                      int64_t *places)
{
    const hk_sorted_line line = *given;
    if (rising) {
        line.sort->loops->rank_rising(line.keys, hk_line_find(&line, keys[0]), keys, count, places);
        return;
    }
    line.sort->loops->rank_scattered(line.keys, &line.bins, line.bin_starts, keys, count, places);
}

/* Returns the map that scales a node's keys to run from -1 to 1. */
static hk_affine_map map_of_node(const hk_sorted_line *line, size_t first, size_t size)
{
    const double span = (double)(line->keys[first + size - 1] - line->keys[first]);
    return (hk_affine_map){line->keys[first], span > 0 ? 2 / span : 0, span > 0};
}

/* Adds to `sums` the moments of the node that covers `size` places from `first`, converted to the
 * variable of `map` by the binomial theorem. The mapped keys must stay near [-1, 1], so that
 * nothing cancels. */
static void add_node(const hk_sorted_line *line, const double *node, size_t first, size_t size,
                     hk_affine_map map, size_t degree, double *sums)
{
    const double ratio = (double)(line->keys[first + size - 1] - line->keys[first]) / 2 * map.scale;
    const double middle = (double)(line->keys[first] - map.origin) * map.scale - map.offset + ratio;
    /* Once each power is divided by its factorial, the binomial sums are a convolution. */
    double shifts[HK_MAX_TERMS + HK_NODE_BLOCK] = {0}, moved[HK_NODE_BLOCK];
    double stretched = 1, shifted = 1;
    hk_convolution_term terms[HK_MAX_TERMS];
    for (size_t n = 0; n <= degree; n++) {
        shifts[HK_MAX_TERMS + n] = shifted * line->per_factorial[n];
        terms[n] = (hk_convolution_term){shifts + HK_MAX_TERMS - n,
                                         node[n] * stretched * line->per_factorial[n]};
        stretched = stretched > 1e-100 ? stretched * ratio : 0;
        shifted = fabs(shifted) > 1e-100 ? shifted * middle : 0;
    }
    line->sort->loops->convolve(terms, degree + 1, (hk_range){0, degree + 1}, moved);
    for (size_t n = 1; n <= degree; n++)
        sums[n] += moved[n] / line->per_factorial[n];
}

/* One level of the tree. */
typedef struct {
    const hk_sorted_line *line;
    size_t size; /* of each node, in places */
    double *nodes;
} level;

/* Computes the moments of some nodes of a level: from the keys for a leaf, and otherwise from the
 * node's two children. */
static void fill_nodes(void *context, hk_task task)
{
    const level *l = context;
    const hk_sorted_line *line = l->line;
    const size_t size = l->size, degree = line->degree, terms = degree + 1;
    const size_t end = hk_min((task.index + 1) * NODES_PER_TASK, line->count / size);
    for (size_t node = task.index * NODES_PER_TASK; node < end; node++) {
        const hk_affine_map map = map_of_node(line, node * size, size);
        double *sums = memset(l->nodes + node * terms, 0, terms * sizeof(double));
        sums[0] = (double)size;
        if (size == LEAF)
            line->sort->loops->add_powers(line->keys + node * size, size, map.origin, map.scale,
                                          map.offset, degree, sums);
        for (size_t child = 2 * node; size > LEAF && child < 2 * node + 2; child++)
            add_node(line, l->nodes - (line->count / (size / 2) - child) * terms, child * size / 2,
                     size / 2, map, degree, sums);
    }
}

void hk_line_moments(const hk_sorted_line *line, hk_range window, hk_affine_map map, size_t degree,
                     double *sums)
{
    size_t first = hk_ceil_div(window.first, LEAF), end = window.end / LEAF;
    const hk_range ends[2] = {{window.first, first < end ? first * LEAF : window.end},
                              {first < end ? end * LEAF : window.end, window.end}};
    memset(sums, 0, (degree + 1) * sizeof *sums);
    sums[0] = (double)(window.end - window.first);
    for (const hk_range *part = ends; part < ends + 2; part++)
        if (part->first < part->end)
            line->sort->loops->add_powers(line->keys + part->first, part->end - part->first,
                                          map.origin, map.scale, map.offset, degree, sums);
    const size_t terms = line->degree + 1;
    const double *nodes = line->moments;
    for (size_t size = LEAF; first < end; nodes += line->count / size * terms, size *= 2) {
        if (first % 2)
            add_node(line, nodes + first * terms, first * size, size, map, degree, sums);
        if (end % 2)
            add_node(line, nodes + (end - 1) * terms, (end - 1) * size, size, map, degree, sums);
        first = (first + 1) / 2;
        end /= 2;
    }
}

static void choose_bins(hk_sorted_line *line)
{
    hk_bins *bins = &line->bins;
    *bins = (hk_bins){line->keys[0], line->keys[line->count - 1], 0};
    while (hk_bin_of(bins, bins->greatest) > line->count / PLACES_PER_BIN)
        bins->bits++;
    line->bin_starts[hk_bin_of(bins, bins->greatest) + 1] = (uint32_t)line->count;
}

hk_status hk_line_build(hk_sorted_line *line, hk_pool *pool)
{
    const hk_sort *sort = line->sort;
    /* No key needs a ghost at both ends, because the cutoff across the seam is less than half the
     * period. */
    const int64_t seen = sort->frame.periodic ? hk_frame_seam_cutoff(sort->frame) : -HK_KEY_PERIOD;
    line->first_own = sort->count - find(sort->keys, sort->count, HK_KEY_PERIOD - seen - 1);
    line->count = line->first_own + sort->count + find(sort->keys, sort->count, seen - 1);
    for (size_t i = 0; i < SENTINELS; i++)
        line->keys[line->count + i] = HK_SENTINEL_KEY;

    const size_t chunks = chunk_count(line->count);
    HK_TRY(hk_pool_run(pool, chunks, copy_chunk, line));
    for (size_t chunk = 0; line->sums && chunk < chunks; chunk++)
        line->chunk_sums[chunk] =
            chunk ? hk_wide_add(line->chunk_sums[chunk - 1], line->chunk_sums[chunk]) : hk_widen(0);
    if (line->bin_starts) {
        choose_bins(line);
        HK_TRY(hk_pool_run(pool, chunks, index_chunk, line));
    }
    level l = {line, LEAF, line->moments};
    for (size_t nodes; line->moments && (nodes = line->count / l.size) > 0; l.size *= 2) {
        HK_TRY(hk_pool_run(pool, hk_ceil_div(nodes, NODES_PER_TASK), fill_nodes, &l));
        l.nodes += nodes * (line->degree + 1);
    }
    return HK_OK;
}
