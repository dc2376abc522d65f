#include "flux.h"

#include <math.h>

HK_INLINE void differentiate(hk_axis axis, const double *restrict weight,
                             const double *restrict from, double *restrict to, bool accumulate)
{
    size_t k = 0;
    for (size_t outer = 0; outer < axis.before; outer++)
        for (size_t along = 0; along < axis.length; along++)
            for (size_t inner = 0; inner < axis.after; inner++, k++) {
                double factor = axis.wavenumbers[along] * weight[k];
                double real = -factor * from[2 * k + 1], imaginary = factor * from[2 * k];
                to[2 * k] = accumulate ? to[2 * k] + real : real;
                to[2 * k + 1] = accumulate ? to[2 * k + 1] + imaginary : imaginary;
            }
}

/* The last axis gets a loop of its own, as its inner one would have a single turn. */
HK_INLINE void differentiate_any(hk_axis axis, const double *weight, const double *from, double *to,
                                 bool accumulate)
{
    if (axis.after == 1)
        differentiate((hk_axis){axis.before, axis.length, 1, axis.wavenumbers}, weight, from, to,
                      accumulate);
    else
        differentiate(axis, weight, from, to, accumulate);
}

void hk_spectrum_gradient(hk_axis axis, const double *kernel, const double *u, double *out)
{
    differentiate_any(axis, kernel, u, out, false);
}

void hk_spectrum_add_divergence(hk_axis axis, const double *weight, const double *flux, double *out)
{
    differentiate_any(axis, weight, flux, out, true);
}

void hk_spectrum_pair(size_t size, const double *restrict wavenumbers,
                      const double *restrict kernel, const double *restrict u, double *restrict out)
{
    out[0] = out[1] = out[size / 2 * 2] = out[size / 2 * 2 + 1] = 0;
    for (size_t k = 1; 2 * k < size; k++) {
        double factor = wavenumbers[k] * kernel[k];
        out[2 * k] = (1 - factor) * u[2 * k];
        out[2 * k + 1] = (1 - factor) * u[2 * k + 1];
        out[2 * (size - k)] = (1 + factor) * u[2 * k];
        out[2 * (size - k) + 1] = -(1 + factor) * u[2 * k + 1];
    }
}

void hk_multiply_parts(size_t count, double *values)
{
    for (size_t i = 0; i < 2 * count; i += 2) {
        values[i] *= values[i + 1];
        values[i + 1] = 0;
    }
}

typedef struct {
    double value, by_pull, by_weight;
} mean;

HK_INLINE mean local_mean(double pull, double weight, hk_local local)
{
    const double share = 1 / (weight * weight + local.vacuum * local.vacuum);
    const double value = pull * weight * share;
    if (fabs(value) > local.limit)
        return (mean){copysign(local.limit, value), 0, 0};
    return (mean){value, weight * share, (pull - 2 * value * weight) * share};
}

HK_INLINE mean whole_velocity(hk_fields f, size_t i, double velocity)
{
    if (!f.weights)
        return (mean){velocity + (f.fixed ? f.fixed[i] : 0), 1, 0};
    if (!f.fixed)
        return local_mean(velocity, 1 + f.weights[i], f.local);
    mean m = local_mean(velocity + f.fixed[i], 1 + f.weights[i] + f.fixed_weights[i], f.local);
    const double share = f.fixed_weights[2 * f.count + i];
    if (share > 0) {
        const mean second = local_mean(velocity + f.fixed[f.count + i],
                                       1 + f.weights[i] + f.fixed_weights[f.count + i], f.local);
        m.value += share * (second.value - m.value);
        m.by_pull += share * (second.by_pull - m.by_pull);
        m.by_weight += share * (second.by_weight - m.by_weight);
    }
    return m;
}

