/* Counts and sums the agents below any point on a line, while they move one at a time.
 *
 * The line is cut into bins of about two agents each. A tree of prefix sums gives the totals of all
 * the bins before any one, in logarithmic time, and each bin has a linked list of its members. A
 * bin also knows the range of its members, so a collapsed cluster is counted without its list.
 *
 * Positions are summed as fixed-point keys modulo 2^64. A difference of sums is then exact as long
 * as it fits, however far the agents are from the origin. No result depends on the bins. */
#ifndef HK_LINE_TREE_H
#define HK_LINE_TREE_H

#include "runtime/core.h"

#define HK_MAX_TREE_LEVELS 11

/* A number of agents, and the sum of their keys. */
typedef struct {
    uint64_t count, sum;
} hk_totals;

/* An agent's place in the list of its bin. */
typedef struct {
    double x;
    uint32_t next, previous;
} hk_member;

/* A bin. Its range grows as members arrive, but does not shrink until the tree is built again. */
typedef struct {
    double least, greatest;
    uint32_t first;
} hk_line_bin;

/* The bins and their tree. */
typedef struct {
    size_t count, bin_count, level_count;
    double origin, bins_per_unit, keys_per_unit;
    hk_member *members;
    hk_line_bin *bins;
    /* Level 0 has an entry for each bin, and each later level one for every eight of the level
     * below. An entry holds the totals of those before it in its own group of eight. */
    hk_totals *levels[HK_MAX_TREE_LEVELS];
} hk_line_tree;

void hk_line_tree_init(hk_line_tree *tree, size_t count, hk_arena *arena);

/* Fills the tree. `reach` is the longest gap that will be summed, which sets the keys' scale. */
void hk_line_tree_build(hk_line_tree *tree, const double *x, double reach);

uint64_t hk_line_tree_key(const hk_line_tree *tree, double x);

/* Returns the totals of the agents at or below `point`. */
hk_totals hk_line_tree_below(const hk_line_tree *tree, double point);

void hk_line_tree_move(hk_line_tree *tree, uint32_t agent, double x);

/* These prefetch what `below` and `move` will read. The second follows links, so it should come
 * some time after the first. */
void hk_line_tree_prefetch_bin(const hk_line_tree *tree, double point);
void hk_line_tree_prefetch_members(const hk_line_tree *tree, double point);

#endif
