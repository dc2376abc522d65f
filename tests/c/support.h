/* What the C tests share: the CHECK macro, a simple random generator, and a fixture for the exact
 * method. */
#ifndef HK_TEST_SUPPORT_H
#define HK_TEST_SUPPORT_H

#include <stdio.h>
#include <stdlib.h>

#include "agents/exact/exact.h"
#include "agents/stepper.h"

#define COUNT(array) (sizeof(array) / sizeof *(array))

extern int passed, failed;

/* Counts a check, and prints a message in the style of printf if it fails. */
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

/* Returns a number in [0, 1) from a linear congruential generator. */
static inline double uniform(uint64_t *state)
{
    *state = *state * 2862933555777941757u + 3037000493u;
    return (double)(*state >> 11) * 0x1p-53;
}

/* The exact method, with its memory and threads. */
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
    /* The memory is filled with a pattern, because zeros would hide a read of something that was
     * never written. */
    arena = (hk_arena){f->memory = memset(malloc(arena.used), 0xA5, arena.used), 0};
    hk_exact_init(&f->exact, loops, model, n, threads, &arena);
    hk_pool_start(&f->pool, threads, NULL, NULL);
}

/* Computes the exact drift of every agent. */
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

/* The tests in the other files, which test_core.c runs once for each instruction set. */
void test_sweep(const hk_loops *loops);
void test_stencils(const hk_loops *loops);
void test_classic(const hk_loops *loops);
void test_rules(const hk_loops *loops);
void test_variant_drift(const hk_loops *loops);
void test_network(const hk_loops *loops);

/* This one uses no vector loop, so it runs once. */
void test_peaks(void);

#endif
