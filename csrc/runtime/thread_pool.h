/* A fork-join thread pool. A job is a function that is called once for each of a range of numbered
 * tasks, and each thread takes the next task when it is free.
 *
 * A pool lasts for one call into the core. No thread outlives the call, so it is safe for the
 * process to fork afterwards. */
#ifndef HK_THREAD_POOL_H
#define HK_THREAD_POOL_H

#include "os_threads.h"

#define HK_MAX_THREADS 64

/* Tells a job which task to do, and on which thread it is running. */
typedef struct {
    size_t index;
    size_t worker; /* the thread's number, from 0 for the caller; use it to pick scratch space */
} hk_task;

/* Does one task. `context` is shared by all the tasks of the job. */
typedef void hk_job(void *context, hk_task task);

/* Checks for an interrupt, and returns true to abandon the work. It is called between tasks, and
 * only on the thread that started the pool. */
typedef bool hk_poll(void *context);

/* The threads, and the job that they are working on. */
typedef struct {
    size_t worker_count; /* not counting the caller's thread */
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

/* Starts the threads. `threads` includes the caller, and `poll` may be NULL. The pool is smaller if
 * the system refuses to start a thread. */
void hk_pool_start(hk_pool *pool, size_t threads, hk_poll *poll, void *poll_context);

/* Ends the threads and waits for them. */
void hk_pool_stop(hk_pool *pool);

/* Returns HK_INTERRUPTED if the pool's poll function asks to stop. */
hk_status hk_pool_poll(const hk_pool *pool);

/* Runs tasks 0 to count - 1 and waits for them. After an interrupt, the tasks that have not started
 * are skipped. A job of a single task is run without polling. */
hk_status hk_pool_run(hk_pool *pool, size_t count, hk_job *job, void *context);

/* Runs every task without polling, for work that must not be left half done. */
void hk_pool_run_uninterrupted(hk_pool *pool, size_t count, hk_job *job, void *context);

#endif
