#include "line.h"

#include <float.h>

/* Pairs up to this fraction of the domain's scale beyond R are neighbours, so that a pair typed
 * as R apart counts however the decimals were rounded. */
#define TIE_ALLOWANCE 1e-13

/* A crowd wider than this many times max(L, R) is split, or outliers would coarsen every key. */
#define WIDEST_FRAME 64

#define LAST_MEMBER ((uint32_t)1 << 31)

void hk_line_init(hk_line *line, const hk_kernels *kernels, hk_model model, size_t count,
                  size_t threads, hk_arena *arena)
{
    *line = (hk_line){.model = model, .count = count};
    hk_sweep_init(&line->sweep, kernels, count, threads, arena);
    if (model.boundary == HK_OPEN) {
        line->members = hk_arena_take(arena, count, sizeof(uint32_t));
        line->by_member = hk_arena_take(arena, count, sizeof(double));
        line->drift = hk_arena_take(arena, count, sizeof(double));
    }
}

static hk_frame make_frame(double origin, double extent, double reach, bool periodic)
{
    double keys_per_unit = (double)HK_KEY_PERIOD / extent;
    int64_t key_reach = reach < extent ? (int64_t)(reach * keys_per_unit) : HK_KEY_PERIOD;
    return (hk_frame){origin, keys_per_unit, key_reach, periodic};
}

/* A frame that fits tightly round some agents on the open line. */
static hk_frame fit_frame(const hk_line *line, const double *x, size_t count, bool *too_wide)
{
    const hk_model *model = &line->model;
    double least, greatest;
    line->sweep.sort.kernels->extremes(x, count, &least, &greatest);
    double span = greatest - least, magnitude = fmax(-least, greatest);
    *too_wide = span > WIDEST_FRAME * fmax(model->length, model->radius);

    /* The floor keeps keys_per_unit finite. Far from 0, the doubles' own spacing adds slack. */
    double scale = fmax(fmax(span, fmin(model->length, magnitude)), 1e-200);
    double allowance = TIE_ALLOWANCE * scale + DBL_EPSILON * magnitude;
    int exponent;
    frexp(scale, &exponent);
    return make_frame(least, ldexp(1, exponent), model->radius + allowance, false);
}

/* Puts the members just sorted in that order, and flags the last before each gap that no agent
 * can see across. False, with nothing changed, if there is no such gap. */
static bool split_at_gaps(hk_line *line, uint32_t *members)
{
    const hk_sort *sort = &line->sweep.sort;
    size_t count = sort->count, gaps = 0;
    for (size_t rank = 0; rank + 1 < count; rank++)
        gaps += sort->keys[rank + 1] - sort->keys[rank] > sort->frame.reach;
    if (gaps == 0)
        return false;

    uint64_t *by_slot = line->sweep.sums; /* idle until the sweep runs */
    for (size_t i = 0; i < count; i++)
        by_slot[sort->dealt ? sort->slots[i] : i] = members[i] & ~LAST_MEMBER;
    for (size_t rank = 0; rank < count; rank++) {
        bool last = sort->keys[rank + 1] - sort->keys[rank] > sort->frame.reach;
        members[rank] = (uint32_t)by_slot[(ptrdiff_t)rank + sort->came_from[rank]];
        members[rank] |= last ? LAST_MEMBER : 0;
    }
    return true;
}

/* Sweeps each group of agents that sees no other in a frame of its own. */
static hk_status interact_by_groups(hk_line *line, const double *x, hk_quantity quantity,
                                    hk_team *team)
{
    for (size_t agent = 0; agent < line->count; agent++)
        line->members[agent] = (uint32_t)agent;
    line->members[line->count - 1] |= LAST_MEMBER;
    line->pairs = 0;

    for (size_t first = 0; first < line->count;) {
        HK_TRY(hk_team_poll(team));
        uint32_t *members = line->members + first;
        size_t count = 0;
        do
            line->by_member[count] = x[members[count] & ~LAST_MEMBER];
        while (!(members[count++] & LAST_MEMBER));

        if (count == 1) {
            line->drift[members[0] & ~LAST_MEMBER] = quantity == HK_MEAN ? line->by_member[0] : 0;
            line->pairs++;
        } else {
            bool too_wide;
            hk_frame frame = fit_frame(line, line->by_member, count, &too_wide);
            HK_TRY(hk_sort_run(&line->sweep.sort, frame, line->by_member, count, team));
            if (too_wide && split_at_gaps(line, members))
                continue;
            HK_TRY(hk_sweep_run(&line->sweep, quantity, line->count, team));
            const double *drift = hk_sweep_drift(&line->sweep, 0, count, line->by_member);
            for (size_t i = 0; i < count; i++)
                line->drift[members[i] & ~LAST_MEMBER] = drift[i];
            line->pairs += line->sweep.pairs;
        }
        first += count;
    }
    return HK_OK;
}

hk_status hk_line_interact(hk_line *line, const double *x, hk_quantity quantity, hk_team *team)
{
    const hk_model *model = &line->model;
    hk_frame frame;
    if (model->boundary == HK_OPEN)
        frame = fit_frame(line, x, line->count, &line->split);
    else
        frame = make_frame(0, model->length, model->radius + TIE_ALLOWANCE * model->length,
                           model->boundary == HK_PERIODIC);
    if (line->split)
        return interact_by_groups(line, x, quantity, team);

    HK_TRY(hk_sort_run(&line->sweep.sort, frame, x, line->count, team));
    HK_TRY(hk_sweep_run(&line->sweep, quantity, line->count, team));
    line->pairs = line->sweep.pairs;
    return HK_OK;
}

const double *hk_line_drift(const hk_line *line, size_t first, size_t count, double *buffer)
{
    return line->split ? line->drift + first : hk_sweep_drift(&line->sweep, first, count, buffer);
}
