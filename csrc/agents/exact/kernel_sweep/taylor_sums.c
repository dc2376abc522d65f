/* Sums a polynomial over many overlapping windows, with local Taylor expansions like those of the
 * fast multipole method.
 *
 * Agents that are close together and share a radius form a block. The moments of the first agent's
 * window (sorted_line.h) give the sum over that window as a polynomial in an agent's position
 * within the block. The other agents' windows differ from it only by the keys that have entered or
 * left. Those keys all lie near one of the window's two edges, where a short Taylor series is
 * enough, so prefix sums of its coefficients correct the polynomial for each agent.
 *
 * Small windows are summed pair by pair, which is cheaper for them. */
#include "taylor_sums.h"

/* The greatest width of a block, in the variable u that runs from -1 to 1 across the piece. */
#define WIDEST_BLOCK 0.375

/* The most pairs that are collected before they are evaluated. */
#define MAX_PAIRS 1024

/* The cost of an expansion, measured in pairs: once for the block, and again for each agent in
 * it. */
#define PAIRS_PER_BLOCK 256
#define PAIRS_PER_AGENT 16

/* A series leaves out terms that are below this fraction of the greatest possible force. The fit of
 * the kernel's polynomials does the same. */
#define NEGLIGIBLE 0x1p-44

/* The state of one call to `hk_add_piece_sums`. */
typedef struct {
    const hk_sorted_line *line;
    const hk_piece_windows *agents;
    const hk_polynomial *polynomial;
    double terms[HK_MAX_TERMS]; /* with `sign` applied, in a variable that rises with the key */
    double stretch, offset;     /* that variable is gap * stretch / radius - offset */
    double negligible;
    double *sums;

    /* Pairs that are waiting to be evaluated together. They belong to the agents from
     * `first_waiting` on. */
    size_t first_waiting, waiting;
    double points[HK_PADDED(MAX_PAIRS)];
} piece_sum;

/* Returns the map from keys to the polynomial's variable, as one agent sees them. */
static hk_affine_map map_of(const piece_sum *s, size_t agent)
{
    const hk_piece_windows *a = s->agents;
    return (hk_affine_map){a->keys[agent], s->stretch / a->radii[a->share_radius ? 0 : agent],
                           s->offset};
}

static size_t window_size(const hk_piece_windows *a, size_t agent)
{
    return (size_t)(a->ends[agent] - a->firsts[agent]);
}

HK_INLINE void map_keys(const int64_t *restrict keys, size_t count, hk_affine_map map,
                        double *restrict points)
{
    for (size_t j = 0; j < count; j++)
        points[j] = hk_signed_to_double(keys[j] - map.origin) * map.scale - map.offset;
}

HK_INLINE void pad(double *points, size_t count)
{
    memset(points + count, 0, HK_PADDED(0) * sizeof *points);
}

/* Evaluates the waiting pairs, which belong to the agents before `end`, and adds them to those
 * agents' sums. The next pairs to be collected will belong to agent `next`. */
static void sum_waiting(piece_sum *s, size_t end, size_t next)
{
    const double *values = s->points;
    if (s->waiting > 0) {
        pad(s->points, s->waiting);
        s->line->sort->loops->evaluate(s->terms, s->polynomial->degree, s->points, s->waiting,
                                       s->points);
        for (size_t agent = s->first_waiting; agent < end; agent++) {
            double sum = 0;
            for (size_t left = window_size(s->agents, agent); left > 0; left--)
                sum += *values++;
            s->sums[agent] += sum;
        }
    }
    s->first_waiting = next;
    s->waiting = 0;
}

/* Collects all the pairs of one agent's window. */
static void add_pairs(piece_sum *s, size_t agent)
{
    const size_t size = window_size(s->agents, agent);
    if (s->waiting + size > MAX_PAIRS)
        sum_waiting(s, agent, agent);
    if (size > 0)
        map_keys(s->line->keys + s->agents->firsts[agent], size, map_of(s, agent),
                 s->points + s->waiting);
    s->waiting += size;
}

/* Returns the order of the last term of a series that matters at this distance from its centre. */
static size_t order_for(const piece_sum *s, const double *terms, size_t degree, double distance)
{
    size_t order = 0;
    double power = 1;
    for (size_t k = 1; k <= degree && power > 1e-100; k++) {
        power *= distance * (1 + 0x1p-6);
        if (fabs(terms[k]) * power > s->negligible)
            order = k;
    }
    return order;
}

/* Given the first `count` terms of the polynomial p^(m) / m!, computes in place those of p^(m+1) /
 * (m+1)!. */
HK_INLINE void differentiate(double *terms, size_t count, size_t m)
{
    const double share = 1 / (double)(m + 1);
    for (int n = 1; n < (int)count; n++)
        terms[n - 1] = terms[n] * n * share;
}

/* Computes the prefix sums of the Taylor series of the keys that cross one edge of the window
 * during a block. The series are expanded about the point `about`, which the keys are within `half`
 * of. Their order is at most `widest`. */
