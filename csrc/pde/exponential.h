/* Arithmetic for u' = rate * u + N(u), one rate a mode: Krogstad's fourth-order exponential
 * Runge-Kutta method (J. Comput. Phys. 203, 2005), and the first-order semi-implicit step. */
#ifndef HK_EXPONENTIAL_H
#define HK_EXPONENTIAL_H

#include "runtime/core.h"

typedef struct {
    size_t count;
    bool complex_valued; /* two doubles a mode, rather than one */
} hk_modes;

/* exp(z) and phi_1(z) to phi_3(z), for z = rate * h. */
typedef struct {
    double exp, phi1, phi2, phi3;
} hk_phi;

/* Fills two tables of modes.count entries, for steps of h/2 and h. */
void hk_phi_tabulate(hk_modes modes, const double *rates, double h, hk_phi *tables);

/* Given u, and N at it and at the stages before in `slopes`, forms stage 1, 2 or 3 in `out`, or
 * as stage 4 the result. `half` is the table for h/2, and that for h follows it. */
void hk_exponential_stage(hk_modes modes, int stage, double h, const hk_phi *half, const double *u,
                          double *const slopes[4], double *out);

/* Takes the part `diffusion` of each rate implicitly, and all else explicitly. */
void hk_semi_implicit_step(hk_modes modes, double h, const double *rates, const double *diffusion,
                           const double *slope, double *u);

/* The shell is the grid's last modes, which must stay empty. The margin would be the shell of the
 * next coarser grid, or beyond it. */
typedef enum { HK_CORE, HK_MARGIN, HK_SHELL } hk_zone;

/* Euclidean norms after a step. */
typedef struct {
    double size, change, error;
    double margin, shell, shell_error;
} hk_step_norms;

/* `slopes` are those of the step's four stages, and then that of its result, `after`. Each mode's
 * squared error counts by its weight. */
hk_step_norms hk_step_measure(hk_modes modes, const uint8_t *zones, const double *weights, double h,
                              const hk_phi *half, const double *before, const double *after,
                              double *const slopes[5]);

/* Adds that multiple of the same step's embedded error estimate to `sum`. */
void hk_add_step_error(hk_modes modes, double multiple, double h, const hk_phi *half,
                       double *const slopes[5], double *sum);

/* One exponential Euler step of a perturbation e, by the linearized equation. `slope` is N(u), and
 * `other_slope` is N(u + e / scale). `viscosity` times `diffusion` is added to the rates. */
void hk_exponential_euler_step(hk_modes modes, double h, const double *rates,
                               const double *diffusion, double viscosity, double scale,
                               const double *slope, const double *other_slope, double *e);

double hk_dot(size_t count, const double *a, const double *b);

#endif
