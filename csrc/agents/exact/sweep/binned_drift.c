#include "binned_drift.h"

/* With fewer bins, a window's ends would fall in its own. With more, they leave the cache. */
#define FEWEST_BINS_IN_REACH 2
#define MOST_BITS 16

/* This many agents a bin costs nothing, and makes contests rare. It also keeps a stripe's sum of
 * offsets in a bin within a word. */
#define MOST_AGENTS_PER_BIN 64
#define LONGEST_STRIPE ((size_t)1 << 24)

/* Rough costs, as a percentage of what skipping the sort saves an agent. */
#define BIN_COST 130
#define CONTESTED_COST 400
#define COMPARISON_COST 3
#define BUDGET 100

/* A review samples this many agents. It follows a sort, so one is forced now and then. */
#define SAMPLES 32
#define STEPS_BETWEEN_REVIEWS 24
#define STEPS_BETWEEN_SORTS 250

#define BINS_PER_TASK 1024

static unsigned bits_for(size_t bins)
{
    unsigned bits = 0;
    while ((size_t)1 << bits < bins)
        bits++;
    return bits;
}

/* One more, for a key on the far wall. */
static size_t bins_for(unsigned bits) { return ((size_t)1 << bits) + 1; }

void hk_settled_init(hk_settled *settled, const hk_sweep *sweep, size_t count, hk_arena *arena)
{
    *settled = (hk_settled){
        .sweep = sweep,
        .count = count,
        .stripes = sweep->sort->threads * hk_ceil_div(count, sweep->sort->threads * LONGEST_STRIPE),
        .most_bits = (unsigned)hk_min(bits_for(count / 4), MOST_BITS),
        .neighbourhoods = (hk_neighbourhood *)sweep->drift,
    };
    const size_t bins = bins_for(settled->most_bits);
    settled->tallies = hk_arena_take(arena, settled->stripes * (bins + 4), sizeof(hk_tally));
    settled->below = hk_arena_take(arena, bins + 1, sizeof(hk_total));
    settled->starts = hk_arena_take(arena, bins + 1, sizeof(uint32_t));
    settled->is_contested = hk_arena_take(arena, bins, 1);
}

/* Whether bins this wide leave a window's two ends apart from its middle and from each other. */
static bool bins_suit(hk_frame frame, unsigned bits)
{
    const int64_t width = HK_KEY_PERIOD >> bits;
    return frame.reach >= FEWEST_BINS_IN_REACH * width &&
           (!frame.periodic || frame.reach + 2 * width <= HK_KEY_PERIOD / 2);
}

static size_t cost_of(const hk_settled *settled, unsigned bits, size_t contested)
{
    return BIN_COST * (settled->stripes + 3) / 4 * bins_for(bits) + CONTESTED_COST * contested;
}

/* How near a point comes to any of the sorted keys, of which `rank` lie below it. */
static int64_t clearance(const hk_sort *sort, int64_t point, size_t rank)
{
    const int64_t before = rank > 0 ? point - sort->keys[rank - 1] : HK_KEY_PERIOD;
    const int64_t after = rank < sort->count ? sort->keys[rank] - point : HK_KEY_PERIOD;
    return before < after ? before : after;
}

void hk_settled_review(hk_settled *settled)
{
    const hk_sort *sort = settled->sweep->sort;
    const size_t count = sort->count;
    if (settled->steps_to_review > 0 || count < SAMPLES)
        return;

    int64_t clearances[SAMPLES];
    for (size_t i = 0; i < SAMPLES; i += 2) {
        int64_t ends[4];
        size_t ranks[4];
        for (size_t k = 0; k < 4; k++) {
            ends[k] = sort->keys[(2 * (i + k / 2) + 1) * count / (2 * SAMPLES)];
            ends[k] += k % 2 ? sort->frame.reach : -sort->frame.reach;
            ends[k] &= sort->frame.periodic ? HK_KEY_PERIOD - 1 : -1;
        }
        hk_keys_rank(sort->keys, count, ends, ranks);
        for (size_t k = 0; k < 4; k++) {
            const int64_t clear = clearance(sort, ends[k], ranks[k]);
            if (k % 2 == 0 || clear < clearances[i + k / 2])
                clearances[i + k / 2] = clear;
        }
    }

    size_t least_cost = BUDGET * count;
    settled->bits = 0;
    const size_t fewest_bits = hk_min(bits_for(count / MOST_AGENTS_PER_BIN), MOST_BITS - 4);
    for (unsigned bits = (unsigned)fewest_bits; bits <= settled->most_bits; bits++) {
        /* A window's end is contested by those within a bin of it, on average. */
        size_t contested = 0;
        for (size_t i = 0; i < SAMPLES; i++)
            contested += clearances[i] < HK_KEY_PERIOD >> bits;
        const size_t cost = cost_of(settled, bits, contested * count / SAMPLES);
        if (bins_suit(sort->frame, bits) && cost < least_cost) {
            least_cost = cost;
            settled->bits = bits;
        }
    }
    settled->steps_to_review = settled->bits ? STEPS_BETWEEN_SORTS : STEPS_BETWEEN_REVIEWS;
}

