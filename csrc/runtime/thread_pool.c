#include "thread_pool.h"

/* Called, and returns, with the mutex held. */
static void run_next_task(hk_team *team, size_t worker)
{
    hk_job *job = team->job;
    void *context = team->context;
    hk_task task = {team->next++, worker};
    team->running++;
    hk_unlock(&team->mutex);
    job(context, task);
    hk_lock(&team->mutex);
    team->running--;
}

/* Waking takes longer than most waits within a step, so a thread first gives way this many times.
 */
#define TURNS_AWAKE 300

static void wait_for(hk_team *team, hk_condition *condition, size_t *turns)
{
    if (++*turns > TURNS_AWAKE) {
        hk_wait(condition, &team->mutex);
    } else {
        hk_unlock(&team->mutex);
        hk_yield();
        hk_lock(&team->mutex);
    }
}

static HK_THREAD_RESULT help(void *argument)
{
    hk_team *team = argument;
    hk_lock(&team->mutex);
    size_t worker = ++team->helpers_awake;
    for (size_t turns = 0; !team->dismissed;) {
        if (team->next < team->count) {
            run_next_task(team, worker);
            turns = 0;
        } else {
            hk_wake_all(&team->work_finished);
            wait_for(team, &team->work_posted, &turns);
        }
    }
    hk_unlock(&team->mutex);
    return 0;
}

void hk_team_start(hk_team *team, size_t threads, hk_poll *poll, void *poll_context)
{
    *team = (hk_team){
        .poll = poll,
        .poll_context = poll_context,
        .mutex = HK_MUTEX_INIT,
        .work_posted = HK_CONDITION_INIT,
        .work_finished = HK_CONDITION_INIT,
    };
    while (team->helper_count + 1 < hk_min(threads, HK_MAX_THREADS) &&
           hk_thread_start(&team->helpers[team->helper_count], help, team))
        team->helper_count++;
}

void hk_team_stop(hk_team *team)
{
    hk_lock(&team->mutex);
    team->dismissed = true;
    hk_wake_all(&team->work_posted);
    hk_unlock(&team->mutex);
    for (size_t i = 0; i < team->helper_count; i++)
        hk_thread_join(team->helpers[i]);
    hk_condition_destroy(&team->work_finished);
    hk_condition_destroy(&team->work_posted);
    hk_mutex_destroy(&team->mutex);
}

hk_status hk_team_poll(const hk_team *team)
{
    return team->poll && team->poll(team->poll_context) ? HK_INTERRUPTED : HK_OK;
}

static hk_status share_out(hk_team *team, size_t count, hk_job *job, void *context, bool polls)
{
    /* Small crowds are one task a phase, and cannot afford even an idle lock. */
    if (count == 1) {
        job(context, (hk_task){0, 0});
        return HK_OK;
    }
    hk_status status = HK_OK;
    hk_lock(&team->mutex);
    team->job = job;
    team->context = context;
    team->next = 0;
    team->count = count;
    hk_wake_all(&team->work_posted);
    while (team->next < count && status == HK_OK) {
        run_next_task(team, 0);
        if (polls) {
            hk_unlock(&team->mutex);
            status = hk_team_poll(team);
            hk_lock(&team->mutex);
        }
    }
    team->next = count;
    for (size_t turns = 0; team->running;)
        wait_for(team, &team->work_finished, &turns);
    hk_unlock(&team->mutex);
    return status;
}

hk_status hk_team_try(hk_team *team, size_t count, hk_job *job, void *context)
{
    return share_out(team, count, job, context, true);
}

void hk_team_run(hk_team *team, size_t count, hk_job *job, void *context)
{
    share_out(team, count, job, context, false);
}
