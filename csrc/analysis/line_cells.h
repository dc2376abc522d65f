/* A cell list in one dimension: the agents are binned into narrow cells, and each occupied cell
 * then stands for its agents, at their mean. Searches are therefore cheap at any density.
 *
 * This is CubeGrid of hkfast/analysis/geometry.py for a line. It takes every sum in the same order,
 * and so gives the same bits. */
#ifndef HK_LINE_CELLS_H
#define HK_LINE_CELLS_H

#include <float.h>

#include "runtime/domain.h"
#include "runtime/thread_pool.h"

/* The most cells that one search can return. */
#define HK_MAX_NEAR_CELLS 128

/* An occupied cell. */
typedef struct {
    double mean;
    uint32_t weight;     /* its number of agents */
    uint32_t last_agent; /* sums of offsets from this agent stay accurate far from the origin */
} hk_line_cell;

/* The occupied cells, from left to right. */
typedef struct {
    hk_model model;
    size_t agents, count;
    hk_line_cell *cells;
    uint32_t *cell_of; /* by agent */
    uint32_t *scratch;

    /* Set if a result depends on rounding, so that another implementation might not agree. */
    bool in_doubt;
} hk_line_cells;

/* The cells near a point, from left to right. */
typedef struct {
    size_t count;
    uint32_t cell[HK_MAX_NEAR_CELLS];
    double gap[HK_MAX_NEAR_CELLS]; /* from the point to the cell's mean */
} hk_near_cells;

/* Returns whether two distances are so nearly equal that rounding decides which is greater. */
HK_INLINE bool hk_distances_tie(const hk_model *model, double a, double b)
{
    const double scale = model->boundary == HK_PERIODIC ? model->length : b;
    return fabs(a - b) <= 4 * DBL_EPSILON * scale;
}

/* Lays out the work space. */
void hk_line_cells_init(hk_line_cells *line, hk_model model, size_t agents, hk_arena *arena);

/* Bins the agents, whose positions run from `least` to `greatest`, into cells of this side.
 * `corners` is scratch space for one double for each agent. */
hk_status hk_line_cells_build(hk_line_cells *line, const double *x, double least, double greatest,
                              double side, double *corners, const hk_pool *pool);

/* Lists the cells whose means are within the radius of a point. */
void hk_line_cells_near(hk_line_cells *line, double point, double radius, hk_near_cells *near);

/* Returns the number of agents within the radius of a point. Their mean goes to `mean`, unless that
 * is NULL. */
size_t hk_line_cells_around(hk_line_cells *line, double point, double radius, double *mean);

#endif
