/* Counts the clusters on a line, as the statistically significant peaks of the density.
 *
 * The definition is DensityPeaks in hkfast/analysis/clusters/peaks.py, which works in any dimension
 * but costs milliseconds however few the agents are. This version is for counting during a run. It
 * takes its constants from there, and does the same arithmetic in the same order.
 *
 * Two things cannot be matched bit for bit: the tail probabilities, and the way in which a k-d tree
 * breaks a tie between distances. If either comes close to deciding anything, this version reports
 * that it is in doubt, and the caller must ask DensityPeaks. So the two never disagree. */
#ifndef HK_PEAKS_H
#define HK_PEAKS_H

#include "line_cells.h"

#define HK_BROAD_BALLS 3

/* The constants of the definition. peaks.py explains each one. */
typedef struct {
    double significance, weak_significance, background_significance, least_p_value;
    double contrast, least_share, apart, negligible_share, consensus;
    double broad_balls[HK_BROAD_BALLS], widest_narrow_ball, shrinkage, smallest_ball;
    double cells_across_radius;
    double ball_volume; /* of the unit ball */
    size_t ball_points; /* the points with which a ball that crosses a wall is measured */
} hk_peak_rules;

/* A local maximum of the smoothed density. Lengths other than `center` are in units of R. */
typedef struct {
    double center, core_radius;
    double p_value;      /* the least of its balls' */
    uint32_t top;        /* the cell at which the density is highest */
    uint32_t first, end; /* the range of `offsets` for the agents that are nearest to this peak */
    uint32_t core;       /* those of them that are within R/2 */
    uint32_t in_reach;   /* all the agents within R */
    bool is_outranked, is_significant, is_apart, is_likely;
} hk_peak;

/* The inputs, the result and the work space. */
typedef struct {
    /* The caller sets these. A core of m agents holds together if (m - 1) binding >= noise. */
    hk_peak_rules rules;
    double binding, noise;

    /* The result. It is meaningless if `line.in_doubt` is set. */
    size_t clusters;

    hk_line_cells line;
    double reach;              /* R, but at most L/2 on a closed domain */
    double low, high, padding; /* the region that the agents could occupy */
    size_t count, tested;      /* the peaks, and those with more than one agent in reach */
    hk_peak *peaks;            /* from left to right */
    double *offsets;           /* from each agent's nearest peak, grouped by peak */
    double *heights;           /* by cell: the smoothed density */
    uint32_t *owners;          /* by cell: the nearest peak */
    bool *is_reached;          /* by cell */
} hk_peaks;

/* Lays out the work space for between 1 and HK_MAX_AGENTS agents. */
void hk_peaks_init(hk_peaks *peaks, hk_model model, size_t agents, hk_arena *arena);

/* Counts the clusters. Each position must lie within the domain, unless that is open. */
hk_status hk_peaks_count(hk_peaks *peaks, const double *x, const hk_pool *pool);

#endif