static hk_tally *stripe_tallies(const hk_settled *settled, size_t stripe)
{
    return settled->tallies + stripe * (bins_for(settled->bits) + 4); /* a cache line apart */
}

/* Leaves each agent's bin in the sort's slots. */
static void tally_stripe(void *context, hk_task task)
{
    const hk_settled *settled = context;
    const hk_sort *sort = settled->sweep->sort;
    const size_t length = hk_ceil_div(settled->count, settled->stripes);
    const size_t end = hk_min((task.index + 1) * length, settled->count);
    hk_tally *tallies = stripe_tallies(settled, task.index);
    memset(tallies, 0, bins_for(settled->bits) * sizeof *tallies);
    for (size_t first = task.index * length; first < end; first += HK_BATCH) {
        _Alignas(HK_CACHE_LINE) int64_t keys[HK_BATCH];
        const size_t count = hk_min(HK_BATCH, end - first);
        const double *x = settled->x + first;
        uint32_t *bins = sort->slots + first;
        sort->loops->bin_keys(&settled->frame, HK_KEY_BITS - settled->bits, x, count, keys, bins);
        HK_FOR_EACH(i, count, HK_PREFETCH(x, i + HK_BATCH, HK_L1), {
            hk_tally *tally = tallies + bins[i];
            tally->count++;
            tally->sum += (uint64_t)keys[i];
        });
    }
}

static void total_bins(hk_settled *settled)
{
    const unsigned shift = HK_KEY_BITS - settled->bits;
    hk_total total = {0};
    for (size_t bin = 0; bin < bins_for(settled->bits); bin++) {
        settled->below[bin] = total;
        for (size_t stripe = 0; stripe < settled->stripes; stripe++) {
            const hk_tally tally = stripe_tallies(settled, stripe)[bin];
            const uint64_t corners = tally.count * bin, offsets = tally.sum - (corners << shift);
            total.count += (int64_t)tally.count;
            total.sum.high += (int64_t)((corners << (shift - 32)) + (offsets >> 32));
            total.sum.low += (uint32_t)offsets;
        }
    }
    settled->below[bins_for(settled->bits)] = total;
}

/* Everything below a bin. Bins go on round a ring, and elsewhere are empty. */
HK_INLINE hk_total total_below(const hk_settled *settled, int64_t bin)
{
    const int64_t period = (int64_t)1 << settled->bits;
    if (!HK_RARELY(bin < 0 || bin > period))
        return settled->below[bin];
    if (!settled->frame.periodic)
        return settled->below[bin < 0 ? 0 : period + 1];
    const int64_t lap = bin < 0 ? -1 : 1;
    const hk_total part = settled->below[bin - lap * period], all = settled->below[period];
    /* The keys between here and the seam are a period away. */
    const int64_t moved = lap < 0 ? all.count - part.count : part.count;
    return (hk_total){part.count + lap * all.count,
                      {part.sum.high + lap * all.sum.high + moved * (HK_KEY_PERIOD >> 32),
                       part.sum.low + lap * all.sum.low}};
}

/* The windows of a bin's agents end somewhere in each of two pairs of bins, from these on. */
HK_INLINE int64_t end_of_window(const hk_settled *settled, size_t bin, bool upper)
{
    const int64_t reach = settled->frame.reach >> (HK_KEY_BITS - settled->bits);
    return (int64_t)bin + (upper ? reach : -reach - 1);
}

