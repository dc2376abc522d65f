/* The pointwise arithmetic of the mean-field equation's flux, which is done between the Fourier
 * transforms. A periodic domain uses a pseudo-spectral method, and walls use finite volumes with the
 * Scharfetter-Gummel flux. */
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

/* Local normalization gives 0/0 in a vacuum. So the velocity fades to zero where the neighbours'
 * weight is below `vacuum`, and it never exceeds `limit`. */
typedef struct {
    double vacuum, limit;
} hk_local;

/* The fields at each grid point that decide the velocity along one axis.
 *
 * Under local normalization, a grid cell that a radical's rim cuts has two parts, whose means are
 * taken separately. `fixed` and `fixed_weights` then hold the first part and then the second, and
 * `fixed_weights` goes on with the second part's share of each cell. */
typedef struct {
    size_t count;
    const double *deviation; /* of the density from 1 */
    const double *weights;   /* the divisor less 1, or NULL if there is none */
    const double *fixed,
        *fixed_weights; /* what radicals add to the velocity and divisor, or NULL */
    hk_local local;
} hk_fields;

/* Turns the velocity that is linear in the deviation into the rest of the flux. */
void hk_variant_flux(hk_fields fields, double *velocity);

/* Adds the square of the whole velocity to `squares`. */
void hk_add_squared_velocity(hk_fields fields, const double *velocity, double *squares);

/* The largest absolute value among `count` values that lie `stride` apart. */
double hk_largest(size_t count, size_t stride, const double *values);

/* The derivatives of that flux, by the deviation, the velocity and the weights, `count` apart. */
void hk_variant_flux_slopes(hk_fields fields, const double *velocity, double *slopes);

/* Divides by whole weights. Unless it is NULL, `slopes` takes the derivatives by the climb and the
 * weights. */
void hk_local_climb(size_t count, const double *weights, const double *fixed_weights,
                    hk_local local, double *climb, double *slopes);

/* x = a x + b y, where a NULL `a` is 1. */
void hk_combine(size_t count, const double *a, double *x, const double *b, const double *y);

void hk_multiply_complex(size_t count, const double *factors, double *values);

/* Each cell's net inflow by the Scharfetter-Gummel flux, less its plain diffusion, in units of
 * D / dx^2 times `scale`. climb[i] is the potential's rise from cell i to the next, over D. */
void hk_wall_inflow(size_t cells, const double *density, const double *climb, double scale,
                    double *inflow);

/* The derivatives of the flux through each face, by the densities on its left and right and by the
 * climb, cells - 1 apart. */
void hk_wall_flux_slopes(size_t cells, const double *density, const double *climb, double *slopes);

#endif
