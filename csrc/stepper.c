#include "stepper.h"

#define BATCHES_PER_TASK 32

/* A long move polls for an interrupt this many times. */
#define SLICES 64

typedef struct {
    const hk_stepper *stepper;
    hk_forces forces;
    size_t batch, first_task;
} move_context;

static void move_agents(void *context, hk_task task)
{
    static const double no_drift[HK_BATCH];
    const move_context *move = context;
    const hk_stepper *stepper = move->stepper;
    const hk_mesh *mesh = move->forces.mesh;
    _Alignas(HK_CACHE_LINE) double buffer[HK_BATCH];
    _Alignas(HK_CACHE_LINE) float noise[HK_BATCH];
    uint64_t noise_step = stepper->carried ? stepper->step : stepper->step - 1;
    if (stepper->kick == 0)
        memset(noise, 0, sizeof noise);

    size_t first = (move->first_task + task.index) * BATCHES_PER_TASK * move->batch;
    size_t end = hk_min(first + BATCHES_PER_TASK * move->batch, stepper->count);
    for (; first < end; first += move->batch) {
        size_t count = hk_min(move->batch, end - first);
        double *x = stepper->x + first;
        float *carried = stepper->carried ? stepper->carried + first : NULL;
        const double *drift = mesh ? buffer : no_drift;
        if (stepper->kick != 0)
            stepper->kernels->normals(stepper->noise_key, noise_step, first, count, x, noise);
        if (move->forces.exact)
            drift = hk_exact_results(move->forces.exact, first, count, buffer);
        if (mesh)
            hk_mesh_interpolate(mesh, x, count, buffer);
        stepper->kernels->move(&stepper->model, stepper->dt, stepper->kick, drift, noise, carried,
                               count, x);
        /* For the next step, while these agents are still in the cache. */
        if (mesh)
            hk_mesh_deposit(mesh, task.worker, x, count);
    }
}

hk_status hk_stepper_advance(hk_stepper *stepper, hk_forces forces, uint64_t steps, hk_team *team)
{
    move_context move = {stepper, forces, forces.mesh ? hk_mesh_batch(forces.mesh) : HK_BATCH, 0};
    const size_t tasks = hk_ceil_div(stepper->count, BATCHES_PER_TASK * move.batch);
    const size_t slice = stepper->count < stepper->long_move ? tasks : hk_ceil_div(tasks, SLICES);

    for (uint64_t taken = 0;; taken++) {
        while (stepper->tasks_owed > 0) {
            size_t count = hk_min(slice, stepper->tasks_owed);
            move.first_task = tasks - stepper->tasks_owed;
            hk_team_run(team, count, move_agents, &move);
            stepper->tasks_owed -= count;
            if (stepper->tasks_owed > 0)
                HK_TRY(hk_team_poll(team));
            else if (forces.mesh)
                forces.mesh->current = true;
        }
        if (taken == steps)
            return HK_OK;

        if (forces.exact)
            HK_TRY(hk_exact_interact(forces.exact, stepper->x, HK_DRIFT, team));
        if (forces.mesh) {
            HK_TRY(hk_mesh_interact(forces.mesh, stepper->x, true, team));
            hk_mesh_clear(forces.mesh);
        }
        stepper->step++;
        stepper->tasks_owed = tasks;
    }
}
