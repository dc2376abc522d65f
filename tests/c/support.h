/* What the C tests share. */
#ifndef HK_TEST_SUPPORT_H
#define HK_TEST_SUPPORT_H

#include <stdio.h>
#include <stdlib.h>

#include "agents/exact/exact.h"
#include "agents/stepper.h"

#define COUNT(array) (sizeof(array) / sizeof *(array))

extern int passed, failed;

#define CHECK(condition, ...)                             \
    do {                                                  \
        if (condition) {                                  \
            passed++;                                     \
        } else {                                          \
            failed++;                                     \
            printf("%s:%d failed: ", __FILE__, __LINE__); \
            printf(__VA_ARGS__);                          \
            putchar('\n');                                \
        }                                                 \
    } while (0)

static inline double uniform(uint64_t *state)
{
    *state = *state * 2862933555777941757u + 3037000493u;
    return (double)(*state >> 11) * 0x1p-53;
}

typedef struct {
    hk_exact exact;
    hk_pool pool;
    void *memory;
} fixture;

static inline void set_up(fixture *f, const hk_loops *loops, hk_model model, size_t n,
                          size_t threads)
{
    hk_arena arena = {0};
    hk_exact_init(&f->exact, loops, model, n, threads, &arena);
    /* Not zeros, which would hide a read of something never written. */
    arena = (hk_arena){f->memory = memset(malloc(arena.used), 0xA5, arena.used), 0};
    hk_exact_init(&f->exact, loops, model, n, threads, &arena);
    hk_pool_start(&f->pool, threads, NULL, NULL);
}

static inline void find_drift(fixture *f, const double *x, double *drift)
{
    const size_t dim = f->exact.model.dim;
    hk_exact_method.prepare(&f->exact, x, &f->pool);
    hk_copy_drift((hk_interaction){&hk_exact_method, &f->exact}, dim, x, f->exact.count * dim,
                  drift, &f->pool);
}

static inline void tear_down(fixture *f)
{
    hk_pool_stop(&f->pool);
    free(f->memory);
}

void test_sweep(const hk_loops *loops);
void test_stencils(const hk_loops *loops);
void test_variant_drift(const hk_loops *loops);

#endif
