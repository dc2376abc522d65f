/* Threads that share out numbered tasks. A team lasts for one call into the core, so no thread
 * is left to hang a forked child. */
#ifndef HK_THREAD_POOL_H
#define HK_THREAD_POOL_H

#include "os_threads.h"

#define HK_MAX_THREADS 64

typedef struct {
    size_t index;
    size_t worker; /* below the team's size, and unique among running tasks: picks a scratch area */
} hk_task;

typedef void hk_job(void *context, hk_task task);

/* Called on the starting thread between tasks; true asks to abandon the work. */
typedef bool hk_poll(void *context);

typedef struct {
    size_t worker_count;
    hk_thread workers[HK_MAX_THREADS - 1];
    hk_poll *poll;
    void *poll_context;

    hk_mutex mutex; /* guards everything below */
    hk_condition work_posted, work_finished;
    hk_job *job;
    void *context;
    size_t workers_started, next, count, running;
    bool stopping;
} hk_pool;

/* `threads` includes the caller. The team is smaller if the system refuses a thread. */
void hk_pool_start(hk_pool *pool, size_t threads, hk_poll *poll, void *poll_context);

void hk_pool_stop(hk_pool *pool);

hk_status hk_pool_poll(const hk_pool *pool);

/* Runs tasks 0 to count - 1, unless the poll interrupts. */
hk_status hk_pool_run(hk_pool *pool, size_t count, hk_job *job, void *context);

/* Runs them all without polling, for work that must not be left half done. */
void hk_pool_run_uninterrupted(hk_pool *pool, size_t count, hk_job *job, void *context);

#endif
