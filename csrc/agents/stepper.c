/* The time loop. Each step prepares the method, and then makes one parallel pass over the
 * coordinates that fetches the drift, draws the noise and moves them. Only that pass changes the
 * positions, so an interrupt can abandon anything before it, including Heun's predictor. */
#include "stepper.h"

#define SPANS_PER_TASK 32

/* A long move is cut into this many slices, with a check for an interrupt between them. */
#define SLICES 64

/* One pass over the coordinates, to move them or to copy out their drift. */
typedef struct {
    hk_interaction interaction;
    const double *x;
    size_t count, span_size, first_task;
    const hk_stepper *stepper;
    double *drift;
} pass;

static size_t task_count(const pass *p)
{
    return hk_ceil_div(p->count, SPANS_PER_TASK * p->span_size);
}

/* Returns a task's ith span, which is empty if i is past the task's end. */
static hk_span span_of(const pass *p, hk_task task, size_t i)
{
    size_t first = ((p->first_task + task.index) * SPANS_PER_TASK + i) * p->span_size;
    first = i < SPANS_PER_TASK ? hk_min(first, p->count) : p->count;
    return (hk_span){p->x + first, first, hk_min(p->span_size, p->count - first)};
}

static void copy_drift(void *context, hk_task task)
{
    const pass *p = context;
    _Alignas(HK_CACHE_LINE) double buffer[HK_BATCH];
    hk_span span;
    for (size_t i = 0; (span = span_of(p, task, i)).count > 0; i++) {
        const double *drift = p->interaction.method->drift(p->interaction.state, span, buffer);
        memmove(p->drift + span.first, drift, span.count * sizeof *drift);
    }
}

hk_status hk_copy_drift(hk_interaction interaction, size_t dim, const double *x, size_t count,
                        double *drift, hk_pool *pool)
{
    pass p = {interaction, x, count, hk_span_size(dim), .drift = drift};
    return hk_pool_run(pool, task_count(&p), copy_drift, &p);
}

static const double no_drift[HK_BATCH];
static const float no_noise[HK_BATCH];

static const double *drift_of(const pass *p, hk_span span, double *buffer)
{
    const hk_method *method = p->interaction.method;
    return method ? method->drift(p->interaction.state, span, buffer) : no_drift;
}

/* Returns a span's normals for a step. They are not drawn if nothing would use them. Carried
 * normals are always drawn, because a schedule may raise sigma from zero in the next step. */
static const float *noise_of(const hk_stepper *stepper, uint64_t step, hk_span span, float *buffer)
{
    if (stepper->noise_scale == 0 && !stepper->carried)
        return no_noise;
    stepper->loops->normals(stepper->noise_key, step, span.first, span.count, span.x, buffer);
    return buffer;
}

/* Shows the method a span that has just moved, and is now in the array x. */
static void report_span(const pass *p, hk_task task, const double *x, hk_span span)
{
    const hk_method *method = p->interaction.method;
    span.x = x + span.first;
    if (method && method->moved)
        method->moved(p->interaction.state, task.worker, span);
}

static void report_all(hk_interaction interaction, const double *x)
{
    if (interaction.method && interaction.method->all_moved)
        interaction.method->all_moved(interaction.state, x);
}

static hk_status prepare(hk_interaction interaction, const double *x, hk_pool *pool)
{
    return interaction.method ? interaction.method->prepare(interaction.state, x, pool) : HK_OK;
}

/* Moves one task's spans: draws the noise, fetches the drift and updates the positions. */
static void move_agents(void *context, hk_task task)
{
    const pass *p = context;
    const hk_stepper *stepper = p->stepper;
    _Alignas(HK_CACHE_LINE) double buffer[HK_BATCH];
    _Alignas(HK_CACHE_LINE) float normals[HK_BATCH];
    /* `step` already counts this move. Leimkuhler-Matthews has this step's normals in `carried`,
     * and draws those of the next step. */
    const uint64_t noise_step = stepper->carried ? stepper->step : stepper->step - 1;
    hk_span span;
    for (size_t i = 0; (span = span_of(p, task, i)).count > 0; i++) {
        const float *noise = noise_of(stepper, noise_step, span, normals);
        stepper->loops->move(&stepper->model, stepper->dt, stepper->noise_scale,
                             drift_of(p, span, buffer), noise,
                             stepper->carried ? stepper->carried + span.first : NULL, span.count,
                             stepper->x + span.first);
        report_span(p, task, stepper->x, span);
    }
}

