/* One set of names for threads, mutexes and condition variables, on Windows and on POSIX
 * systems. */
#ifndef HK_OS_THREADS_H
#define HK_OS_THREADS_H

#include "core.h"

#ifdef _WIN32
#define WIN32_LEAN_AND_MEAN
#include <windows.h>
#undef near
#undef far

typedef HANDLE hk_thread;
typedef SRWLOCK hk_mutex;
typedef CONDITION_VARIABLE hk_condition;

#define HK_MUTEX_INIT SRWLOCK_INIT
#define HK_CONDITION_INIT CONDITION_VARIABLE_INIT
#define HK_THREAD_RESULT DWORD WINAPI

#define hk_thread_start(thread, function, argument) \
    ((*(thread) = CreateThread(NULL, 0, function, argument, 0, NULL)) != NULL)
#define hk_thread_join(thread) (WaitForSingleObject(thread, INFINITE), CloseHandle(thread))
#define hk_yield SwitchToThread
#define hk_lock AcquireSRWLockExclusive
#define hk_unlock ReleaseSRWLockExclusive
#define hk_wait(condition, mutex) SleepConditionVariableSRW(condition, mutex, INFINITE, 0)
#define hk_wake_all WakeAllConditionVariable
#define hk_mutex_destroy(mutex) ((void)0)
#define hk_condition_destroy(condition) ((void)0)

#else
#include <pthread.h>
#include <sched.h>

typedef pthread_t hk_thread;
typedef pthread_mutex_t hk_mutex;
typedef pthread_cond_t hk_condition;

#define HK_MUTEX_INIT PTHREAD_MUTEX_INITIALIZER
#define HK_CONDITION_INIT PTHREAD_COND_INITIALIZER
#define HK_THREAD_RESULT void *

#define hk_thread_start(thread, function, argument) \
    (pthread_create(thread, NULL, function, argument) == 0)
#define hk_thread_join(thread) pthread_join(thread, NULL)
#define hk_yield sched_yield
#define hk_lock pthread_mutex_lock
#define hk_unlock pthread_mutex_unlock
#define hk_wait pthread_cond_wait
#define hk_wake_all pthread_cond_broadcast
#define hk_mutex_destroy pthread_mutex_destroy
#define hk_condition_destroy pthread_cond_destroy
#endif

#endif