/* The neighbours that a bin's agents would have if each window ended as early as it might. */
HK_INLINE hk_total earliest_window(const hk_settled *settled, size_t bin)
{
    const hk_total low = total_below(settled, end_of_window(settled, bin, false));
    const hk_total high = total_below(settled, end_of_window(settled, bin, true));
    return (hk_total){high.count - low.count,
                      {high.sum.high - low.sum.high, high.sum.low - low.sum.low}};
}

/* Solves the bins that are not contested, and makes room for the agents of the rest: their
 * tallies' counts become cursors. False if those would cost more than a sort. */
static bool plan_contests(hk_settled *settled)
{
    const size_t bins = bins_for(settled->bits), count = settled->count;
    size_t contested = 0, comparisons = 0;
    settled->pairs = 0;
    for (size_t bin = 0; bin < bins; bin++) {
        const size_t size = (size_t)(settled->below[bin + 1].count - settled->below[bin].count);
        size_t at_ends = 0;
        settled->starts[bin] = (uint32_t)contested;
        for (int upper = 0; size > 0 && upper < 2; upper++) {
            const int64_t end = end_of_window(settled, bin, upper);
            at_ends +=
                (size_t)(total_below(settled, end + 2).count - total_below(settled, end).count);
        }
        settled->is_contested[bin] = at_ends > 0;
        if (at_ends > 0) {
            comparisons += size * at_ends;
            for (size_t stripe = 0; stripe < settled->stripes; stripe++) {
                hk_tally *tally = stripe_tallies(settled, stripe) + bin;
                contested += tally->count;
                tally->count = contested - tally->count;
            }
        } else if (size > 0) {
            const hk_total window = earliest_window(settled, bin);
            settled->neighbourhoods[bin] = hk_neighbourhood_of(window.count, window.sum);
            settled->pairs += size * (uint64_t)window.count;
        }
    }
    settled->starts[bins] = (uint32_t)contested;
    /* The bins have been paid for by now. */
    return bins + contested <= hk_sweep_room(count) / sizeof(hk_neighbourhood) &&
           CONTESTED_COST * contested + COMPARISON_COST * comparisons < 2 * BUDGET * count;
}

/* Gathers the contested agents' keys, bin by bin, and gives each a neighbourhood of its own. */
static void gather_stripe(void *context, hk_task task)
{
    const hk_settled *settled = context;
    const hk_sort *sort = settled->sweep->sort;
    const size_t length = hk_ceil_div(settled->count, settled->stripes);
    const size_t end = hk_min((task.index + 1) * length, settled->count),
                 bins = bins_for(settled->bits);
    const uint8_t *is_contested = settled->is_contested;
    const hk_frame frame = settled->frame;
    hk_tally *cursors = stripe_tallies(settled, task.index);
    int64_t *keys = sort->keys;
    for (size_t first = task.index * length; first < end; first += HK_BATCH) {
        uint32_t picked[HK_BATCH], *slots = sort->slots + first;
        const double *x = settled->x + first;
        size_t count = 0;
        HK_FOR_EACH(i, hk_min(HK_BATCH, end - first), HK_PREFETCH(slots, i + HK_BATCH, HK_L1), {
            picked[count] = (uint32_t)i;
            count += is_contested[slots[i]];
        });
        for (size_t k = 0; k < count; k++) {
            const size_t agent = picked[k], place = cursors[slots[agent]].count++;
            keys[place] = HK_REAL_BIAS + hk_frame_key(frame, x[agent]);
            slots[agent] = (uint32_t)(bins + place);
        }
    }
}

