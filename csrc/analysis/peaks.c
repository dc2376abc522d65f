/* The count has four stages: find the peaks, give each agent to its nearest peak, test balls around
 * each peak, and classify the peaks. Where a function has a namesake in peaks.py, that one explains
 * the statistics. See peaks.h. */
#include "peaks.h"

#include "agents/exact/exact.h"
#include "tails.h"

/* Two tops are more than R/2 apart, and each is within R/2 of its peak. So peaks that are within
 * WIDEST_TIE times R of each other are at most this many places apart in the list. */
#define RIVALS_EACH_SIDE 5
#define WIDEST_TIE 1.25

#define ITEMS_BETWEEN_POLLS 4096

void hk_peaks_init(hk_peaks *peaks, hk_model model, size_t agents, hk_arena *arena)
{
    hk_line_cells_init(&peaks->line, model, agents, arena);
    peaks->peaks = hk_arena_take(arena, agents, sizeof(hk_peak));
    peaks->offsets = hk_arena_take(arena, agents, sizeof(double));
    peaks->heights = hk_arena_take(arena, agents, sizeof(double));
    peaks->owners = hk_arena_take(arena, agents, sizeof(uint32_t));
    peaks->is_reached = hk_arena_take(arena, agents, sizeof(bool));
}

static hk_status poll_at(size_t item, const hk_pool *pool)
{
    return item % ITEMS_BETWEEN_POLLS == ITEMS_BETWEEN_POLLS - 1 ? hk_pool_poll(pool) : HK_OK;
}

/* These two compile to one instruction, where fmin and fmax are library calls. */
HK_INLINE double lesser(double a, double b) { return a < b ? a : b; }

HK_INLINE double greater(double a, double b) { return a > b ? a : b; }

/* Compares a probability with a level, and notes if its rounding error could change the answer. */
static bool is_below(hk_peaks *p, double probability, double level)
{
    p->line.in_doubt |= fabs(probability - level) <= level * hk_tail_error(p->line.agents);
    return probability < level;
}

static void set_region(hk_peaks *p, double least, double greatest)
{
    const hk_model *model = &p->line.model;
    const bool is_open = model->boundary == HK_OPEN;
    p->reach = is_open ? model->radius : lesser(model->radius, model->length / 2);
    p->low = is_open ? least : 0;
    p->high = is_open ? greatest : model->length;
    p->padding = is_open ? greater(1 - (greatest - least) / p->reach / 2, 0) : 0;
}

static double volume_within(const hk_peaks *p, double center, double radius)
{
    if (p->line.model.boundary == HK_PERIODIC)
        center = p->line.model.length / 2;
    const double below = (center - p->low) / p->reach + p->padding;
    const double above = (p->high - center) / p->reach + p->padding;
    const double volume = p->rules.ball_volume * radius, points = (double)p->rules.ball_points;
    if (lesser(below, above) >= radius)
        return volume;
    size_t inside = 0;
    for (size_t k = 0; k < p->rules.ball_points; k++) {
        const double point = radius * (((double)k + 0.5) * 2 / points - 1);
        inside += -below <= point && point <= above;
    }
    return volume * ((double)inside / points);
}

/* Whether the smoothed density is higher at one cell than at another. The later wins a tie. */
static bool is_higher(const hk_peaks *p, size_t cell, size_t other)
{
    return p->heights[cell] > p->heights[other] ||
           (p->heights[cell] == p->heights[other] && cell > other);
}

