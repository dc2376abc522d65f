/* The update of positions in one time step, by the Euler-Maruyama or the Leimkuhler-Matthews
 * scheme, followed by the boundary condition. */

/* Returns one coordinate's change in a step, before the boundary condition. */
HK_INLINE double displacement(double dt, double noise_scale, double drift, float noise,
                              const float *carried, size_t i)
{
    return dt * drift + (carried ? 0.5 * noise_scale * (double)(carried[i] + noise)
                                 : noise_scale * (double)noise);
}

/* Does the work of `move`. It is inlined so that `boundary`, and whether `carried` is NULL, are
 * compile-time constants. */
HK_INLINE void move_within(hk_boundary boundary, const hk_model *model, double dt,
                           double noise_scale, const double *restrict drift,
                           const float *restrict noise, float *restrict carried, size_t count,
                           double *restrict x)
{
    const double length = model->length;
    for (size_t i = 0; i < count; i++) {
        double moved = x[i] + displacement(dt, noise_scale, drift[i], noise[i], carried, i);
        bool bounced = false;
        if (boundary == HK_PERIODIC) {
            moved = moved < 0 ? moved + length : moved;
            moved = moved >= length ? moved - length : moved;
        } else if (boundary == HK_REFLECTING) {
            double distance = fabs(moved);
            bounced = (moved < 0) != (distance > length);
            moved = distance > length ? 2 * length - distance : distance;
        }
        x[i] = moved;
        /* A reflection also mirrors the noise that Leimkuhler-Matthews carries into the next step.
         * Otherwise that noise would push the agent at the same wall again, and agents would pile
         * up at the walls. */
        if (carried)
            carried[i] = bounced ? -noise[i] : noise[i];
    }
    /* The loop above corrects only one crossing of the boundary, so check whether a step could be
     * longer. Here `radius` is the top speed (see hk_stepper). A drift is well below 4 times that,
     * even on a coarse mesh, and a normal is below 7. */
    if (boundary != HK_OPEN && 4 * model->radius * dt + 7 * noise_scale >= length)
        for (size_t i = 0; i < count; i++)
            if (x[i] < 0 || x[i] >= length)
                hk_fold_into_domain(model, &x[i], carried ? &carried[i] : &(float){0});
}

HK_INLINE void move_by_scheme(const hk_model *model, double dt, double noise_scale,
                              const double *drift, const float *noise, float *carried, size_t count,
                              double *x)
{
    if (model->boundary == HK_PERIODIC)
        move_within(HK_PERIODIC, model, dt, noise_scale, drift, noise, carried, count, x);
    else if (model->boundary == HK_REFLECTING)
        move_within(HK_REFLECTING, model, dt, noise_scale, drift, noise, carried, count, x);
    else
        move_within(HK_OPEN, model, dt, noise_scale, drift, noise, carried, count, x);
}

static void move(const hk_model *model, double dt, double noise_scale, const double *drift,
                 const float *noise, float *carried, size_t count, double *x)
{
    if (carried)
        move_by_scheme(model, dt, noise_scale, drift, noise, carried, count, x);
    else
        move_by_scheme(model, dt, noise_scale, drift, noise, NULL, count, x);
}