/* Adds to each agent's window those in a bin at its upper end, or takes away those at its lower. */
HK_INLINE void cross_bin(const hk_settled *settled, int64_t bin, bool upper, hk_run agents,
                         hk_total *windows)
{
    const hk_sort *sort = settled->sweep->sort;
    const int64_t period = (int64_t)1 << settled->bits, reach = settled->frame.reach;
    const int64_t lap = settled->frame.periodic ? (bin >= period) - (bin < 0) : 0;
    if ((bin -= lap * period) < 0 || bin > period)
        return;
    const int64_t offset = (upper ? reach : -reach - 1) - lap * HK_KEY_PERIOD,
                  sign = upper ? 1 : -1;
    const size_t end = settled->starts[bin + 1];
    for (size_t first = settled->starts[bin]; first < end; first += HK_PULLS_PER_WORD) {
        int64_t counts[HK_GROUP], sums[HK_GROUP];
        const hk_run others = {first, hk_min(first + HK_PULLS_PER_WORD, end)};
        sort->loops->tally_below(sort->keys, agents, offset, others, counts, sums);
        for (size_t i = 0; i < agents.end - agents.first; i++) {
            const int64_t sum = (int64_t)((uint64_t)sums[i] - (uint64_t)counts[i] * HK_REAL_BIAS);
            windows[i].count += sign * counts[i];
            windows[i].sum = hk_wide_add(windows[i].sum,
                                         hk_widen(sign * (sum + lap * counts[i] * HK_KEY_PERIOD)));
        }
    }
}

static void settle_contests(void *context, hk_task task)
{
    hk_settled *settled = context;
    const size_t bins = bins_for(settled->bits),
                 last = hk_min((task.index + 1) * BINS_PER_TASK, bins);
    uint64_t pairs = 0;
    for (size_t bin = task.index * BINS_PER_TASK; bin < last; bin++)
        for (size_t first = settled->starts[bin]; first < settled->starts[bin + 1];
             first += HK_GROUP) {
            const hk_run agents = {first, hk_min(first + HK_GROUP, settled->starts[bin + 1])};
            hk_total windows[HK_GROUP] = {earliest_window(settled, bin)};
            for (size_t i = 1; i < agents.end - first; i++)
                windows[i] = windows[0];
            HK_UNROLL
            for (int k = 0; k < 4; k++)
                cross_bin(settled, end_of_window(settled, bin, k / 2) + k % 2, k / 2, agents,
                          windows);
            for (size_t i = 0; i < agents.end - first; i++) {
                settled->neighbourhoods[bins + first + i] =
                    hk_neighbourhood_of(windows[i].count, windows[i].sum);
                pairs += (uint64_t)windows[i].count;
            }
        }
    settled->worker_pairs[task.worker] += pairs;
}

hk_status hk_settled_try(hk_settled *settled, hk_frame frame, const double *x, hk_scaling scaling,
                         hk_team *team)
{
    const hk_sort *sort = settled->sweep->sort;
    settled->solved = false;
    settled->steps_to_review -= settled->steps_to_review > 0;
    if (settled->steps_to_review == 0 || settled->bits == 0 || !bins_suit(frame, settled->bits))
        return HK_OK;
    settled->frame = frame;
    settled->scaling = scaling;
    settled->x = x;
    HK_TRY(hk_team_try(team, settled->stripes, tally_stripe, settled));
    total_bins(settled);
    if (!plan_contests(settled)) {
        const size_t steps_since_review = STEPS_BETWEEN_SORTS - settled->steps_to_review;
        settled->steps_to_review = steps_since_review < 3 ? STEPS_BETWEEN_REVIEWS : 0;
        settled->bits = 0;
        return HK_OK;
    }

    const size_t bins = bins_for(settled->bits), contested = settled->starts[bins];
    if (contested > 0) {
        memset(settled->worker_pairs, 0, sort->threads * sizeof *settled->worker_pairs);
        HK_TRY(hk_team_try(team, settled->stripes, gather_stripe, settled));
        for (size_t i = 0; i < HK_WIDEST_ROW; i++)
            sort->keys[contested + i] = HK_REAL_BIAS;
        HK_TRY(hk_team_try(team, hk_ceil_div(bins, BINS_PER_TASK), settle_contests, settled));
        for (size_t worker = 0; worker < sort->threads; worker++)
            settled->pairs += settled->worker_pairs[worker];
    }
    settled->solved = true;
    return HK_OK;
}

const double *hk_settled_drift(const hk_settled *settled, hk_span span, double *buffer)
{
    const hk_sort *sort = settled->sweep->sort;
    sort->loops->pull_toward(&settled->frame, settled->scaling, settled->neighbourhoods,
                             sort->slots + span.first, span.x, span.count, buffer);
    return buffer;
}
