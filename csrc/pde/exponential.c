#include "exponential.h"

#include <math.h>

/* Over the bend times its ratio to the rise, with a margin as wide as the other estimate's. */
#define QUADRATURE_ERROR 0.5

HK_INLINE double square(double x) { return x * x; }

static hk_phi phi_of(double z)
{
    hk_phi p;
    if (fabs(z) < 0.5) {
        /* The recurrence cancels here, so sum the series of phi_3 and go the other way. */
        double sum = 1;
        HK_UNROLL
        for (int k = 15; k > 3; k--)
            sum = 1 + z * (1.0 / k) * sum;
        p.phi3 = sum / 6;
        p.phi2 = 0.5 + z * p.phi3;
        p.phi1 = 1 + z * p.phi2;
        p.exp = 1 + z * p.phi1;
    } else {
        /* Cut off early, as the fourth power would be subnormal and slow every product. */
        double inverse = 1 / z;
        p.exp = z < -50 ? 0 : exp(z);
        p.phi1 = (p.exp - 1) * inverse;
        p.phi2 = (p.phi1 - 1) * inverse;
        p.phi3 = (p.phi2 - 0.5) * inverse;
    }
    return p;
}

static hk_phi phi_doubled(hk_phi p)
{
    return (hk_phi){
        .exp = p.exp * p.exp,
        .phi1 = (p.exp + 1) * p.phi1 / 2,
        .phi2 = (p.phi1 * p.phi1 + 2 * p.phi2) / 4,
        .phi3 = (p.phi1 * p.phi2 + p.phi2 + 2 * p.phi3) / 8,
    };
}

void hk_phi_tabulate(hk_modes modes, const double *rates, double h, hk_phi *tables)
{
    for (size_t k = 0; k < modes.count; k++) {
        /* Kept finite, so that a mode which is exactly zero stays so. */
        tables[k] = phi_of(rates[k] * h / 2 < 150 ? rates[k] * h / 2 : 150);
        tables[modes.count + k] = phi_doubled(tables[k]);
    }
}

/* Inlined so that `stage` and `width` are constants. */
HK_INLINE void form_stage(size_t count, size_t width, int stage, double h,
                          const hk_phi *restrict half, const double *restrict u,
                          double *const slopes[4], double *restrict out)
{
    const double *restrict n0 = slopes[0], *restrict n1 = slopes[1];
    const double *restrict n2 = slopes[2], *restrict n3 = slopes[3];
    for (size_t k = 0; k < count; k++) {
        const hk_phi p = half[stage <= 2 ? k : count + k];
        for (size_t i = width * k; i < width * (k + 1); i++) {
            if (stage == 1)
                out[i] = p.exp * u[i] + h / 2 * p.phi1 * n0[i];
            else if (stage == 2)
                out[i] += h * p.phi2 * (n1[i] - n0[i]);
            else if (stage == 3)
                out[i] = p.exp * u[i] + h * (p.phi1 * n0[i] + 2 * p.phi2 * (n2[i] - n0[i]));
            else
                out[i] += h * (p.phi2 * (2 * n1[i] - n0[i] - n3[i]) +
                               4 * p.phi3 * (n0[i] - n1[i] - n2[i] + n3[i]));
        }
    }
}

void hk_exponential_stage(hk_modes modes, int stage, double h, const hk_phi *half, const double *u,
                          double *const slopes[4], double *out)
{
    HK_UNROLL
    for (int known = 1; known <= 4; known++) {
        if (stage == known && modes.complex_valued)
            form_stage(modes.count, 2, known, h, half, u, slopes, out);
        else if (stage == known)
            form_stage(modes.count, 1, known, h, half, u, slopes, out);
    }
}

void hk_semi_implicit_step(hk_modes modes, double h, const double *rates, const double *diffusion,
                           const double *slope, double *u)
{
    for (size_t i = 0; i < modes.count << modes.complex_valued; i++) {
        size_t k = i >> modes.complex_valued;
        u[i] += h * (rates[k] * u[i] + slope[i]) / (1 - h * diffusion[k]);
    }
}

