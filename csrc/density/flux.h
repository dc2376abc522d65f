/* The pointwise work between the transforms of the mean-field equation. */
#ifndef HK_FLUX_H
#define HK_FLUX_H

#include "runtime/core.h"

/* A half spectrum in row-major order, seen along one of its axes. */
typedef struct {
    size_t before, length, after; /* the sizes of the axes before this one, of it, and after */
    const double *wavenumbers;    /* `length` of them */
} hk_axis;

/* out = the derivative along the axis of kernel * u. */
void hk_spectrum_gradient(hk_axis axis, const double *kernel, const double *u, double *out);

/* out += the derivative along the axis of weight * flux. */
void hk_spectrum_add_divergence(hk_axis axis, const double *weight, const double *flux,
                                double *out);

/* In one dimension, a single complex transform gives u as its real part and the derivative of
 * kernel * u as its imaginary part. This forms its input, of `size` modes. */
void hk_spectrum_pair(size_t size, const double *wavenumbers, const double *kernel, const double *u,
                      double *out);

/* Replaces each complex value by the product of its two parts. */
void hk_multiply_parts(size_t count, double *values);

void hk_multiply(size_t count, const double *factors, double *values);

void hk_multiply_complex(size_t count, const double *factors, double *values);

/* Each cell's net inflow by the Scharfetter-Gummel flux, less its plain diffusion, in units of
 * D / dx^2 times `scale`. climb[i] is the potential's rise from cell i to the next, over D. */
void hk_wall_inflow(size_t cells, const double *density, const double *climb, double scale,
                    double *inflow);

#endif