/* Heun's predictor, which fills `predicted` and `half_moved` and leaves x as it is. */
static void predict(void *context, hk_task task)
{
    const pass *p = context;
    const hk_stepper *stepper = p->stepper;
    const hk_model unbounded = {.boundary = HK_OPEN};
    _Alignas(HK_CACHE_LINE) double buffer[HK_BATCH];
    _Alignas(HK_CACHE_LINE) float normals[HK_BATCH];
    hk_span span;
    for (size_t i = 0; (span = span_of(p, task, i)).count > 0; i++) {
        const float *noise = noise_of(stepper, stepper->step, span, normals);
        const double *drift = drift_of(p, span, buffer);
        double *predicted = stepper->predicted + span.first;
        double *half_moved = stepper->half_moved + span.first;
        memcpy(predicted, span.x, span.count * sizeof *predicted);
        memcpy(half_moved, span.x, span.count * sizeof *half_moved);
        stepper->loops->move(&stepper->model, stepper->dt, stepper->noise_scale, drift, noise, NULL,
                             span.count, predicted);
        stepper->loops->move(&unbounded, stepper->dt / 2, stepper->noise_scale, drift, noise, NULL,
                             span.count, half_moved);
        report_span(p, task, stepper->predicted, span);
    }
}

/* Heun's corrector. The pass is over the predicted positions, and writes the new x. */
static void correct(void *context, hk_task task)
{
    const pass *p = context;
    const hk_stepper *stepper = p->stepper;
    /* `move` judges from the speed and the noise scale how far outside the domain an agent can be,
     * so it is given those of the whole step. */
    hk_model model = stepper->model;
    model.radius *= 2;
    _Alignas(HK_CACHE_LINE) double buffer[HK_BATCH];
    hk_span span;
    for (size_t i = 0; (span = span_of(p, task, i)).count > 0; i++) {
        double *x = stepper->x + span.first;
        memcpy(x, stepper->half_moved + span.first, span.count * sizeof *x);
        stepper->loops->move(&model, stepper->dt / 2, stepper->noise_scale,
                             drift_of(p, span, buffer), no_noise, NULL, span.count, x);
        report_span(p, task, stepper->x, span);
    }
}

hk_status hk_stepper_advance(hk_stepper *stepper, hk_interaction interaction, uint64_t steps,
                             hk_pool *pool)
{
    const bool is_heun = stepper->predicted != NULL;
    pass first = {interaction, stepper->x, stepper->count, hk_span_size(stepper->model.dim),
                  .stepper = stepper};
    pass last = first;
    last.x = is_heun ? stepper->predicted : stepper->x;
    const size_t tasks = task_count(&last);
    const size_t slice = stepper->count < stepper->long_move ? tasks : hk_ceil_div(tasks, SLICES);

    /* Each turn finishes the pending move, and then prepares the next one. A call that follows an
     * interrupt therefore resumes where that left off. */
    for (uint64_t taken = 0;; taken++) {
        while (stepper->tasks_pending > 0) {
            size_t count = hk_min(slice, stepper->tasks_pending);
            last.first_task = tasks - stepper->tasks_pending;
            hk_pool_run_uninterrupted(pool, count, is_heun ? correct : move_agents, &last);
            stepper->tasks_pending -= count;
            if (stepper->tasks_pending > 0)
                HK_TRY(hk_pool_poll(pool));
            else
                report_all(interaction, stepper->x);
        }
        if (taken == steps)
            return HK_OK;
        HK_TRY(prepare(interaction, stepper->x, pool));
        if (stepper->noise_scales)
            stepper->noise_scale = stepper->noise_scales[taken];
        if (is_heun) {
            HK_TRY(hk_pool_run(pool, tasks, predict, &first));
            report_all(interaction, stepper->predicted);
            HK_TRY(prepare(interaction, stepper->predicted, pool));
        }
        stepper->step++;
        stepper->tasks_pending = tasks;
    }
}
