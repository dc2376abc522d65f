/* The time loop. Each step prepares the method, and then makes one parallel pass over the
 * coordinates that fetches the drift, draws the noise and moves them. Only that pass changes the
 * positions, so an interrupt can abandon anything before it. */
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

/* Returns the length of a span. Each span must start on a Philox block of four normals and, in up
 * to three dimensions, on an agent. */
static size_t span_size(size_t dim) { return dim == 3 ? HK_BATCH - HK_BATCH % 12 : HK_BATCH; }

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
    hk_span span;
    for (size_t i = 0; (span = span_of(p, task, i)).count > 0; i++) {
        double *to = p->drift + span.first;
        memmove(to, p->interaction.method->drift(p->interaction.state, span, to),
                span.count * sizeof *to);
    }
}

hk_status hk_copy_drift(hk_interaction interaction, size_t dim, const double *x, size_t count,
                        double *drift, hk_pool *pool)
{
    pass p = {interaction, x, count, span_size(dim), .drift = drift};
    return hk_pool_run(pool, task_count(&p), copy_drift, &p);
}

/* Moves one task's spans: draws the noise, fetches the drift and updates the positions. */
static void move_agents(void *context, hk_task task)
{
    static const double no_drift[HK_BATCH];
    const pass *p = context;
    const hk_stepper *stepper = p->stepper;
    const hk_method *method = p->interaction.method;
    _Alignas(HK_CACHE_LINE) double buffer[HK_BATCH];
    _Alignas(HK_CACHE_LINE) float noise[HK_BATCH];
    /* `step` already counts this move. Leimkuhler-Matthews has this step's normals in `carried`,
     * and draws those of the next step. */
    uint64_t noise_step = stepper->carried ? stepper->step : stepper->step - 1;
    /* With no noise, the normals need not be drawn. Carried normals are drawn anyway, because a
     * schedule may raise sigma from zero in the next step. */
    const bool is_quiet = stepper->noise_scale == 0 && !stepper->carried;
    if (is_quiet)
        memset(noise, 0, sizeof noise);

    hk_span span;
    for (size_t i = 0; (span = span_of(p, task, i)).count > 0; i++) {
        if (!is_quiet)
            stepper->loops->normals(stepper->noise_key, noise_step, span.first, span.count, span.x,
                                    noise);
        stepper->loops->move(&stepper->model, stepper->dt, stepper->noise_scale,
                             method ? method->drift(p->interaction.state, span, buffer) : no_drift,
                             noise, stepper->carried ? stepper->carried + span.first : NULL,
                             span.count, stepper->x + span.first);
        if (method && method->moved)
            method->moved(p->interaction.state, task.worker, span);
    }
}

hk_status hk_stepper_advance(hk_stepper *stepper, hk_interaction interaction, uint64_t steps,
                             hk_pool *pool)
{
    pass p = {interaction, stepper->x, stepper->count, span_size(stepper->model.dim),
              .stepper = stepper};
    const size_t tasks = task_count(&p);
    const size_t slice = stepper->count < stepper->long_move ? tasks : hk_ceil_div(tasks, SLICES);

    /* Each turn finishes the pending move, and then prepares the next one. A call that follows an
     * interrupt therefore resumes where that left off. */
    for (uint64_t taken = 0;; taken++) {
        while (stepper->tasks_pending > 0) {
            size_t count = hk_min(slice, stepper->tasks_pending);
            p.first_task = tasks - stepper->tasks_pending;
            hk_pool_run_uninterrupted(pool, count, move_agents, &p);
            stepper->tasks_pending -= count;
            if (stepper->tasks_pending > 0)
                HK_TRY(hk_pool_poll(pool));
            else if (interaction.method && interaction.method->all_moved)
                interaction.method->all_moved(interaction.state);
        }
        if (taken == steps)
            return HK_OK;
        if (interaction.method)
            HK_TRY(interaction.method->prepare(interaction.state, stepper->x, pool));
        if (stepper->noise_scales)
            stepper->noise_scale = stepper->noise_scales[taken];
        stepper->step++;
        stepper->tasks_pending = tasks;
    }
}
