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

void hk_multiply(size_t count, const double *restrict factors, double *restrict values)
{
    for (size_t i = 0; i < count; i++)
        values[i] *= factors[i];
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
