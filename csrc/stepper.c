#include "stepper.h"

#define AGENTS_PER_TASK (32 * HK_BATCH)

typedef struct {
    const hk_stepper *stepper;
    const hk_line *line;
} step_context;

static void move_agents(void *context, hk_task task)
{
    static const double no_drift[HK_BATCH];
    const hk_stepper *stepper = ((step_context *)context)->stepper;
    const hk_line *line = ((step_context *)context)->line;
    _Alignas(HK_CACHE_LINE) double buffer[HK_BATCH];
    _Alignas(HK_CACHE_LINE) float noise[HK_BATCH];
    uint64_t noise_step = stepper->carried ? stepper->step + 1 : stepper->step;
    if (stepper->kick == 0)
        memset(noise, 0, sizeof noise);

    size_t end = hk_min((task.index + 1) * AGENTS_PER_TASK, stepper->count);
    for (size_t first = task.index * AGENTS_PER_TASK; first < end; first += HK_BATCH) {
        size_t count = hk_min(HK_BATCH, end - first);
        const double *drift = line ? hk_line_drift(line, first, count, buffer) : no_drift;
        if (stepper->kick != 0)
            stepper->kernels->normals(stepper->noise_key, noise_step, first, count, noise);
        float *carried = stepper->carried ? stepper->carried + first : NULL;
        stepper->kernels->move(&stepper->model, stepper->dt, stepper->kick, drift, noise, carried,
                               count, stepper->x + first);
    }
}

hk_status hk_stepper_advance(hk_stepper *stepper, hk_line *line, uint64_t steps, hk_team *team)
{
    step_context context = {stepper, line};
    for (uint64_t done = 0; done < steps; done++) {
        if (line)
            HK_TRY(hk_line_interact(line, stepper->x, HK_DRIFT, team));
        hk_team_run(team, hk_ceil_div(stepper->count, AGENTS_PER_TASK), move_agents, &context);
        stepper->step++;
    }
    return HK_OK;
}