/* Lists the local maxima of the density, smoothed over R/2. */
static hk_status find_tops(hk_peaks *p, const hk_pool *pool)
{
    hk_line_cells *line = &p->line;
    const double radius = p->reach / 2;
    hk_near_cells near;
    for (size_t c = 0; c < line->count; c++) {
        HK_TRY(poll_at(c, pool));
        hk_line_cells_near(line, line->cells[c].mean, radius, &near);
        double height = 0;
        for (size_t k = 0; k < near.count; k++) {
            const double ratio = near.gap[k] / radius;
            height += line->cells[near.cell[k]].weight * (1 - ratio * ratio);
        }
        p->heights[c] = height;
    }
    p->count = 0;
    for (size_t c = 0; c < line->count; c++) {
        HK_TRY(poll_at(c, pool));
        /* Most cells lose to an adjacent one, which saves the search. */
        const double mean = line->cells[c].mean;
        if ((c > 0 && mean - line->cells[c - 1].mean < radius && is_higher(p, c - 1, c)) ||
            (c + 1 < line->count && line->cells[c + 1].mean - mean < radius &&
             is_higher(p, c + 1, c)))
            continue;
        hk_line_cells_near(line, mean, radius, &near);
        bool is_top = true;
        for (size_t k = 0; k < near.count; k++)
            is_top &= !is_higher(p, near.cell[k], c);
        if (is_top) {
            hk_peak *peak = &p->peaks[p->count++];
            *peak = (hk_peak){.top = (uint32_t)c, .p_value = 1};
            hk_line_cells_around(line, mean, radius, &peak->center);
        }
    }
    return HK_OK;
}

/* Drops each peak that has a higher one within R. */
static void drop_outranked(hk_peaks *p)
{
    const hk_model *model = &p->line.model;
    const double extent = lesser(greater(p->high, -p->low), 1e4 * p->reach);
    const double reach =
        p->reach + HK_TIE_ALLOWANCE * (model->boundary == HK_OPEN ? extent : model->length);
    p->line.in_doubt |= reach > WIDEST_TIE * p->reach;
    for (size_t i = 0; i < p->count; i++)
        for (size_t k = 1; k <= RIVALS_EACH_SIDE && k < p->count; k++) {
            hk_peak *peak = &p->peaks[i],
                    *rival = &p->peaks[i + k - (i + k < p->count ? 0 : p->count)];
            const double distance = fabs(hk_displacement(model, peak->center, rival->center));
            p->line.in_doubt |= hk_distances_tie(model, distance, reach);
            if (distance <= reach)
                (is_higher(p, peak->top, rival->top) ? rival : peak)->is_outranked = true;
        }
    size_t kept = 0;
    for (size_t i = 0; i < p->count; i++)
        if (!p->peaks[i].is_outranked)
            p->peaks[kept++] = p->peaks[i];
    p->count = kept;
}

/* Gives each cell to its nearest peak, which is the one before it or the one after it. Then groups
 * the agents' offsets by peak, with a counting sort that keeps their order. */
static void assign_agents(hk_peaks *p, const double *x)
{
    hk_line_cells *line = &p->line;
    const hk_model model = line->model;
    for (size_t c = 0, passed = 0; c < line->count; c++) {
        passed += passed < p->count && p->peaks[passed].top == c;
        const size_t before = (passed > 0 ? passed : p->count) - 1;
        const size_t after = passed < p->count ? passed : 0;
        const double mean = line->cells[c].mean;
        const double back = fabs(hk_displacement(&model, mean, p->peaks[before].center));
        const double ahead = fabs(hk_displacement(&model, mean, p->peaks[after].center));
        line->in_doubt |= before != after && hk_distances_tie(&model, back, ahead);
        p->owners[c] = (uint32_t)(back < ahead ? before : after);
        p->peaks[p->owners[c]].end += line->cells[c].weight;
    }
    uint32_t placed = 0;
    for (hk_peak *peak = p->peaks; peak < p->peaks + p->count; peak++) {
        peak->first = placed;
        placed += peak->end;
        peak->end = peak->first;
    }
    for (size_t i = 0; i < line->agents; i++) {
        hk_peak *peak = &p->peaks[p->owners[line->cell_of[i]]];
        p->offsets[peak->end++] = hk_displacement(&model, peak->center, x[i]) / p->reach;
    }
}

static void measure_core(hk_peaks *p, hk_peak *peak)
{
    for (size_t i = peak->first; i < peak->end; i++) {
        const double distance = fabs(p->offsets[i]);
        if (distance <= 0.5) {
            peak->core++;
            peak->core_radius = greater(peak->core_radius, distance);
        }
    }
    const size_t around = hk_line_cells_around(&p->line, peak->center, p->reach, NULL);
    peak->in_reach = (uint32_t)hk_max(around, peak->core);
}

