#include "sort.h"

/* Small blocks sort faster, but each is a stream of writes that needs a place in the cache and
 * the TLB. At the largest mean size, one block in ten million overflows and the deal is redone. */
#define SMALLEST_MEAN_BLOCK 1536
#define LARGEST_MEAN_BLOCK 6144
#define PREFERRED_BLOCKS 64
#define AGENTS_PER_SAMPLE 256
#define CELLS_PER_BLOCK 16

#define BLOCKS_PER_TASK 8

/* Stripes stay short enough to hear an interrupt, and few enough that the cursors are small. */
#define STRIPE_LENGTH ((size_t)1 << 21)

static size_t most_blocks(size_t count)
{
    /* Each quantile gives up to two splitters. */
    return 2 * (count / SMALLEST_MEAN_BLOCK + 1);
}

/* A cache line between the stripes' cursors keeps threads from contending for one. */
static size_t cursor_stride(size_t blocks) { return blocks + HK_CACHE_LINE / sizeof(uint32_t); }

static size_t stripes_for(size_t count, size_t threads)
{
    size_t turns = hk_ceil_div(count, threads * STRIPE_LENGTH);
    return threads * hk_min(turns, HK_MAX_THREADS / threads);
}

void hk_sort_init(hk_sort *sort, const hk_kernels *kernels, size_t capacity, size_t threads,
                  hk_arena *arena)
{
    size_t blocks = most_blocks(capacity);
    sort->kernels = kernels;
    sort->threads = threads;
    sort->keys = hk_arena_take(arena, capacity + HK_SENTINELS, sizeof(int64_t));
    sort->came_from = hk_arena_take(arena, capacity, sizeof(int16_t));
    sort->slots = hk_arena_take(arena, capacity, sizeof(uint32_t));
    sort->splitters.keys = hk_arena_take(arena, 2 * blocks, sizeof(int64_t));
    sort->splitters.first_block =
        hk_arena_take(arena, CELLS_PER_BLOCK * blocks + 1, sizeof(uint32_t));
    size_t sorted_at_once = capacity <= HK_MAX_TRACKED
                                ? capacity
                                : hk_max(threads * HK_MAX_TRACKED, capacity / AGENTS_PER_SAMPLE);
    sort->scratch = hk_arena_take(arena, sorted_at_once + HK_SORT_PADDING, sizeof(int64_t));
    sort->cursors = hk_arena_take(arena, stripes_for(capacity, threads) * cursor_stride(blocks),
                                  sizeof(uint32_t));
    sort->block_starts = hk_arena_take(arena, blocks + 1, sizeof(uint32_t));
}

/* Sorts one key from each run of agents into the front of sort->keys. The picks are irregular so
 * that a pattern in the agents' order cannot bias them; they affect speed, never the result. */
static size_t draw_sample(hk_sort *sort, uint64_t *state)
{
    size_t size = sort->count / AGENTS_PER_SAMPLE;
    for (size_t i = 0; i < size; i++) {
        *state = *state * 6364136223846793005u + 1442695040888963407u; /* Knuth's MMIX */
        size_t agent = i * AGENTS_PER_SAMPLE + (size_t)((*state >> 32) * AGENTS_PER_SAMPLE >> 32);
        sort->keys[i] = hk_frame_key(sort->frame, sort->x[agent]);
    }
    sort->kernels->sort_keys(sort->keys, size, sort->scratch, NULL);
    return size;
}

static void choose_splitters(hk_splitters *splitters, const int64_t *sample, size_t size)
{
    size_t mean_block = SMALLEST_MEAN_BLOCK;
    while (mean_block < LARGEST_MEAN_BLOCK &&
           size * AGENTS_PER_SAMPLE > mean_block * PREFERRED_BLOCKS)
        mean_block *= 2;
    size_t blocks = hk_ceil_div(size * AGENTS_PER_SAMPLE, mean_block), count = 0;
    for (size_t block = 1; block < blocks; block++) {
        size_t at = block * size / blocks;
        int64_t key = sample[at];
        if (count == 0 || splitters->keys[count - 1] < key)
            splitters->keys[count++] = key;
        /* A key that many agents share gets a block to itself, which may be of any size. */
        bool shared = sample[at - 1] == key || sample[at + 1] == key;
        if (shared && splitters->keys[count - 1] == key)
            splitters->keys[count++] = key + 1;
    }
    splitters->count = count;
    for (size_t i = count; i < 2 * count; i++)
        splitters->keys[i] = HK_KEY_SENTINEL;
}

