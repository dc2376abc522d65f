/* The update of positions, and the walls. */

/* Brings home an agent that one step threw further than the domain is wide. */
static void fold_into_domain(const hk_model *model, double *x, float *carried)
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

HK_INLINE double displacement(double dt, double noise_scale, double drift, float noise,
                              const float *carried, size_t i)
{
    return dt * drift + (carried ? 0.5 * noise_scale * (double)(carried[i] + noise)
                                 : noise_scale * (double)noise);
}

/* Inlined so that `boundary`, and whether `carried` is NULL, are constants. */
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
        /* A bounce mirrors the noise that Leimkuhler-Matthews carries into the next step, which
         * would otherwise push the agent at the same wall again and crowd the walls. */
        if (carried)
            carried[i] = bounced ? -noise[i] : noise[i];
    }
    /* A drift is well below 4 R even on a coarse mesh, and a normal is below 7. */
    if (boundary != HK_OPEN && 4 * model->radius * dt + 7 * noise_scale >= length)
        for (size_t i = 0; i < count; i++)
            if (x[i] < 0 || x[i] >= length)
                fold_into_domain(model, &x[i], carried ? &carried[i] : &(float){0});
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
