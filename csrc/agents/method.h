/* What the time loop needs of a way of finding the drift. Each method fills in one such table. */
#ifndef HK_METHOD_H
#define HK_METHOD_H

#include "runtime/thread_pool.h"

/* `count` coordinates, at most HK_BATCH and up to three dimensions of whole agents,
 * from number `first`, which is at `x`. */
typedef struct {
    const double *x;
    size_t first, count;
} hk_span;

typedef struct {
    /* Looks at the whole crowd. May be interrupted, and called again. */
    hk_status (*prepare)(void *state, const double *x, hk_pool *pool);

    /* The result may be in `buffer`, which has room. */
    const double *(*drift)(const void *state, hk_span span, double *buffer);

    /* Both or neither. Each span is shown once it has moved, while it is still in the cache, so
     * that `prepare` need not read it again; `all_moved` follows the last. */
    void (*moved)(const void *state, size_t worker, hk_span span);
    void (*all_moved)(void *state);
} hk_method;

typedef struct {
    const hk_method *method;
    void *state;
} hk_interaction;

#endif