/* Tests whether `held` of `total` agents are too many for that `share` of the volume. */
static void test_ball(hk_peaks *p, hk_peak *peak, size_t held, size_t total, double share)
{
    share = lesser(share, 1);
    if (held > 1 &&
        (double)held * (1 - share) > p->rules.contrast * share * (double)(total - held)) {
        const double p_value = hk_binomial_at_least(held - 1, total - 1, share) * (double)held;
        peak->p_value = lesser(peak->p_value, p_value);
        peak->is_significant =
            is_below(p, peak->p_value * (double)p->tested, p->rules.significance);
    }
}

static void try_broad_ball(hk_peaks *p, hk_peak *peak, double radius)
{
    const double outer = 2 * radius;
    double ball;
    hk_line_cells_around(&p->line, peak->center, outer * p->reach, &ball);
    const double shift = hk_displacement(&p->line.model, peak->center, ball) / p->reach;
    size_t held = 0;
    for (size_t i = peak->first; i < peak->end; i++)
        held += fabs(p->offsets[i] - shift) <= radius;
    const size_t total = hk_line_cells_around(&p->line, ball, outer * p->reach, NULL);
    test_ball(p, peak, held, hk_max(total, held),
              volume_within(p, ball, radius) / volume_within(p, ball, outer));
}

/* This discards the peak's offsets as the ball shrinks. */
static hk_status try_narrow_balls(hk_peaks *p, hk_peak *peak, const hk_pool *pool)
{
    const hk_peak_rules *rules = &p->rules;
    const double region = volume_within(p, peak->center, 1);
    double *offsets = p->offsets + peak->first, shift = 0, radius = 0.5, limit = 0.5;
    size_t held = peak->end - peak->first;
    while (!peak->is_significant && radius > rules->smallest_ball) {
        const size_t candidates = held;
        double sum = 0;
        held = 0;
        for (size_t i = 0; i < candidates; i++) {
            offsets[held] = offsets[i];
            held += fabs(offsets[i] - shift) <= limit;
        }
        if ((double)held < greater(2, rules->least_share * peak->in_reach))
            break;
        for (size_t i = 0; i < held; i++)
            sum += offsets[i];
        shift = sum / (double)held;
        const double previous = radius;
        radius = rules->smallest_ball;
        for (size_t i = 0; i < held; i++)
            radius = greater(radius, fabs(offsets[i] - shift));
        if (radius < rules->widest_narrow_ball)
            test_ball(p, peak, held, peak->in_reach, rules->ball_volume * radius / region);
        limit = lesser(radius, previous) * rules->shrinkage;
        if (held >= ITEMS_BETWEEN_POLLS)
            HK_TRY(hk_pool_poll(pool));
    }
    return HK_OK;
}

/* Lists the cells that some agent in a peak's core can reach, and returns their agents. */
static size_t reached_by(hk_peaks *p, const hk_peak *peak, hk_near_cells *near)
{
    hk_line_cells_near(&p->line, peak->center, 1.5 * p->reach, near);
    size_t kept = 0, agents = 0;
    for (size_t k = 0; k < near->count; k++)
        if (fabs(near->gap[k]) <= p->reach * (1 + peak->core_radius)) {
            agents += p->line.cells[near->cell[k]].weight;
            near->cell[kept++] = near->cell[k];
        }
    near->count = kept;
    return agents;
}

/* Counts the agents that no likely peak reaches, or else no peak that is apart or significant. */
static size_t out_of_reach(hk_peaks *p, bool of_likely)
{
    size_t agents = p->line.agents;
    hk_near_cells near;
    memset(p->is_reached, 0, p->line.count * sizeof *p->is_reached);
    for (const hk_peak *peak = p->peaks; peak < p->peaks + p->count; peak++) {
        if (!(of_likely ? peak->is_likely : peak->is_apart || peak->is_significant))
            continue;
        reached_by(p, peak, &near);
        for (size_t k = 0; k < near.count; k++) {
            agents -= p->is_reached[near.cell[k]] ? 0 : p->line.cells[near.cell[k]].weight;
            p->is_reached[near.cell[k]] = true;
        }
    }
    return agents;
}

static bool holds_together(const hk_peaks *p, const hk_peak *peak)
{
    return ((double)peak->core - 1) * p->binding >= p->noise;
}

