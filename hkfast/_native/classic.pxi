# The part of core.pyx that runs the classic model. csrc/agents/classic.h describes it.

from libc.string cimport memcpy

cdef extern from "agents/classic.h" nogil:
    const double HK_RELATIVE_STILLNESS

    ctypedef struct hk_classic:
        const hk_loops *loops
        hk_model model
        size_t agents, count
        hk_exact *plain
        hk_interaction interaction
        double *x
        int64_t *weights

    void hk_classic_init(hk_classic *classic, hk_arena *arena)
    hk_status hk_classic_start(hk_classic *classic, const double *x, hk_pool *pool)
    hk_status hk_classic_step(hk_classic *classic, c_bool apply, c_bool *moves, hk_pool *pool)
    double hk_classic_rounding(const hk_classic *classic)
    c_bool hk_classic_points_are_clusters(const hk_classic *classic)
    void hk_classic_points_of_agents(hk_classic *classic, ptrdiff_t *points)

RELATIVE_STILLNESS = HK_RELATIVE_STILLNESS

cdef double SECONDS_PER_CALL = 0.02


cdef class Classic(Workspace):
    """A run of the classic model from the positions `x`, which it copies.

    If `is_plain`, the interaction must be an Exact, and its `average` gives the means. Otherwise it
    must compute the locally normalized drift. The state is a list of points, each of which stands
    for one or more agents. It must not be used again after an interrupt.
    """

    cdef hk_classic classic
    cdef Interaction interaction
    cdef bint is_frozen

    def __cinit__(self, Interaction interaction not None, model, x, bint is_plain):
        cdef const double *positions = interaction.data(x)
        cdef hk_arena arena = hk_arena(NULL, 0)
        self.interaction = interaction
        self.classic.loops = chosen_loops()
        self.classic.model = c_model(model)
        self.classic.model.dim = interaction.dim
        self.classic.agents = interaction.coordinates // interaction.dim
        self.classic.interaction = interaction.handle
        if is_plain:
            self.classic.plain = &(<Exact?>interaction).exact
        hk_classic_init(&self.classic, &arena)
        arena = self.allocate(arena.used)
        hk_classic_init(&self.classic, &arena)
        interaction.begin()
        with nogil:
            interaction.finish(hk_classic_start(&self.classic, positions, &interaction.pool))

    def advance(self, uint64_t most):
        """Take up to `most` steps, and return how many, which is 0 once no agent moves.

        It returns early after a few hundredths of a second, so that the caller can show progress.
        """
        cdef Interaction interaction = self.interaction
        cdef hk_status status = HK_OK
        cdef c_bool moves = not self.is_frozen
        cdef uint64_t taken = 0
        cdef double deadline = monotonic() + SECONDS_PER_CALL
        interaction.begin()
        with nogil:
            while moves and taken < most and status == HK_OK:
                status = hk_classic_step(&self.classic, True, &moves, &interaction.pool)
                taken += moves
                if monotonic() > deadline:
                    break
            interaction.finish(status)
        self.is_frozen = not moves
        return taken

    def is_moving(self):
        """Return whether another step would move any agent."""
        cdef Interaction interaction = self.interaction
        cdef c_bool moves = False
        if not self.is_frozen:
            interaction.begin()
            with nogil:
                interaction.finish(hk_classic_step(&self.classic, False, &moves, &interaction.pool))
        return moves

    def rounding(self):
        """Return the size of a move that is only rounding error, and does not count."""
        return hk_classic_rounding(&self.classic)

    def points(self):
        """Return a copy of the points. Under the plain rule in 1-D they are sorted and distinct."""
        cdef size_t count = self.classic.count, dim = self.classic.model.dim
        points = np.empty(count * dim)
        cdef double[::1] view = points
        memcpy(&view[0], self.classic.x, count * dim * sizeof(double))
        return points.reshape(count, dim) if dim > 1 else points

    def cluster_sizes(self):
        """Return the number of agents at each point, if each is clearly a cluster; or else None."""
        if not hk_classic_points_are_clusters(&self.classic):
            return None
        sizes = np.empty(self.classic.count, np.int64)
        cdef int64_t[::1] view = sizes
        memcpy(&view[0], self.classic.weights, self.classic.count * sizeof(int64_t))
        return sizes

    def points_of_agents(self):
        """Return the index of each agent's point."""
        indices = np.empty(self.classic.agents, np.intp)
        cdef Py_ssize_t[::1] view = indices
        hk_classic_points_of_agents(&self.classic, <ptrdiff_t *>&view[0])
        return indices