static hk_crossing_sums sum_crossings(const piece_sum *s, const int64_t *places, size_t agents,
                                      hk_affine_map map, double about, double half, size_t widest,
                                      double *rows)
{
    _Alignas(HK_CACHE_LINE) double series[HK_MAX_TERMS][HK_SERIES_ROW],
        points[HK_PADDED(HK_MAX_CROSSING)];
    const size_t degree = s->polynomial->degree, count = (size_t)(places[agents - 1] - places[0]);
    double shifted[HK_MAX_TERMS + 1];
    memcpy(shifted, s->terms, sizeof s->terms);
    /* Shift the polynomial to that point by repeated synthetic division. The loops go a diagonal at
     * a time, so that no step waits for the one before it. */
    for (size_t n = degree; n-- > 0;)
        for (size_t k = n; k < degree; k++)
            shifted[k] += about * shifted[k + 1];
    const size_t order = order_for(s, shifted, widest, half);
    memset(series, 0, (order + 1) * sizeof *series);
    for (size_t m = 0; m <= order; m++) {
        for (size_t n = 0; n + m <= order; n++)
            series[n][m] = shifted[n];
        differentiate(shifted, order + 1 - m, m);
    }
    map.offset += about;
    map_keys(s->line->keys + places[0], count, map, points);
    pad(points, count);
    s->line->sort->loops->accumulate_series((const double (*)[HK_SERIES_ROW])series, order,
                                            hk_series_width(widest), points, count, rows);
    return (hk_crossing_sums){rows, places};
}

/* Adds the sums of a block of `count` agents, by expansion about the block's centre. */
static void add_block(piece_sum *s, size_t first, size_t count)
{
    const hk_piece_windows *a = s->agents;
    const size_t degree = s->polynomial->degree;
    hk_affine_map map = map_of(s, first);
    const double half = (double)(a->keys[first + count - 1] - map.origin) * map.scale / 2;
    const size_t order = order_for(s, s->polynomial->bounds, degree, half);
    map.offset += half;

    double moments[HK_MAX_TERMS], terms[HK_MAX_TERMS], base[HK_SERIES_ROW] = {0};
    hk_line_moments(s->line, (hk_range){(size_t)a->firsts[first], (size_t)a->ends[first]}, map,
                    degree, moments);
    memcpy(terms, s->terms, sizeof terms);
    for (size_t m = 0; m <= order; m++) {
        for (size_t n = 0; n + m <= degree; n++)
            base[m] += terms[n] * moments[n];
        if (m < order)
            differentiate(terms, degree + 1 - m, m);
    }
    if (count == 1) {
        s->sums[first] += base[0];
        return;
    }

    const double shift = s->offset + half;
    const hk_crossing_sums left =
        sum_crossings(s, a->firsts + first, count, map, (double)a->edges[0] * map.scale - shift,
                      half, order, a->rows);
    const hk_crossing_sums entered =
        sum_crossings(s, a->ends + first, count, map, (double)a->edges[1] * map.scale - shift, half,
                      order, a->rows + HK_SERIES_SPACE / 2);
    _Alignas(HK_CACHE_LINE) double place[HK_BATCH];
    map_keys(a->keys + first, count, (hk_affine_map){map.origin, -map.scale, -half}, place);
    s->line->sort->loops->add_series(base, order, &left, &entered, place, count, s->sums + first);
}

/* Returns the size of the longest block that can start at agent `first`, by binary search. */
static size_t block_size(const piece_sum *s, size_t first)
{
    const hk_piece_windows *a = s->agents;
    const double span = WIDEST_BLOCK / map_of(s, first).scale;
    size_t last = first;
    for (size_t step = HK_BATCH / 2; step > 0; step /= 2) {
        const size_t next = last + step;
        if (next < a->count && (double)(a->keys[next] - a->keys[first]) <= span &&
            a->firsts[next] - a->firsts[first] <= HK_MAX_CROSSING &&
            a->ends[next] - a->ends[first] <= HK_MAX_CROSSING)
            last = next;
    }
    return last + 1 - first;
}

/* Whether these agents' windows are cheaper to sum pair by pair. */
static bool has_few_pairs(const hk_piece_windows *a, size_t first, size_t count)
{
    size_t pairs = 0;
    for (size_t agent = first; agent < first + count; agent++) {
        const size_t size = window_size(a, agent);
        if (size > PAIRS_PER_BLOCK)
            return false;
        pairs += size;
        if (pairs > PAIRS_PER_BLOCK + PAIRS_PER_AGENT * count)
            return false;
    }
    return true;
}

void hk_add_piece_sums(const hk_sorted_line *line, const hk_piece *piece,
                       const hk_polynomial *polynomial, double sign, const hk_piece_windows *agents,
                       double *sums)
{
    piece_sum s;
    s.line = line;
    s.agents = agents;
    s.polynomial = polynomial;
    s.sums = sums;
    s.negligible = NEGLIGIBLE * piece->high;
    s.stretch = 2 / (piece->high - piece->low);
    s.offset = agents->side * (piece->low + piece->high) / (piece->high - piece->low);
    s.first_waiting = s.waiting = 0;
    memset(s.terms, 0, sizeof s.terms);
    for (size_t n = 0; n <= polynomial->degree; n++, sign *= agents->side)
        s.terms[n] = sign * polynomial->terms[n];

    for (size_t first = 0, count; first < agents->count; first += count) {
        /* A block must not start with an empty window, or its series could be expanded about points
         * outside the piece. */
        const bool is_alone = !agents->share_radius || window_size(agents, first) == 0;
        count = is_alone ? 1 : block_size(&s, first);
        if (has_few_pairs(agents, first, count)) {
            for (size_t agent = first; agent < first + count; agent++)
                add_pairs(&s, agent);
        } else {
            sum_waiting(&s, first, first + count);
            add_block(&s, first, count);
        }
    }
    sum_waiting(&s, agents->count, 0);
}
