# The part of core.pyx that counts clusters on a line. csrc/analysis/peaks.h describes it.

cdef extern from "analysis/peaks.h" nogil:
    ctypedef struct hk_peak_rules:
        double significance, weak_significance, background_significance, least_p_value
        double contrast, least_share, apart, negligible_share, consensus
        double broad_balls[3]
        double widest_narrow_ball, shrinkage, smallest_ball
        double cells_across_radius, ball_volume
        size_t ball_points

    ctypedef struct hk_line_cells:
        c_bool in_doubt

    ctypedef struct hk_peaks:
        hk_peak_rules rules
        double binding, noise
        size_t clusters
        hk_line_cells line

    void hk_peaks_init(hk_peaks *peaks, hk_model model, size_t agents, hk_arena *arena)
    hk_status hk_peaks_count(hk_peaks *peaks, const double *x, const hk_pool *pool)


cdef class PeakCounter:
    """Counts the clusters on a line. `rules` has a value for each field of hk_peak_rules."""

    cdef hk_peak_rules rules

    def __cinit__(self, dict rules not None):
        self.rules = rules

    def count(self, model, const double[::1] x not None, double binding, double noise):
        """Return the number of clusters, or None if rounding could change it.

        A core of m agents holds together if (m - 1) binding >= noise.
        """
        if not 0 < <size_t>x.shape[0] <= HK_MAX_AGENTS:
            return None
        cdef hk_peaks peaks
        cdef hk_model domain = c_model(model)
        cdef hk_arena arena = hk_arena(NULL, 0)
        cdef const double *positions = &x[0]
        cdef Workspace space = Workspace()
        hk_peaks_init(&peaks, domain, x.shape[0], &arena)
        arena = space.allocate(arena.used)
        hk_peaks_init(&peaks, domain, x.shape[0], &arena)
        peaks.rules, peaks.binding, peaks.noise = self.rules, binding, noise
        space.begin()
        with nogil:
            space.finish(hk_peaks_count(&peaks, positions, &space.pool))
        return None if peaks.line.in_doubt else peaks.clusters
