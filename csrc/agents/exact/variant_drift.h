/* The exact method for the variants of the model, in up to three dimensions: kernels, heterogeneous
 * radii, local normalization and radicals, in any combination.
 *
 * It wraps the plain exact method (exact.h), to which it passes the kernel and radii
 * (kernel_drift.h), and then adds the radicals (radicals.h). */
#ifndef HK_VARIANT_DRIFT_H
#define HK_VARIANT_DRIFT_H

#include "exact.h"
#include "agents/radicals.h"

/* A variant of the model, and the state for computing its drift. */
typedef struct {
    hk_kernel kernel;
    hk_radii radii;
    hk_radicals radicals;
    bool is_local; /* local normalization: divide by the neighbours' total weight, and not by N */

    hk_exact *exact;
    hk_kernel_drift kernel_drift;
    double *weights; /* by coordinate; only for local normalization with radicals */
} hk_variant_drift;

/* Lays out the work space. The caller first sets the fields down to `exact`, which must already be
 * initialized. The struct then points into itself, and must not be moved. */
void hk_variant_drift_init(hk_variant_drift *variant, hk_arena *arena);

/* The method's functions, whose state is an hk_variant_drift. */
extern const hk_method hk_variant_drift_method;

#endif
