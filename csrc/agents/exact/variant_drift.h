/* The exact method for any variant of the model, in up to three dimensions. */
#ifndef HK_VARIANT_DRIFT_H
#define HK_VARIANT_DRIFT_H

#include "exact.h"
#include "agents/radicals.h"

typedef struct {
    hk_kernel kernel;
    hk_radii radii;
    hk_radicals radicals;
    bool is_local;

    hk_exact *exact;
    hk_kernel_drift kernel_drift;
    double *weights; /* by coordinate, if the crowd's must be added to the radicals' */
} hk_variant_drift;

/* The caller sets the fields down to `exact`, which is ready. The object must not be moved. */
void hk_variant_drift_init(hk_variant_drift *variant, hk_arena *arena);

extern const hk_method hk_variant_drift_method;

#endif
