# Wraps csrc/agents/running_sums.h. It is included in core.pyx.

cdef class LineStencil:
    """One stencil of `RunningSums`, which keeps its arrays alive.

    `windows` holds pairs of a radius and an array for its sums, and `terms` holds pairs of an array
    and its weight.
    """

    cdef hk_line_stencil stencil
    cdef object arrays
    cdef unsigned char[::1] memory

    def __cinit__(self, windows, terms, double[::1] out not None, bint is_force):
        cdef size_t window_bytes = len(windows) * sizeof(hk_window)
        cdef size_t term_bytes = len(terms) * sizeof(hk_convolution_term)
        self.memory = np.empty(window_bytes + term_bytes + 1, np.uint8)
        cdef hk_window *c_windows = <hk_window *>&self.memory[0]
        cdef hk_convolution_term *c_terms = <hk_convolution_term *>&self.memory[window_bytes]
        cdef Py_ssize_t k
        for k, (radius, sums) in enumerate(windows):
            c_windows[k] = hk_window(radius, <double *>doubles(sums))
        for k, (values, weight) in enumerate(terms):
            c_terms[k] = hk_convolution_term(doubles(values), weight)
        self.arrays = windows, terms, out
        self.stencil = hk_line_stencil(is_force, len(windows), len(terms), c_windows, c_terms,
                                       &out[0])


cdef class RunningSums:
    """Convolves the mass on a 1-D mesh in C. `mass` must have `halo` nodes of room on each side."""

    cdef hk_running_sums sums
    cdef object arrays

    def __cinit__(self, double[::1] mass not None, size_t halo, LineStencil force not None,
                  LineStencil neighbours not None, LineStencil weight, double least_weight,
                  double top_speed):
        self.arrays = mass, force, neighbours, weight
        self.sums.loops, self.sums.mass = chosen_loops(), &mass[0]
        self.sums.nodes, self.sums.halo = len(mass) - 1, halo
        self.sums.force, self.sums.neighbours = force.stencil, neighbours.stencil
        self.sums.least_weight, self.sums.top_speed = least_weight, top_speed
        if weight is not None:
            self.sums.weight = weight.stencil

    def pairs(self):
        """Sum each node's mass times the mass of its neighbours."""
        return hk_running_sums_pairs(&self.sums)
