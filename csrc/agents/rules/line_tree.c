/* A tree of counts and sums over the bins of a line. See line_tree.h. */
#include "line_tree.h"

#include <math.h>

#define GROUP_BITS 3
#define GROUP (1 << GROUP_BITS)
#define NOBODY UINT32_MAX

/* The bins cover the range of a sample of this many agents, so that a far outlier rarely wastes
 * them. The first and the last bin take everyone outside. */
#define SAMPLE 32

/* There is an entry beyond the last bin, for the totals of everyone. */
static size_t level_size(const hk_line_tree *tree, size_t level)
{
    return ((tree->bin_count >> GROUP_BITS * level) / GROUP + 1) * GROUP;
}

void hk_line_tree_init(hk_line_tree *tree, size_t count, hk_arena *arena)
{
    *tree = (hk_line_tree){.count = count, .bin_count = count / 2 + 1};
    tree->members = hk_arena_take(arena, count, sizeof(hk_member));
    tree->bins = hk_arena_take(arena, tree->bin_count, sizeof(hk_line_bin));
    for (size_t level = 0; tree->bin_count >> GROUP_BITS * level > 0; level++)
        tree->levels[tree->level_count++] =
            hk_arena_take(arena, level_size(tree, level), sizeof(hk_totals));
}

HK_INLINE size_t bin_of(const hk_line_tree *tree, double x)
{
    const double place = (x - tree->origin) * tree->bins_per_unit;
    const double last = (double)(int64_t)(tree->bin_count - 1),
                 capped = place < last ? place : last;
    return (size_t)(int64_t)(capped > 0 ? capped : 0);
}

uint64_t hk_line_tree_key(const hk_line_tree *tree, double x)
{
    const double scaled = x * tree->keys_per_unit;
    if (!HK_UNLIKELY(fabs(scaled) >= 0x1p63))
        return (uint64_t)(int64_t)scaled;
    const uint64_t size = (uint64_t)fmod(fabs(scaled), 0x1p64);
    return scaled < 0 ? 0 - size : size;
}

HK_INLINE void link_member(hk_line_tree *tree, size_t index, uint32_t agent, double x)
{
    hk_line_bin *bin = tree->bins + index;
    tree->members[agent] = (hk_member){x, bin->first, NOBODY};
    /* An empty bin writes to the agent itself, which avoids a branch. */
    const bool is_empty = bin->first == NOBODY;
    tree->members[is_empty ? agent : bin->first].previous = is_empty ? NOBODY : agent;
    bin->first = agent;
    bin->least = x < bin->least ? x : bin->least;
    bin->greatest = x > bin->greatest ? x : bin->greatest;
}

static void choose_scales(hk_line_tree *tree, const double *x, double reach)
{
    double least = x[0], greatest = x[0];
    for (size_t k = 1; k < SAMPLE; k++) {
        least = fmin(least, x[k * (tree->count - 1) / (SAMPLE - 1)]);
        greatest = fmax(greatest, x[k * (tree->count - 1) / (SAMPLE - 1)]);
    }
    const double margin = fmax((greatest - least) / 4, reach);
    tree->origin = least - margin;
    tree->bins_per_unit = (double)tree->bin_count / (greatest - least + 2 * margin);
    int exponent;
    frexp(reach * (double)hk_max(tree->count, 256), &exponent);
    tree->keys_per_unit = ldexp(1, 61 - exponent);
}

