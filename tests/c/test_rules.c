/* The discrete-time rules: memory safety at awkward sizes, and the tree against a plain count. */
#include <stdlib.h>

#include "agents/rules/rules.h"
#include "support.h"

static void test_rule(const hk_loops *loops, hk_rule_kind kind, hk_boundary boundary, size_t n)
{
    double *x = malloc(n * sizeof *x);
    for (size_t i = 0; i < n; i++)
        x[i] = fmod(0.618034 * (double)i, 1);
    hk_rule rule = {.loops = loops,
                    .kind = kind,
                    .link = {{0.1, 1, boundary, 1}, 1e-14},
                    .mu = 0.5,
                    .jump_probability = n % 2 ? 0.1 : 0,
                    .jump_size = 3,
                    .count = n,
                    .x = x,
                    .longest = 0.1};
    hk_arena arena = {0};
    hk_rule_init(&rule, &arena);
    arena = (hk_arena){malloc(arena.used + 1), 0};
    hk_rule_init(&rule, &arena);
    hk_pool pool;
    hk_pool_start(&pool, 1, NULL, NULL);
    hk_rule_advance(&rule, (hk_interaction){NULL, NULL}, 2, &pool);
    hk_pool_stop(&pool);

    size_t outside = 0, below = 0;
    for (size_t i = 0; i < n; i++) {
        outside += !(x[i] >= 0 && x[i] <= 1);
        below += x[i] <= x[0];
    }
    CHECK(boundary == HK_OPEN || outside == 0, "%zu of %zu agents left the domain", outside, n);
    if (kind == HK_ASYNCHRONOUS)
        CHECK(hk_line_tree_below(&rule.tree, x[0]).count == below, "the tree of %zu miscounts", n);
    free(arena.base);
    free(x);
}

void test_rules(const hk_loops *loops)
{
    const size_t sizes[] = {1, 2, 14, 15, 127, 1022, 17001};
    for (size_t k = 0; k < COUNT(sizes); k++)
        for (hk_boundary boundary = HK_PERIODIC; boundary <= HK_OPEN; boundary++) {
            test_rule(loops, HK_ASYNCHRONOUS, boundary, sizes[k]);
            test_rule(loops, HK_DEFFUANT, boundary, sizes[k]);
        }
}