static void index_splitters(hk_splitters *splitters, bool may_round)
{
    const int64_t *keys = splitters->keys;
    uint64_t span = (uint64_t)(keys[splitters->count - 1] - keys[0]);
    unsigned bits = 0;
    while (span >> bits >= CELLS_PER_BLOCK * splitters->count)
        bits++;

    size_t below = 0, fullest = 0;
    for (uint64_t cell = 0; cell <= (span >> bits) + 1; cell++) {
        size_t first = below;
        while (keys[below] - keys[0] < (int64_t)((cell + 1) << bits))
            below++;
        splitters->first_block[cell] = (uint32_t)first;
        fullest = hk_max(fullest, below - first);
    }
    splitters->cells = (hk_bins){keys[0], keys[0] + (int64_t)span + ((int64_t)1 << bits), bits};
    for (splitters->first_step = 1; 2 * splitters->first_step <= fullest;)
        splitters->first_step *= 2;
    /* With the splitters this far apart, the table alone cuts the blocks evenly enough. */
    if (may_round && fullest == 1 && bits > 0)
        splitters->first_step = 0;
}

static bool block_has_one_key(const hk_splitters *splitters, size_t block)
{
    return splitters->first_step > 0 && block > 0 &&
           splitters->keys[block] == splitters->keys[block - 1] + 1;
}

static size_t stripe_start(const hk_sort *sort, size_t stripe)
{
    return hk_min(stripe * hk_ceil_div(sort->count, sort->stripes), sort->count);
}

static uint32_t *stripe_cursors(const hk_sort *sort, size_t stripe)
{
    return sort->cursors + stripe * cursor_stride(sort->splitters.count + 1);
}

/* Leaves each agent's block in sort->slots, and the blocks' sizes in the cursors. */
static void count_stripe(void *context, hk_task task)
{
    const hk_sort *sort = context;
    const size_t stripe = task.index;
    _Alignas(HK_CACHE_LINE) int64_t keys[HK_BATCH], cells[HK_BATCH];
    const hk_splitters splitters = sort->splitters;
    uint32_t *sizes = stripe_cursors(sort, stripe);
    memset(sizes, 0, (sort->splitters.count + 1) * sizeof *sizes);

    size_t end = stripe_start(sort, stripe + 1);
    for (size_t first = stripe_start(sort, stripe); first < end; first += HK_BATCH) {
        size_t count = hk_min(HK_BATCH, end - first);
        uint32_t *slots = sort->slots + first;
        const double *next_x = sort->x + first + count;
        sort->kernels->make_keys(&sort->frame, sort->x + first, count, keys);
        sort->kernels->find_cells(&splitters.cells, keys, count, cells);
        for (size_t i = 0; i < count; i++) {
            size_t block = splitters.first_block[cells[i]];
            for (size_t step = splitters.first_step; step > 0; step /= 2)
                block += step & (0 - (size_t)(splitters.keys[block + step - 1] <= keys[i]));
            slots[i] = (uint32_t)block;
            sizes[block]++;
            HK_PREFETCH(next_x, i, HK_L2);
        }
    }
}

/* Turns the sizes into cursors. False if some block is too big to sort. */
static bool lay_out_blocks(hk_sort *sort)
{
    uint32_t next = 0;
    for (size_t block = 0; block <= sort->splitters.count; block++) {
        sort->block_starts[block] = next;
        for (size_t stripe = 0; stripe < sort->stripes; stripe++) {
            uint32_t *cursor = &stripe_cursors(sort, stripe)[block], size = *cursor;
            *cursor = next;
            next += size;
        }
        if (next - sort->block_starts[block] > HK_MAX_TRACKED &&
            !block_has_one_key(&sort->splitters, block))
            return false;
    }
    sort->block_starts[sort->splitters.count + 1] = next;
    return true;
}

