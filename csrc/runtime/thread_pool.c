/* The thread pool: a task counter under one mutex. See thread_pool.h. */
#include "thread_pool.h"

/* Claims and runs one task. The mutex is held on entry and on return, but not during the task. */
static void run_next_task(hk_pool *pool, size_t worker)
{
    hk_job *job = pool->job;
    void *context = pool->context;
    hk_task task = {pool->next++, worker};
    pool->running++;
    hk_unlock(&pool->mutex);
    job(context, task);
    hk_lock(&pool->mutex);
    pool->running--;
}

/* Waking a thread takes longer than most of the waits within a time step. So a thread that has
 * nothing to do yields this many times before it goes to sleep. */
#define YIELDS_BEFORE_SLEEP 300

static void wait_for(hk_pool *pool, hk_condition *condition, size_t *yields)
{
    if (++*yields > YIELDS_BEFORE_SLEEP) {
        hk_wait(condition, &pool->mutex);
    } else {
        hk_unlock(&pool->mutex);
        hk_yield();
        hk_lock(&pool->mutex);
    }
}

static HK_THREAD_RESULT worker_main(void *argument)
{
    hk_pool *pool = argument;
    hk_lock(&pool->mutex);
    size_t worker = ++pool->workers_started;
    for (size_t yields = 0; !pool->stopping;) {
        if (pool->next < pool->count) {
            run_next_task(pool, worker);
            yields = 0;
        } else {
            hk_wake_all(&pool->work_finished);
            wait_for(pool, &pool->work_posted, &yields);
        }
    }
    hk_unlock(&pool->mutex);
    return 0;
}

void hk_pool_start(hk_pool *pool, size_t threads, hk_poll *poll, void *poll_context)
{
    *pool = (hk_pool){
        .poll = poll,
        .poll_context = poll_context,
        .mutex = HK_MUTEX_INIT,
        .work_posted = HK_CONDITION_INIT,
        .work_finished = HK_CONDITION_INIT,
    };
    while (pool->worker_count + 1 < hk_min(threads, HK_MAX_THREADS) &&
           hk_thread_start(&pool->workers[pool->worker_count], worker_main, pool))
        pool->worker_count++;
}

void hk_pool_stop(hk_pool *pool)
{
    hk_lock(&pool->mutex);
    pool->stopping = true;
    hk_wake_all(&pool->work_posted);
    hk_unlock(&pool->mutex);
    for (size_t i = 0; i < pool->worker_count; i++)
        hk_thread_join(pool->workers[i]);
    hk_condition_destroy(&pool->work_finished);
    hk_condition_destroy(&pool->work_posted);
    hk_mutex_destroy(&pool->mutex);
}

hk_status hk_pool_poll(const hk_pool *pool)
{
    return pool->poll && pool->poll(pool->poll_context) ? HK_INTERRUPTED : HK_OK;
}

static hk_status run_tasks(hk_pool *pool, size_t count, hk_job *job, void *context, bool polls)
{
    /* With few agents each phase of a step is one short task, for which even an uncontended lock
     * would be a noticeable cost. */
    if (count == 1) {
        job(context, (hk_task){0, 0});
        return HK_OK;
    }
    hk_status status = HK_OK;
    hk_lock(&pool->mutex);
    pool->job = job;
    pool->context = context;
    pool->next = 0;
    pool->count = count;
    hk_wake_all(&pool->work_posted);
    while (pool->next < count && status == HK_OK) {
        run_next_task(pool, 0);
        if (polls) {
            hk_unlock(&pool->mutex);
            status = hk_pool_poll(pool);
            hk_lock(&pool->mutex);
        }
    }
    pool->next = count;
    for (size_t yields = 0; pool->running;)
        wait_for(pool, &pool->work_finished, &yields);
    hk_unlock(&pool->mutex);
    return status;
}

hk_status hk_pool_run(hk_pool *pool, size_t count, hk_job *job, void *context)
{
    return run_tasks(pool, count, job, context, true);
}

void hk_pool_run_uninterrupted(hk_pool *pool, size_t count, hk_job *job, void *context)
{
    run_tasks(pool, count, job, context, false);
}