void hk_variant_flux(hk_fields f, double *restrict velocity)
{
    if (f.weights)
        for (size_t i = 0; i < f.count; i++) {
            const double whole = whole_velocity(f, i, velocity[i]).value;
            velocity[i] = f.deviation[i] * whole + (whole - velocity[i]);
        }
    else if (f.fixed)
        for (size_t i = 0; i < f.count; i++)
            velocity[i] = f.deviation[i] * (velocity[i] + f.fixed[i]) + f.fixed[i];
    else
        for (size_t i = 0; i < f.count; i++)
            velocity[i] *= f.deviation[i];
}

void hk_add_squared_velocity(hk_fields f, const double *velocity, double *restrict squares)
{
    for (size_t i = 0; i < f.count; i++) {
        const double whole = whole_velocity(f, i, velocity[i]).value;
        squares[i] += whole * whole;
    }
}

double hk_largest(size_t count, size_t stride, const double *values)
{
    double largest = 0;
    for (size_t i = 0; i < count * stride; i += stride)
        largest = fabs(values[i]) > largest ? fabs(values[i]) : largest;
    return largest;
}

void hk_variant_flux_slopes(hk_fields f, const double *velocity, double *slopes)
{
    for (size_t i = 0; i < f.count; i++) {
        const mean m = whole_velocity(f, i, velocity[i]);
        slopes[i] = m.value;
        slopes[f.count + i] = f.deviation[i] * m.by_pull + (m.by_pull - 1);
        slopes[2 * f.count + i] = (1 + f.deviation[i]) * m.by_weight;
    }
}

void hk_local_climb(size_t count, const double *restrict weights,
                    const double *restrict fixed_weights, hk_local local, double *restrict climb,
                    double *restrict slopes)
{
    for (size_t i = 0; i < count; i++) {
        const mean m =
            local_mean(climb[i], weights[i] + (fixed_weights ? fixed_weights[i] : 0), local);
        climb[i] = m.value;
        if (slopes) {
            slopes[i] = m.by_pull;
            slopes[count + i] = m.by_weight;
        }
    }
}

void hk_combine(size_t count, const double *restrict a, double *restrict x,
                const double *restrict b, const double *restrict y)
{
    for (size_t i = 0; i < count; i++)
        x[i] = (a ? a[i] * x[i] : x[i]) + b[i] * y[i];
}

void hk_multiply_complex(size_t count, const double *restrict factors, double *restrict values)
{
    for (size_t i = 0; i < 2 * count; i += 2) {
        double real = values[i] * factors[i] - values[i + 1] * factors[i + 1];
        values[i + 1] = values[i] * factors[i + 1] + values[i + 1] * factors[i];
        values[i] = real;
    }
}

/* (x/2) coth(x/2) - 1: the diffusion that the flux adds in order to stay positive. */
static double added_diffusion(double x)
{
    double x2 = x * x;
    if (x2 < 0.01)
        return x2 * (1. / 12 - x2 * (1. / 720 - x2 * (1. / 30240 - x2 * (1. / 1209600))));
    return x / expm1(x) + x / 2 - 1;
}

void hk_wall_inflow(size_t cells, const double *density, const double *climb, double scale,
                    double *inflow)
{
    double from_left = 0;
    for (size_t i = 0; i + 1 < cells; i++) {
        double to_right = added_diffusion(climb[i]) * (density[i] - density[i + 1]) -
                          climb[i] * (density[i] + density[i + 1]) / 2;
        inflow[i] = scale * (from_left - to_right);
        from_left = to_right;
    }
    inflow[cells - 1] = scale * from_left;
}

void hk_wall_flux_slopes(size_t cells, const double *density, const double *climb, double *slopes)
{
    for (size_t i = 0, faces = cells - 1; i < faces; i++) {
        const double x = climb[i], added = added_diffusion(x);
        const double rise = fabs(x) < 1e-4 ? x / 6 : (x * x / 4 - added * (1 + added)) / x;
        slopes[i] = added - x / 2;
        slopes[faces + i] = -added - x / 2;
        slopes[2 * faces + i] =
            rise * (density[i] - density[i + 1]) - (density[i] + density[i + 1]) / 2;
    }
}