void hk_line_tree_build(hk_line_tree *tree, const double *x, double reach)
{
    choose_scales(tree, x, reach);
    for (size_t bin = 0; bin < tree->bin_count; bin++)
        tree->bins[bin] = (hk_line_bin){INFINITY, -INFINITY, NOBODY};
    for (size_t level = 0; level < tree->level_count; level++)
        memset(tree->levels[level], 0, level_size(tree, level) * sizeof(hk_totals));
    for (size_t agent = 0; agent < tree->count; agent++) {
        if (agent + 16 < tree->count)
            hk_line_tree_prefetch_bin(tree, x[agent + 16]);
        const size_t bin = bin_of(tree, x[agent]);
        link_member(tree, bin, (uint32_t)agent, x[agent]);
        tree->levels[0][bin].count++;
        tree->levels[0][bin].sum += hk_line_tree_key(tree, x[agent]);
    }
    for (size_t level = 0; level < tree->level_count; level++)
        for (size_t group = 0; group < level_size(tree, level) / GROUP; group++) {
            hk_totals *entries = tree->levels[level] + group * GROUP, total = {0, 0};
            for (size_t k = 0; k < GROUP; k++) {
                const hk_totals own = entries[k];
                entries[k] = total;
                total = (hk_totals){total.count + own.count, total.sum + own.sum};
            }
            if (level + 1 < tree->level_count)
                tree->levels[level + 1][group] = total;
        }
}

hk_totals hk_line_tree_below(const hk_line_tree *tree, double point)
{
    const size_t index = bin_of(tree, point);
    const hk_line_bin *bin = tree->bins + index;
    const bool is_past = point >= bin->greatest;
    hk_totals found = {0, 0};
    for (size_t level = 0, at = index + is_past; level < tree->level_count; level++, at /= GROUP) {
        found.count += tree->levels[level][at].count;
        found.sum += tree->levels[level][at].sum;
    }
    if (is_past | (point < bin->least))
        return found;
    for (uint32_t agent = bin->first; agent != NOBODY; agent = tree->members[agent].next) {
        const double x = tree->members[agent].x;
        found.count += x <= point;
        found.sum += hk_line_tree_key(tree, x) & (0 - (uint64_t)(x <= point));
    }
    return found;
}

/* Adds to the entries after one in its group. Masks keep the length of the loop fixed. */
HK_INLINE void add_after(hk_totals *level, size_t at, hk_totals change)
{
#define ALL                    \
    {                          \
        UINT64_MAX, UINT64_MAX \
    }
    static const hk_totals masks[2 * GROUP] = {[GROUP] = ALL, ALL, ALL, ALL, ALL, ALL, ALL, ALL};
#undef ALL
    hk_totals *restrict entries = level + at / GROUP * GROUP;
    const hk_totals *restrict mask = masks + GROUP - 1 - at % GROUP;
    HK_UNROLL
    for (size_t k = 1; k < GROUP; k++) {
        entries[k].count += change.count & mask[k].count;
        entries[k].sum += change.sum & mask[k].sum;
    }
}

void hk_line_tree_move(hk_line_tree *tree, uint32_t agent, double x)
{
    const hk_member old = tree->members[agent];
    if (old.x == x)
        return;
    size_t from = bin_of(tree, old.x), to = bin_of(tree, x);
    *(old.previous == NOBODY ? &tree->bins[from].first : &tree->members[old.previous].next) =
        old.next;
    tree->members[old.next == NOBODY ? agent : old.next].previous = old.previous;
    link_member(tree, to, agent, x);

    const hk_totals leaving = {UINT64_MAX, 0 - hk_line_tree_key(tree, old.x)};
    const hk_totals arriving = {1, hk_line_tree_key(tree, x)};
    for (size_t level = 0; level < tree->level_count; level++, from /= GROUP, to /= GROUP) {
        add_after(tree->levels[level], from, leaving);
        add_after(tree->levels[level], to, arriving);
    }
}

void hk_line_tree_prefetch_bin(const hk_line_tree *tree, double point)
{
    const size_t bin = bin_of(tree, point);
    HK_PREFETCH(tree->bins, bin, HK_L1);
    HK_PREFETCH(tree->levels[0], bin, HK_L1);
    HK_PREFETCH(tree->levels[0], bin ^ GROUP / 2, HK_L1);
    HK_PREFETCH(tree->levels[1], bin / GROUP, HK_L1);
}

void hk_line_tree_prefetch_members(const hk_line_tree *tree, double point)
{
    const uint32_t first = tree->bins[bin_of(tree, point)].first;
    HK_PREFETCH(tree->members, first == NOBODY ? 0 : first, HK_L1);
}