/* The error has two parts, both free. The last stage's slope, replaced by the result's own, gives a
 * method of third order. That is blind where N changes with time but hardly depends on u, so the
 * quadrature's error is judged too, from how N rises and bends along the step. */
HK_INLINE hk_step_norms measure(size_t count, size_t width, const uint8_t *zones,
                                const double *weights, double h, const hk_phi *whole,
                                const double *before, const double *after, double *const slopes[5])
{
    const double *n0 = slopes[0], *n1 = slopes[1], *n2 = slopes[2], *n3 = slopes[3],
                 *n4 = slopes[4];
    hk_step_norms sum = {0};
    double rises = 0, bends = 0;
    for (size_t k = 0; k < count; k++) {
        const hk_phi p = whole[k];
        double size = 0, change = 0, embedded = 0, rise = 0, bend = 0;
        for (size_t i = width * k; i < width * (k + 1); i++) {
            size += square(after[i]);
            change += square(after[i] - before[i]);
            embedded += square(n4[i] - n3[i]);
            rise += square(n4[i] - n0[i]);
            bend += square(n0[i] - n1[i] - n2[i] + n4[i]);
        }
        embedded *= square(h * (4 * p.phi3 - p.phi2));
        sum.size += size;
        sum.change += change;
        sum.error += weights[k] * embedded;
        rises += rise * square(h * p.phi1);
        bends += bend * square(h * p.phi1);
        if (zones[k] >= HK_MARGIN)
            sum.margin += size;
        if (zones[k] == HK_SHELL) {
            sum.shell += size;
            sum.shell_error += embedded;
        }
    }
    sum.error += square(QUADRATURE_ERROR) * bends * (bends < rises ? bends / rises : 1);
    return (hk_step_norms){sqrt(sum.size),   sqrt(sum.change), sqrt(sum.error),
                           sqrt(sum.margin), sqrt(sum.shell),  sqrt(sum.shell_error)};
}

hk_step_norms hk_step_measure(hk_modes modes, const uint8_t *zones, const double *weights, double h,
                              const hk_phi *half, const double *before, const double *after,
                              double *const slopes[5])
{
    const hk_phi *whole = half + modes.count;
    return modes.complex_valued
               ? measure(modes.count, 2, zones, weights, h, whole, before, after, slopes)
               : measure(modes.count, 1, zones, weights, h, whole, before, after, slopes);
}

void hk_add_step_error(hk_modes modes, double multiple, double h, const hk_phi *half,
                       double *const slopes[5], double *restrict sum)
{
    for (size_t i = 0; i < modes.count << modes.complex_valued; i++) {
        const hk_phi *p = half + modes.count + (i >> modes.complex_valued);
        sum[i] += multiple * h * (4 * p->phi3 - p->phi2) * (slopes[4][i] - slopes[3][i]);
    }
}

void hk_exponential_euler_step(hk_modes modes, double h, const double *rates,
                               const double *diffusion, double viscosity, double scale,
                               const double *slope, const double *other_slope, double *restrict e)
{
    for (size_t k = 0; k < modes.count; k++) {
        const double rate = rates[k] + viscosity * diffusion[k], z = h * rate;
        /* h phi1(z), from the (0, 2) Pade approximant of the exponential. */
        const double factor = h * (1 - z / 2) / (1 - z * (1 - z / 2));
        for (size_t i = k << modes.complex_valued; i < (k + 1) << modes.complex_valued; i++)
            e[i] += factor * (rate * e[i] + scale * (other_slope[i] - slope[i]));
    }
}

double hk_dot(size_t count, const double *a, const double *b)
{
    double sums[4] = {0};
    size_t i = 0;
    for (; i + 4 <= count; i += 4)
        for (size_t lane = 0; lane < 4; lane++)
            sums[lane] += a[i + lane] * b[i + lane];
    for (; i < count; i++)
        sums[0] += a[i] * b[i];
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}
