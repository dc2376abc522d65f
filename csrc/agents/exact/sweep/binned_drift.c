/* The shortcut for clustered agents, and the cost model that decides when to use it. See
 * binned_drift.h. */
#include "binned_drift.h"

/* With fewer bins in a cutoff, a window could end in its own agent's bin. With more than 2^MAX_BITS
 * bins, they would not fit in the cache. */
#define MIN_BINS_IN_CUTOFF 2
#define MAX_BITS 16

/* Bins that hold this many agents on average cost almost nothing, and are fine enough that few
 * agents are unresolved, so coarser bins are not considered. Together, these two limits keep the
 * sum of a stripe's offsets within a bin inside 64 bits. */
#define MAX_AGENTS_PER_BIN 64
#define LONGEST_STRIPE ((size_t)1 << 24)

/* Rough costs of one bin, one unresolved agent and one comparison. Each is a percentage of the time
 * that skipping the sort saves for one agent. */
#define BIN_COST 130
#define UNRESOLVED_COST 400
#define COMPARISON_COST 3
#define BUDGET 100

/* A review samples this many agents. It needs sorted keys, so while the shortcut is in use, a sort
 * is forced every STEPS_BETWEEN_SORTS steps. */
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

/* Returns the number of bins. There is one extra, for a key that lies exactly on the upper wall. */
static size_t bins_for(unsigned bits) { return ((size_t)1 << bits) + 1; }

void hk_binned_init(hk_binned_drift *binned, const hk_sweep *sweep, size_t count, hk_arena *arena)
{
    *binned = (hk_binned_drift){
        .sweep = sweep,
        .count = count,
        .stripes = sweep->sort->threads * hk_ceil_div(count, sweep->sort->threads * LONGEST_STRIPE),
        .max_bits = (unsigned)hk_min(bits_for(count / 4), MAX_BITS),
        .neighbourhoods = (hk_neighbourhood *)sweep->drift,
    };
    const size_t bins = bins_for(binned->max_bits);
    binned->bin_sums = hk_arena_take(arena, binned->stripes * (bins + 4), sizeof(hk_bin_sum));
    binned->below = hk_arena_take(arena, bins + 1, sizeof(hk_key_total));
    binned->starts = hk_arena_take(arena, bins + 1, sizeof(uint32_t));
    binned->is_unresolved = hk_arena_take(arena, bins, 1);
}

/* Whether 2^bits bins are narrow enough to keep a window's two ends apart from its middle and,
 * round a periodic domain, from each other. */
static bool bins_suit(hk_frame frame, unsigned bits)
{
    const int64_t width = HK_KEY_PERIOD >> bits;
    return frame.cutoff >= MIN_BINS_IN_CUTOFF * width &&
           (!frame.periodic || frame.cutoff + 2 * width <= HK_KEY_PERIOD / 2);
}

static size_t cost_of(const hk_binned_drift *binned, unsigned bits, size_t unresolved)
{
    return BIN_COST * (binned->stripes + 3) / 4 * bins_for(bits) + UNRESOLVED_COST * unresolved;
}

/* Returns the distance from a point to the nearest sorted key. `rank` keys are at or below the
 * point. */
static int64_t clearance(const hk_sort *sort, int64_t point, size_t rank)
{
    const int64_t before = rank > 0 ? point - sort->keys[rank - 1] : HK_KEY_PERIOD;
    const int64_t after = rank < sort->count ? sort->keys[rank] - point : HK_KEY_PERIOD;
    return before < after ? before : after;
}

