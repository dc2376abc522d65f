/* Distances and wrapping along one axis of a model's domain, for scalar code. They give the same
 * bits as their namesakes in hkfast/analysis/geometry.py. */
#ifndef HK_DOMAIN_H
#define HK_DOMAIN_H

#include <math.h>

#include "core.h"

/* Returns the signed distance from `start` to `end`, by the minimum-image convention if
 * periodic. */
HK_INLINE double hk_displacement(const hk_model *model, double start, double end)
{
    const double gap = end - start;
    if (model->boundary != HK_PERIODIC || fabs(gap) < 0.49 * model->length)
        return gap;
    return gap - model->length * rint(gap / model->length);
}

/* Wraps a coordinate into [0, L) if the domain is periodic. */
HK_INLINE double hk_wrapped(const hk_model *model, double x)
{
    if (model->boundary != HK_PERIODIC || (0 <= x && x < model->length))
        return x;
    x = fmod(x, model->length);
    x += x < 0 ? model->length : 0;
    return x == model->length ? 0 : x; /* a tiny negative number rounds up to L */
}

#endif
