# The wrappers for agents on a network. core.pyx includes this file.

cdef extern from "agents/network/network.h" nogil:
    const hk_method hk_network_method

    ctypedef struct hk_link_rule:
        hk_model model
        double tie

    ctypedef struct hk_graph:
        size_t count
        const int64_t *indptr
        const uint32_t *indices
        const double *weights
        c_bool is_symmetric

    ctypedef struct hk_active_links:
        uint64_t count
        unsigned char *flags
        uint32_t *leaders

    ctypedef struct hk_network:
        const hk_loops *loops
        hk_link_rule rule
        hk_kernel kernel
        const double *radii
        hk_radicals radicals
        c_bool is_local

    void hk_network_init(hk_network *network, const hk_graph *graph, hk_arena *arena)
    hk_status hk_find_active_links(const hk_graph *graph, hk_link_rule rule, const double *x,
                                   hk_active_links *found, const hk_pool *pool)


cdef hk_graph c_graph(network) except *:
    """Convert a Network, whose arrays are checked and read-only, to its C struct."""
    cdef const int64_t[::1] indptr = network.indptr
    cdef const uint32_t[::1] indices = network.indices.view(np.uint32)
    if indices.shape[0] == 0:
        return hk_graph(indptr.shape[0] - 1, &indptr[0], NULL, NULL, True)
    return hk_graph(indptr.shape[0] - 1, &indptr[0], &indices[0], doubles(network.weights),
                    not network.directed)


cdef class NetworkSums(Interaction):
    """The method for `count` agents on a network, which sums over each agent's edges."""

    cdef hk_network network
    cdef Variant variant
    cdef object model
    cdef Exact all_pairs

    def __cinit__(self, model, size_t count, size_t threads, Variant variant not None, network):
        cdef hk_graph graph = c_graph(network)
        cdef hk_arena arena = hk_arena(NULL, 0)
        if graph.count != count or self.dim > 3:
            raise ValueError("expected a node for each agent, in up to three dimensions")
        self.variant, self.model = variant, model
        self.network.loops = chosen_loops()
        self.network.rule = hk_link_rule(c_model(model), HK_TIE_ALLOWANCE)
        self.network.kernel = variant.variant_drift.kernel
        self.network.radii = variant.variant_drift.radii.each
        self.network.radicals = variant.variant_drift.radicals
        self.network.is_local = variant.variant_drift.is_local
        hk_network_init(&self.network, &graph, &arena)
        arena = self.allocate(arena.used)
        with nogil:
            hk_network_init(&self.network, &graph, &arena)
        self.handle = hk_interaction(&hk_network_method, &self.network)

    def order_parameter(self, x):
        """Return Q, which counts all pairs of agents, whether or not they are linked."""
        if self.all_pairs is None:
            self.all_pairs = Exact(self.model, self.coordinates // self.dim, self.threads)
        return self.all_pairs.order_parameter(x)


def active_links(model, network, x, double radius, unsigned char[::1] flags=None,
                 uint32_t[::1] leaders=None):
    """Count the entries of the network's `indices` whose two ends are within `radius`.

    `flags` receives whether each entry is such an active link. `leaders` receives, for each node,
    the first node of its component along those links.
    """
    cdef hk_graph graph = c_graph(network)
    cdef hk_link_rule rule = hk_link_rule(c_model(model), HK_TIE_ALLOWANCE)
    cdef hk_active_links found = hk_active_links(0, NULL, NULL)
    cdef const double *positions = doubles(x)
    cdef Workspace work = Workspace()
    if (
        x.size != graph.count * model.dim
        or <size_t>len(x) != graph.count
        or (flags is not None and len(flags) != len(network.indices))
        or (leaders is not None and len(leaders) != len(x))
    ):
        raise ValueError("expected a position and a leader for each node, and a flag for each edge")
    if flags is not None and len(flags):
        found.flags = &flags[0]
    if leaders is not None:
        found.leaders = &leaders[0]
    rule.model.radius = radius
    work.threads = 1
    work.begin()
    with nogil:
        work.finish(hk_find_active_links(&graph, rule, positions, &found, &work.pool))
    return found.count