void hk_binned_review(hk_binned_drift *binned)
{
    const hk_sort *sort = binned->sweep->sort;
    const size_t count = sort->count;
    if (binned->steps_to_review > 0 || count < SAMPLES)
        return;

    int64_t clearances[SAMPLES];
    for (size_t i = 0; i < SAMPLES; i += 2) {
        int64_t ends[4];
        size_t ranks[4];
        for (size_t k = 0; k < 4; k++) {
            ends[k] = sort->keys[(2 * (i + k / 2) + 1) * count / (2 * SAMPLES)];
            ends[k] += k % 2 ? sort->frame.cutoff : -sort->frame.cutoff;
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
    binned->bits = 0;
    const size_t min_bits = hk_min(bits_for(count / MAX_AGENTS_PER_BIN), MAX_BITS - 4);
    for (unsigned bits = (unsigned)min_bits; bits <= binned->max_bits; bits++) {
        /* On average, an agent is unresolved if another lies within one bin's width of an end of
         * its window. */
        size_t unresolved = 0;
        for (size_t i = 0; i < SAMPLES; i++)
            unresolved += clearances[i] < HK_KEY_PERIOD >> bits;
        const size_t cost = cost_of(binned, bits, unresolved * count / SAMPLES);
        if (bins_suit(sort->frame, bits) && cost < least_cost) {
            least_cost = cost;
            binned->bits = bits;
        }
    }
    binned->steps_to_review = binned->bits ? STEPS_BETWEEN_SORTS : STEPS_BETWEEN_REVIEWS;
}

static hk_bin_sum *stripe_bin_sums(const hk_binned_drift *binned, size_t stripe)
{
    return binned->bin_sums + stripe * (bins_for(binned->bits) + 4); /* a cache line apart */
}

/* Counts and sums one stripe's keys by bin, and stores each agent's bin in the sort's slots. */
static void bin_stripe(void *context, hk_task task)
{
    const hk_binned_drift *binned = context;
    const hk_sort *sort = binned->sweep->sort;
    const size_t length = hk_ceil_div(binned->count, binned->stripes);
    const size_t end = hk_min((task.index + 1) * length, binned->count);
    hk_bin_sum *bin_sums = stripe_bin_sums(binned, task.index);
    memset(bin_sums, 0, bins_for(binned->bits) * sizeof *bin_sums);
    for (size_t first = task.index * length; first < end; first += HK_BATCH) {
        _Alignas(HK_CACHE_LINE) int64_t keys[HK_BATCH];
        const size_t count = hk_min(HK_BATCH, end - first);
        const double *x = binned->x + first;
        uint32_t *bins = sort->slots + first;
        sort->loops->bin_keys(&binned->frame, HK_KEY_BITS - binned->bits, x, count, keys, bins);
        HK_FOR_EACH(i, count, HK_PREFETCH(x, i + HK_BATCH, HK_L1), {
            hk_bin_sum *bin_sum = bin_sums + bins[i];
            bin_sum->count++;
            bin_sum->sum += (uint64_t)keys[i];
        });
    }
}

/* Computes exact prefix sums over the bins. A stripe's sum may have wrapped, but the sum of its
 * offsets from the bin's lower edge has not, so the exact sum can be recovered. */
static void total_bins(hk_binned_drift *binned)
{
    const unsigned shift = HK_KEY_BITS - binned->bits;
    hk_key_total total = {0};
    for (size_t bin = 0; bin < bins_for(binned->bits); bin++) {
        binned->below[bin] = total;
        for (size_t stripe = 0; stripe < binned->stripes; stripe++) {
            const hk_bin_sum bin_sum = stripe_bin_sums(binned, stripe)[bin];
            const uint64_t corners = bin_sum.count * bin,
                           offsets = bin_sum.sum - (corners << shift);
            total.count += (int64_t)bin_sum.count;
            total.sum.high += (int64_t)((corners << (shift - 32)) + (offsets >> 32));
            total.sum.low += (uint32_t)offsets;
        }
    }
    binned->below[bins_for(binned->bits)] = total;
}

/* Returns the total of all the bins before this one. Beyond the ends of the domain, the bins repeat
 * if it is periodic, and are empty if not. */
HK_INLINE hk_key_total total_below(const hk_binned_drift *binned, int64_t bin)
{
    const int64_t period = (int64_t)1 << binned->bits;
    if (!HK_UNLIKELY(bin < 0 || bin > period))
        return binned->below[bin];
    if (!binned->frame.periodic)
        return binned->below[bin < 0 ? 0 : period + 1];
    const int64_t lap = bin < 0 ? -1 : 1;
    const hk_key_total part = binned->below[bin - lap * period], all = binned->below[period];
    /* The keys between here and the seam are shifted by one period. */
    const int64_t moved = lap < 0 ? all.count - part.count : part.count;
    return (hk_key_total){part.count + lap * all.count,
                          {part.sum.high + lap * all.sum.high + moved * (HK_KEY_PERIOD >> 32),
                           part.sum.low + lap * all.sum.low}};
}

/* The lower or upper edge of the window of any agent in `bin` lies in one of two adjacent bins.
 * This returns the first of them. */
HK_INLINE int64_t end_of_window(const hk_binned_drift *binned, size_t bin, bool upper)
{
    const int64_t cutoff = binned->frame.cutoff >> (HK_KEY_BITS - binned->bits);
    return (int64_t)bin + (upper ? cutoff : -cutoff - 1);
}

/* Returns the neighbours that a bin's agents would have if both edges of the window were at the
 * start of those two bins. */
HK_INLINE hk_key_total earliest_window(const hk_binned_drift *binned, size_t bin)
{
    const hk_key_total low = total_below(binned, end_of_window(binned, bin, false));
    const hk_key_total high = total_below(binned, end_of_window(binned, bin, true));
    return (hk_key_total){high.count - low.count,
                          {high.sum.high - low.sum.high, high.sum.low - low.sum.low}};
}

/* Finds the neighbourhood of each bin that can be resolved. For the other bins it reserves places
 * for their agents, and turns the stripes' counts into cursors to those places. Returns false if
 * the unresolved agents would not fit, or would cost more than a sort. */
static bool resolve_bins(hk_binned_drift *binned)
{
    const size_t bins = bins_for(binned->bits), count = binned->count;
    size_t unresolved = 0, comparisons = 0;
    binned->pairs = 0;
    for (size_t bin = 0; bin < bins; bin++) {
        const size_t size = (size_t)(binned->below[bin + 1].count - binned->below[bin].count);
        size_t at_ends = 0;
        binned->starts[bin] = (uint32_t)unresolved;
        for (int upper = 0; size > 0 && upper < 2; upper++) {
            const int64_t end = end_of_window(binned, bin, upper);
            at_ends +=
                (size_t)(total_below(binned, end + 2).count - total_below(binned, end).count);
        }
        binned->is_unresolved[bin] = at_ends > 0;
        if (at_ends > 0) {
            comparisons += size * at_ends;
            for (size_t stripe = 0; stripe < binned->stripes; stripe++) {
                hk_bin_sum *bin_sum = stripe_bin_sums(binned, stripe) + bin;
                unresolved += bin_sum->count;
                bin_sum->count = unresolved - bin_sum->count;
            }
        } else if (size > 0) {
            const hk_key_total window = earliest_window(binned, bin);
            binned->neighbourhoods[bin] = hk_neighbourhood_of(window.count, window.sum);
            binned->pairs += size * (uint64_t)window.count;
        }
    }
    binned->starts[bins] = (uint32_t)unresolved;
    /* The binning has already been done, so its cost no longer counts. */
    return bins + unresolved <= hk_sweep_bytes(count) / sizeof(hk_neighbourhood) &&
           UNRESOLVED_COST * unresolved + COMPARISON_COST * comparisons < 2 * BUDGET * count;
}

/* Gathers the keys of a stripe's unresolved agents, bin by bin, and gives each of those agents its
 * own entry in `neighbourhoods`. */
static void gather_stripe(void *context, hk_task task)
{
    const hk_binned_drift *binned = context;
    const hk_sort *sort = binned->sweep->sort;
    const size_t length = hk_ceil_div(binned->count, binned->stripes);
    const size_t end = hk_min((task.index + 1) * length, binned->count),
                 bins = bins_for(binned->bits);
    const uint8_t *is_unresolved = binned->is_unresolved;
    const hk_frame frame = binned->frame;
    hk_bin_sum *cursors = stripe_bin_sums(binned, task.index);
    int64_t *keys = sort->keys;
    for (size_t first = task.index * length; first < end; first += HK_BATCH) {
        uint32_t picked[HK_BATCH], *slots = sort->slots + first;
        const double *x = binned->x + first;
        size_t count = 0;
        HK_FOR_EACH(i, hk_min(HK_BATCH, end - first), HK_PREFETCH(slots, i + HK_BATCH, HK_L1), {
            picked[count] = (uint32_t)i;
            count += is_unresolved[slots[i]];
        });
        for (size_t k = 0; k < count; k++) {
            const size_t agent = picked[k], place = cursors[slots[agent]].count++;
            keys[place] = HK_DOUBLE_BIAS + hk_frame_key(frame, x[agent]);
            slots[agent] = (uint32_t)(bins + place);
        }
    }
}

/* Corrects some agents' windows for one bin at an edge. At the upper edge it adds the keys that are
 * inside the window, and at the lower edge it subtracts those that are below it. */
HK_INLINE void cross_bin(const hk_binned_drift *binned, int64_t bin, bool upper, hk_range agents,
                         hk_key_total *windows)
{
    const hk_sort *sort = binned->sweep->sort;
    const int64_t period = (int64_t)1 << binned->bits, cutoff = binned->frame.cutoff;
    const int64_t lap = binned->frame.periodic ? (bin >= period) - (bin < 0) : 0;
    /* Wrap the bin into the domain. Beyond a wall there is nothing to add. */
    if ((bin -= lap * period) < 0 || bin > period)
        return;
    const int64_t offset = (upper ? cutoff : -cutoff - 1) - lap * HK_KEY_PERIOD,
                  sign = upper ? 1 : -1;
    const size_t end = binned->starts[bin + 1];
    for (size_t first = binned->starts[bin]; first < end; first += HK_MAX_KEYS_PER_SUM) {
        int64_t counts[HK_GROUP], sums[HK_GROUP];
        const hk_range others = {first, hk_min(first + HK_MAX_KEYS_PER_SUM, end)};
        sort->loops->sum_keys_below(sort->keys, agents, offset, others, counts, sums);
        for (size_t i = 0; i < agents.end - agents.first; i++) {
            const int64_t sum = (int64_t)((uint64_t)sums[i] - (uint64_t)counts[i] * HK_DOUBLE_BIAS);
            windows[i].count += sign * counts[i];
            windows[i].sum = hk_wide_add(windows[i].sum,
                                         hk_widen(sign * (sum + lap * counts[i] * HK_KEY_PERIOD)));
        }
    }
}

/* Finds the neighbourhood of each unresolved agent in a range of bins. */
static void resolve_agents(void *context, hk_task task)
{
    hk_binned_drift *binned = context;
    const size_t bins = bins_for(binned->bits),
                 last = hk_min((task.index + 1) * BINS_PER_TASK, bins);
    uint64_t pairs = 0;
    for (size_t bin = task.index * BINS_PER_TASK; bin < last; bin++)
        for (size_t first = binned->starts[bin]; first < binned->starts[bin + 1];
             first += HK_GROUP) {
            const hk_range agents = {first, hk_min(first + HK_GROUP, binned->starts[bin + 1])};
            hk_key_total windows[HK_GROUP] = {earliest_window(binned, bin)};
            for (size_t i = 1; i < agents.end - first; i++)
                windows[i] = windows[0];
            HK_UNROLL
            for (int k = 0; k < 4; k++) { /* two bins at the lower edge, and two at the upper */
                const bool upper = k / 2;
                const int64_t edge_bin = end_of_window(binned, bin, upper) + k % 2;
                cross_bin(binned, edge_bin, upper, agents, windows);
            }
            for (size_t i = 0; i < agents.end - first; i++) {
                binned->neighbourhoods[bins + first + i] =
                    hk_neighbourhood_of(windows[i].count, windows[i].sum);
                pairs += (uint64_t)windows[i].count;
            }
        }
    binned->worker_pairs[task.worker] += pairs;
}

hk_status hk_binned_try(hk_binned_drift *binned, hk_frame frame, const double *x,
                        hk_scaling scaling, hk_pool *pool)
{
    const hk_sort *sort = binned->sweep->sort;
    binned->solved = false;
    binned->steps_to_review -= binned->steps_to_review > 0;
    if (binned->steps_to_review == 0 || binned->bits == 0 || !bins_suit(frame, binned->bits))
        return HK_OK;
    binned->frame = frame;
    binned->scaling = scaling;
    binned->x = x;
    HK_TRY(hk_pool_run(pool, binned->stripes, bin_stripe, binned));
    total_bins(binned);
    if (!resolve_bins(binned)) {
        const size_t steps_since_review = STEPS_BETWEEN_SORTS - binned->steps_to_review;
        binned->steps_to_review = steps_since_review < 3 ? STEPS_BETWEEN_REVIEWS : 0;
        binned->bits = 0;
        return HK_OK;
    }

    const size_t bins = bins_for(binned->bits), unresolved = binned->starts[bins];
    if (unresolved > 0) {
        memset(binned->worker_pairs, 0, sort->threads * sizeof *binned->worker_pairs);
        HK_TRY(hk_pool_run(pool, binned->stripes, gather_stripe, binned));
        for (size_t i = 0; i < HK_MAX_LANES; i++)
            sort->keys[unresolved + i] = HK_DOUBLE_BIAS;
        HK_TRY(hk_pool_run(pool, hk_ceil_div(bins, BINS_PER_TASK), resolve_agents, binned));
        for (size_t worker = 0; worker < sort->threads; worker++)
            binned->pairs += binned->worker_pairs[worker];
    }
    binned->solved = true;
    return HK_OK;
}

const double *hk_binned_results(const hk_binned_drift *binned, hk_span span, double *buffer)
{
    const hk_sort *sort = binned->sweep->sort;
    sort->loops->drift_from_table(&binned->frame, binned->scaling, binned->neighbourhoods,
                                  sort->slots + span.first, span.x, span.count, buffer);
    return buffer;
}
