# The part of core.pyx that runs the discrete-time rules. csrc/agents/rules/rules.h describes it.

cdef extern from "agents/rules/rules.h" nogil:
    ctypedef enum hk_rule_kind:
        HK_SYNCHRONOUS, HK_ASYNCHRONOUS, HK_DEFFUANT

    ctypedef struct hk_rule:
        const hk_loops *loops
        hk_rule_kind kind
        hk_link_rule link
        double mu, sigma, jump_probability, jump_size, longest
        size_t count, radical_count
        double *x
        const double *radii
        const double *radical_at
        const double *radical_mass
        hk_graph graph
        uint64_t update_key, noise_key, step

    void hk_rule_init(hk_rule *rule, hk_arena *arena)
    hk_status hk_rule_advance(hk_rule *rule, hk_interaction interaction, uint64_t steps,
                              hk_pool *pool)

_RULES = {"synchronous": HK_SYNCHRONOUS, "asynchronous": HK_ASYNCHRONOUS, "deffuant": HK_DEFFUANT}


cdef class RuleStepper(Workspace):
    """The time loop of a discrete-time rule, which advances the positions `x` in place.

    `keys` holds the random generator's keys for the updates and for the noise. `radicals` is None,
    or a table whose positions the caller may change between steps.
    """

    cdef hk_rule rule
    cdef Interaction interaction
    cdef object kept_alive  # the owners of the arrays that C points into

    def __cinit__(self, Interaction interaction not None, model, keys, uint64_t step, x, radii,
                  radicals, network):
        cdef hk_rule *rule = &self.rule
        cdef hk_arena arena = hk_arena(NULL, 0)
        sizes = {len(x), len(x if radii is None else radii), network.n if network else len(x)}
        if len(sizes) > 1 or model.dim > 3:
            raise ValueError("expected a radius and a node for each agent, in up to 3 dimensions")
        self.interaction, self.kept_alive = interaction, (x, radii, radicals, network)
        rule.loops, rule.kind = chosen_loops(), _RULES[model.rule]
        rule.link = hk_link_rule(c_model(model), HK_TIE_ALLOWANCE)
        rule.mu, rule.jump_size = model.mu or 0, model.jump_size or 0
        rule.jump_probability = model.jump_probability
        rule.count, rule.x = len(x), interaction.data(x)
        rule.radii, rule.longest = doubles(radii), model.R if radii is None else radii.max()
        rule.update_key, rule.noise_key = keys
        rule.step = step
        if radicals is not None:
            rule.radical_count = len(radicals.mass)
            rule.radical_at, rule.radical_mass = doubles(radicals.at), doubles(radicals.mass)
        if network is not None:
            rule.graph = c_graph(network)
            rule.graph.is_symmetric = not network.directed
        hk_rule_init(rule, &arena)
        arena = self.allocate(arena.used + 1)
        with nogil:
            hk_rule_init(rule, &arena)

    @property
    def step(self):
        """The number of steps taken."""
        return self.rule.step

    def advance(self, uint64_t steps, double sigma):
        """Take `steps` steps, each of which ends with a normal kick of size `sigma`."""
        cdef Interaction interaction = self.interaction
        interaction.begin()
        self.rule.sigma = sigma
        with nogil:
            interaction.finish(
                hk_rule_advance(&self.rule, interaction.handle, steps, &interaction.pool))
