/* The interface between the time loop (stepper.h) and a method, which is a way to compute the
 * drift.
 *
 * To add a method, define a struct for its state and fill in an hk_method. mesh.c is a short
 * example. In each step the time loop calls `prepare` once, and then, from several threads, calls
 * `drift` for each span of agents just before it moves them. Heun's scheme does all that twice, on
 * two different arrays of positions. */
#ifndef HK_METHOD_H
#define HK_METHOD_H

#include "runtime/thread_pool.h"

/* A run of consecutive coordinates, in an array that is indexed by agent * dim + axis. In up to
 * three dimensions, a span holds whole agents. */
typedef struct {
    const double *x;     /* points at the span's first coordinate */
    size_t first, count; /* that coordinate's index, and the length: at most HK_BATCH */
} hk_span;

/* Returns the length of a span. Each span must start on a Philox block of four normals and, in up
 * to three dimensions, on an agent. */
HK_INLINE size_t hk_span_size(size_t dim) { return dim == 3 ? HK_BATCH - HK_BATCH % 12 : HK_BATCH; }

/* The functions of a method. Each receives the method's own state. */
typedef struct {
    /* Does the work that needs all the positions, such as sorting them. It may be interrupted, and
     * must then be safe to call again. */
    hk_status (*prepare)(void *state, const double *x, hk_pool *pool);

    /* Returns the drift of a span, either in `buffer`, which has room for HK_BATCH, or in the
     * method's own memory. Other spans may already have moved, so it must not read their positions.
     */
    const double *(*drift)(const void *state, hk_span span, double *buffer);

    /* These are optional, but a method must give both or neither. `moved` is shown each span just
     * after it has moved, while it is still in the cache, so that the next `prepare` need not read
     * it again. `all_moved` is called after the last span, with the array that has moved. */
    void (*moved)(const void *state, size_t worker, hk_span span);
    void (*all_moved)(void *state, const double *x);
} hk_method;

/* A method together with its state. */
typedef struct {
    const hk_method *method;
    void *state;
} hk_interaction;

#endif
