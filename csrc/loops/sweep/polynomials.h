/* Evaluates polynomials by Horner's rule, and sums powers, for polynomial kernels (see
 * taylor_sums.c). Each loop adds in a fixed order, whatever the vector's width, so every
 * instruction set gives the same bits. */

/* The number of evaluations that are interleaved, to hide the latency of each multiplication and
 * addition. */
#define HORNER_WAYS 8

/* Continues Horner's rule with the coefficients from terms[above - 1] down to terms[lowest]. */
HK_INLINE void horner_steps(const double *terms, size_t above, size_t lowest, const lanes *points,
                            lanes *values)
{
    for (size_t n = above; n-- > lowest;) {
        const lanes term = real(terms[n]);
        HK_UNROLL
        for (size_t way = 0; way < HORNER_WAYS; way++)
            values[way] = lanes_real_add(lanes_real_multiply(values[way], points[way]), term);
    }
}

static void evaluate(const double *terms, size_t degree, const double *points, size_t count,
                     double *values)
{
    for (size_t i = 0; i < count; i += HORNER_WAYS * LANES) {
        lanes at[HORNER_WAYS], found[HORNER_WAYS];
        HK_UNROLL
        for (size_t way = 0; way < HORNER_WAYS; way++) {
            at[way] = lanes_load(points + i + way * LANES);
            found[way] = real(terms[degree]);
        }
        horner_steps(terms, degree, 0, at, found);
        HK_UNROLL
        for (size_t way = 0; way < HORNER_WAYS; way++)
            lanes_store(values + i + way * LANES, found[way]);
    }
}

/* Here a vector holds adjacent columns of a row. If the vector is wider than the row, it spills
 * into the next row, which is written afterwards. */
static void accumulate_series(const double (*series)[HK_SERIES_ROW], size_t order, size_t width,
                              const double *points, size_t count, double *rows)
{
    for (size_t column = 0; column < width; column += LANES) {
        const size_t degree = order - hk_min(column, order);
        double *row = rows + column;
        lanes sum = real(0);
        lanes_store(row, sum);
        for (size_t first = 0; first < count; first += HORNER_WAYS) {
            lanes at[HORNER_WAYS], values[HORNER_WAYS];
            HK_UNROLL
            for (size_t way = 0; way < HORNER_WAYS; way++) {
                at[way] = real(points[first + way]);
                values[way] = lanes_load(series[degree] + column);
            }
            for (size_t n = degree; n-- > 0;) {
                const lanes terms = lanes_load(series[n] + column);
                HK_UNROLL
                for (size_t way = 0; way < HORNER_WAYS; way++)
                    values[way] = lanes_real_add(lanes_real_multiply(values[way], at[way]), terms);
            }
            HK_UNROLL
            for (size_t way = 0; way < HORNER_WAYS; way++) {
                sum = lanes_real_add(sum, values[way]);
                row += width;
                lanes_store(row, sum);
            }
        }
    }
}

#define AGENTS_IN_STEP 64

/* Does the work of `add_series`, and is inlined so that `width` is a compile-time constant. It
 * splits the polynomial into eight polynomials in place^8, evaluates those side by side, and then
 * combines them by Horner's rule in `place`. */
HK_INLINE void add_series_for(size_t width, const double *restrict base, hk_crossing_sums left,
                              hk_crossing_sums entered, const double *restrict place, size_t count,
                              double *restrict sums)
{
    const size_t columns = hk_min(width, 8);
    const int64_t first_in = entered.places[0], first_out = left.places[0];
    _Alignas(HK_CACHE_LINE) double totals[AGENTS_IN_STEP][8];
    for (size_t first = 0; first < count; first += AGENTS_IN_STEP) {
        const size_t some = hk_min(AGENTS_IN_STEP, count - first);
        for (size_t i = 0; i < some; i++) {
            const double *in =
                entered.rows + (size_t)(entered.places[first + i] - first_in) * width;
            const double *out = left.rows + (size_t)(left.places[first + i] - first_out) * width;
            const double square = place[first + i] * place[first + i], fourth = square * square;
            HK_UNROLL
            for (size_t k = 0; k < columns; k += LANES) {
                lanes total = real(0);
                HK_UNROLL
                for (size_t m = width; m > 0; m -= columns) {
                    const size_t at = m - columns + k;
                    const lanes term = lanes_real_add(
                        lanes_real_subtract(lanes_load(in + at), lanes_load(out + at)),
                        lanes_load(base + at));
                    total = m == width
                                ? term
                                : lanes_real_add(lanes_real_multiply(total, real(fourth * fourth)),
                                                 term);
                }
                lanes_store(totals[i] + k, total);
            }
        }
        for (size_t i = 0; i < some; i++) {
            double total = totals[i][columns - 1];
            HK_UNROLL
            for (size_t k = columns - 1; k > 0; k--)
                total = total * place[first + i] + totals[i][k - 1];
            sums[first + i] += total;
        }
    }
}

static void add_series(const double *base, size_t order, const hk_crossing_sums *left,
                       const hk_crossing_sums *entered, const double *place, size_t count,
                       double *sums)
{
    HK_UNROLL
    for (size_t eights = 0; eights <= HK_SERIES_ROW / 8; eights++)
        if (hk_series_width(order) / 8 == eights)
            add_series_for(eights ? 8 * eights : 4, base, *left, *entered, place, count, sums);
}

/* Each power is summed in this many partial sums, for any width of vector. */
#define POWER_WAYS 8
#define POWERS_AT_A_TIME 32

static void add_powers(const int64_t *keys, size_t count, int64_t origin, double scale,
                       double offset, size_t degree, double *sums)
{
    enum { VECTORS = POWERS_AT_A_TIME / LANES, WAYS = POWER_WAYS / LANES };
    _Alignas(HK_CACHE_LINE) double parts[HK_MAX_TERMS][POWER_WAYS], points[POWERS_AT_A_TIME];
    memset(parts, 0, (degree + 1) * sizeof *parts);
    for (size_t first = 0; first < count; first += POWERS_AT_A_TIME) {
        const size_t some = hk_min(POWERS_AT_A_TIME, count - first);
        if (some < POWERS_AT_A_TIME)
            memset(points, 0, sizeof points);
        for (size_t j = 0; j < some; j++)
            points[j] = hk_signed_to_double(keys[first + j] - origin) * scale - offset;
        lanes at[VECTORS], powers[VECTORS];
        HK_UNROLL
        for (size_t k = 0; k < VECTORS; k++)
            at[k] = powers[k] = lanes_load(points + k * LANES);
        for (size_t n = 1; n <= degree; n++) {
            HK_UNROLL
            for (size_t way = 0; way < WAYS; way++) {
                lanes sum = lanes_load(parts[n] + way * LANES);
                HK_UNROLL
                for (size_t k = way; k < VECTORS; k += WAYS) {
                    sum = lanes_real_add(sum, powers[k]);
                    powers[k] = lanes_real_multiply(powers[k], at[k]);
                }
                lanes_store(parts[n] + way * LANES, sum);
            }
        }
    }
    for (size_t n = 1; n <= degree; n++) {
        const double *p = parts[n];
        sums[n] += ((p[0] + p[4]) + (p[2] + p[6])) + ((p[1] + p[5]) + (p[3] + p[7]));
    }
}
