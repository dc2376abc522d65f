/* The boundary condition for a coordinate that may be any distance outside the domain. */
#ifndef HK_BOUNDARY_H
#define HK_BOUNDARY_H

#include <math.h>

#include "core.h"

/* Wraps or reflects a coordinate as many times as it takes. An odd number of reflections also
 * changes the sign of `carried`. */
static inline void hk_fold_into_domain(const hk_model *model, double *x, float *carried)
{
    double length = model->length;
    double period = model->boundary == HK_PERIODIC ? length : 2 * length;
    double folded = fmod(*x, period);
    folded += folded < 0 ? period : 0;
    folded -= folded >= period ? period : 0;
    if (folded > length) {
        folded = period - folded;
        *carried = -*carried;
    }
    *x = folded;
}

#endif