static void deal_stripe(void *context, hk_task task)
{
    const hk_sort *sort = context;
    const size_t stripe = task.index;
    _Alignas(HK_CACHE_LINE) int64_t keys[HK_BATCH];
    uint32_t *cursors = stripe_cursors(sort, stripe);
    int64_t *dealt = sort->keys;

    size_t end = stripe_start(sort, stripe + 1);
    for (size_t first = stripe_start(sort, stripe); first < end; first += HK_BATCH) {
        size_t count = hk_min(HK_BATCH, end - first);
        uint32_t *slots = sort->slots + first;
        const double *next_x = sort->x + first + count;
        sort->kernels->make_keys(&sort->frame, sort->x + first, count, keys);
        HK_UNROLL_SOME
        for (size_t i = 0; i < count; i++) {
            uint32_t slot = cursors[slots[i]]++;
            slots[i] = slot;
            dealt[slot] = keys[i];
            /* There are far more streams here than the hardware can follow. */
            HK_PREFETCH(dealt, slot + 8, HK_L1);
            HK_PREFETCH(next_x, i, HK_L2);
        }
    }
}

static void sort_blocks(void *context, hk_task task)
{
    const hk_sort *sort = context;
    int64_t *scratch = sort->scratch + task.worker * HK_MAX_TRACKED;
    size_t end = hk_min((task.index + 1) * BLOCKS_PER_TASK, sort->splitters.count + 1);
    for (size_t block = task.index * BLOCKS_PER_TASK; block < end; block++) {
        size_t first = sort->block_starts[block], count = sort->block_starts[block + 1] - first;
        if (block_has_one_key(&sort->splitters, block))
            memset(sort->came_from + first, 0, count * sizeof *sort->came_from);
        else if (count > 0)
            sort->kernels->sort_keys(sort->keys + first, count, scratch, sort->came_from + first);
    }
}

static hk_status deal_and_sort(hk_sort *sort, hk_team *team)
{
    uint64_t sampler = 0;
    sort->dealt = true;
    sort->stripes = stripes_for(sort->count, sort->threads);
    do {
        bool first_try = sampler == 0;
        choose_splitters(&sort->splitters, sort->keys, draw_sample(sort, &sampler));
        index_splitters(&sort->splitters, first_try);
        HK_TRY(hk_team_try(team, sort->stripes, count_stripe, sort));
    } while (!lay_out_blocks(sort));
    HK_TRY(hk_team_try(team, sort->stripes, deal_stripe, sort));
    size_t tasks = hk_ceil_div(sort->splitters.count + 1, BLOCKS_PER_TASK);
    return hk_team_try(team, tasks, sort_blocks, sort);
}

/* The classic model keeps its crowd in order. Any other is found out in the first batch. */
static bool take_if_sorted(hk_sort *sort)
{
    for (size_t first = 0; first < sort->count; first += HK_BATCH) {
        size_t end = hk_min(first + HK_BATCH, sort->count);
        sort->kernels->make_keys(&sort->frame, sort->x + first, end - first, sort->keys + first);
        int64_t descents = 0;
        for (size_t i = hk_max(first, 1); i < end; i++)
            descents |= sort->keys[i] - sort->keys[i - 1];
        if (descents < 0)
            return false;
    }
    memset(sort->came_from, 0, sort->count * sizeof *sort->came_from);
    return true;
}

hk_status hk_sort_run(hk_sort *sort, hk_frame frame, const double *x, size_t count, hk_team *team)
{
    sort->frame = frame;
    sort->x = x;
    sort->count = count;
    for (size_t i = 0; i < HK_SENTINELS; i++)
        sort->keys[count + i] = HK_KEY_SENTINEL;
    sort->dealt = false;
    if (count > HK_MAX_TRACKED)
        return take_if_sorted(sort) ? HK_OK : deal_and_sort(sort, team);
    sort->kernels->make_keys(&frame, x, count, sort->keys);
    sort->kernels->sort_keys(sort->keys, count, sort->scratch, sort->came_from);
    return HK_OK;
}

hk_status hk_sort_members(hk_sort *sort, hk_frame frame, const double *x, size_t stride,
                          uint32_t *members, size_t count, double *scratch, hk_team *team)
{
    for (size_t i = 0; i < count; i++)
        scratch[i] = x[members[i] * stride];
    HK_TRY(hk_sort_run(sort, frame, scratch, count, team));
    for (size_t i = 0; i < count; i++)
        scratch[sort->dealt ? sort->slots[i] : i] = members[i];
    for (size_t rank = 0; rank < count; rank++)
        members[rank] = (uint32_t)(scratch + rank)[sort->came_from[rank]];
    return HK_OK;
}