/* Whether most agents are in peaks, beyond chance by Fisher's combined test. */
static bool has_gathered(hk_peaks *p)
{
    double surprise = 0;
    for (const hk_peak *peak = p->peaks; peak < p->peaks + p->count; peak++)
        surprise -= log(greater(peak->p_value, p->rules.least_p_value));
    return p->tested > 0 &&
           is_below(p, hk_poisson_at_most(p->tested - 1, surprise), p->rules.significance) &&
           2 * out_of_reach(p, false) < p->line.agents;
}

/* Whether a peak is too tight to be a chance meeting of this many background agents. */
static bool is_no_accident(hk_peaks *p, const hk_peak *peak, size_t background)
{
    if (peak->core == 1)
        return true;
    const double volume = lesser((p->high - p->low) / p->reach + 2 * p->padding, 1e100);
    const size_t others = hk_max(peak->core, 2) - 1;
    const double meetings =
        (double)background / (double)(others + 1) *
        hk_binomial_at_least(others, others + background, lesser(p->rules.ball_volume / volume, 1));
    return is_below(p, peak->p_value * meetings, p->rules.background_significance);
}

static hk_status classify(hk_peaks *p, const hk_pool *pool)
{
    const hk_peak_rules *rules = &p->rules;
    hk_near_cells near;
    bool has_weak_peaks = false;
    for (size_t i = 0; i < p->count; i++) {
        HK_TRY(poll_at(i, pool));
        hk_peak *peak = &p->peaks[i];
        peak->is_significant |=
            peak->core == p->line.agents && peak->core_radius <= rules->consensus;
        peak->is_apart = peak->core > rules->apart * (double)reached_by(p, peak, &near);
        peak->is_likely =
            peak->is_significant ||
            (holds_together(p, peak) &&
             (peak->is_apart || is_below(p, peak->p_value, rules->weak_significance)));
        has_weak_peaks |= peak->is_likely && !peak->is_significant;
    }
    const bool admits_weak_peaks = has_weak_peaks && has_gathered(p);
    const size_t background = admits_weak_peaks ? out_of_reach(p, true) : 0;
    for (size_t i = 0; i < p->count; i++) {
        HK_TRY(poll_at(i, pool));
        const hk_peak *peak = &p->peaks[i];
        if (peak->core < rules->negligible_share * (double)p->line.agents &&
            !holds_together(p, peak))
            continue;
        p->clusters += peak->is_significant || (admits_weak_peaks && peak->is_likely &&
                                                is_no_accident(p, peak, background));
    }
    return HK_OK;
}

hk_status hk_peaks_count(hk_peaks *p, const double *x, const hk_pool *pool)
{
    double least = x[0], greatest = x[0];
    bool are_finite = true;
    for (size_t i = 0; i < p->line.agents; i++) {
        least = lesser(least, x[i]);
        greatest = greater(greatest, x[i]);
        are_finite &= fabs(x[i]) <= DBL_MAX;
    }
    set_region(p, least, greatest);
    const double side = p->reach / p->rules.cells_across_radius;
    p->clusters = 0;
    p->line.in_doubt = !are_finite || !(greater(greatest, -least) / side <= DBL_MAX);
    if (!p->line.in_doubt)
        HK_TRY(hk_line_cells_build(&p->line, x, least, greatest, side, p->offsets, pool));
    if (p->line.in_doubt)
        return HK_OK;
    HK_TRY(find_tops(p, pool));
    drop_outranked(p);
    if (p->line.in_doubt)
        return HK_OK;
    assign_agents(p, x);

    p->tested = 0;
    for (size_t i = 0; i < p->count; i++) {
        HK_TRY(poll_at(i, pool));
        measure_core(p, &p->peaks[i]);
        p->tested += p->peaks[i].in_reach > 1;
    }
    for (size_t i = 0; i < p->count; i++) {
        HK_TRY(poll_at(i, pool));
        hk_peak *peak = &p->peaks[i];
        for (size_t k = 0; k < HK_BROAD_BALLS && peak->in_reach > 1 && !peak->is_significant; k++)
            try_broad_ball(p, peak, p->rules.broad_balls[k]);
        if (peak->core > 1 && !peak->is_significant)
            HK_TRY(try_narrow_balls(p, peak, pool));
    }
    return classify(p, pool);
}
