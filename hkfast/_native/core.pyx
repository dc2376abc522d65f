"""The Cython wrapper around the agent methods of the C core.

Each class allocates its memory with NumPy, fills in a C struct, releases the GIL and calls the
core. The Python callers have already checked the user's arguments, so the few checks here only
keep the C code within its arrays. The headers in csrc/ describe the algorithms.
"""

import os
from math import frexp, ldexp

import numpy as np

from cpython.ref cimport Py_XDECREF, PyObject
from cpython.time cimport monotonic
from libc.math cimport sqrt
from libc.stdint cimport int64_t, uint32_t, uint64_t

from hkfast._native.csrc cimport *

MAX_AGENTS = HK_MAX_AGENTS
MAX_THREADS = HK_MAX_THREADS
MESH_UNIT = HK_MESH_UNIT
NODE_BLOCK = HK_NODE_BLOCK
TIE_ALLOWANCE = HK_TIE_ALLOWANCE
WIDEST_FRAME = HK_WIDEST_FRAME

cdef double SECONDS_BETWEEN_POLLS = 0.1

_BOUNDARIES = {"periodic": HK_PERIODIC, "reflecting": HK_REFLECTING, "open": HK_OPEN}


def instruction_sets():
    """Return the names of the instruction sets that this CPU can run, fastest first."""
    cdef size_t count = 0
    while hk_isa_names[count]:
        count += 1
    return [name.decode() for name in hk_isa_names[:count] if hk_loops_find(name)]


def instruction_set():
    """Return the name of the instruction set that new objects will use.

    It is the fastest one, unless the environment variable HKFAST_SIMD names another.
    """
    usable = instruction_sets()
    name = os.environ.get("HKFAST_SIMD") or usable[0]
    if name not in usable:
        raise ValueError(f"HKFAST_SIMD must be one of {usable} on this CPU, got {name!r}")
    return name


cdef const hk_loops *chosen_loops() except NULL:
    """Return the table of vector loops for the instruction set in use."""
    return hk_loops_find(instruction_set().encode())


cdef hk_model c_model(model) except *:
    """Convert a Model to its C struct."""
    return hk_model(model.R, model.L, _BOUNDARIES[model.boundary], model.dim)


cdef extern from "Python.h":
    # These are declared without `except`, so an exception stays pending while the C code returns.
    # Workspace.finish then raises it.
    int run_signal_handlers "PyErr_CheckSignals"()
    PyObject *call_quietly "PyObject_CallNoArgs"(PyObject *function)


cdef c_bool signal_raised(void *last_poll) noexcept nogil:
    """Run Python's signal handlers from time to time, and return whether one raised.

    This lets Ctrl-C interrupt a single step, which takes seconds for the largest populations.
    """
    if monotonic() - (<double *>last_poll)[0] < SECONDS_BETWEEN_POLLS:
        return False
    (<double *>last_poll)[0] = monotonic()
    with gil:
        return run_signal_handlers() != 0


cdef c_bool call_python(void *function) noexcept with gil:
    """Call a Python function from C, and return false if it raised."""
    cdef PyObject *result = call_quietly(<PyObject *>function)
    Py_XDECREF(result)
    return result != NULL


cdef class Workspace:
    """The base class of objects that call the core: it holds their memory and thread pool."""

    cdef size_t threads
    cdef unsigned char[::1] memory
    cdef hk_pool pool
    cdef double last_poll
    cdef bint busy

    cdef hk_arena allocate(self, size_t size) except *:
        """Allocate `size` bytes, and return them as an arena for the C code."""
        self.memory = np.empty(size, np.uint8)
        return hk_arena(<char *>&self.memory[0], 0)

    cdef int begin(self) except -1:
        """Start the threads for one call into the core. `finish` must follow."""
        if self.busy:
            raise RuntimeError("these agents are in the middle of a step")
        self.busy = True
        self.last_poll = monotonic()
        hk_pool_start(&self.pool, self.threads, signal_raised, &self.last_poll)

    cdef int finish(self, hk_status status) except -1 nogil:
        """Stop the threads. If the call was interrupted, raise the pending exception."""
        hk_pool_stop(&self.pool)
        self.busy = False
        return -1 if status == HK_INTERRUPTED else 0


cdef class Interaction(Workspace):
    """The base class of the methods that compute the drift of a fixed number of agents."""

    cdef hk_interaction handle  # the C method and its state, which a subclass sets
    cdef size_t dim, coordinates

    def __cinit__(self, model, size_t count, size_t threads, *_):
        self.dim, self.coordinates, self.threads = model.dim, count * model.dim, threads

    def drift(self, x, out):
        """Write to `out` the drift of the agents at positions `x`."""
        cdef const double *positions = self.data(x)
        cdef double *drift = self.data(out)
        self.begin()
        with nogil:
            status = self.handle.method.prepare(self.handle.state, positions, &self.pool)
            self.copy_out(status, positions, drift)

    cdef int copy_out(self, hk_status status, const double *x, double *out) except -1 nogil:
        """Copy the prepared results to `out`, unless `status` is a failure, and finish the call."""
        if status == HK_OK:
            status = hk_copy_drift(self.handle, self.dim, x, self.coordinates, out, &self.pool)
        return self.finish(status)

    cdef double *data(self, array) except NULL:
        """Return a pointer to an array that has one value for each coordinate."""
        cdef double[::1] flat = array.reshape(-1, copy=False)
        if <size_t>flat.shape[0] != self.coordinates:
            raise ValueError(f"expected {self.coordinates} coordinates, got {flat.shape[0]}")
        return &flat[0]


cdef const double *doubles(array) except? NULL:
    """Return a pointer to an array's data, or NULL for None. The caller must keep it alive."""
    if array is None:
        return NULL
    cdef const double[::1] flat = array.reshape(-1, copy=False)
    return &flat[0]


cdef int fill_polynomial(hk_polynomial *polynomial, terms, double size) except -1:
    """Fill a C polynomial with these coefficients, divided by `size`."""
    if not 0 < len(terms) <= HK_MAX_TERMS:
        raise ValueError(f"expected up to {HK_MAX_TERMS} terms")
    polynomial.degree = len(terms) - 1
    for n, term in enumerate(terms):
        polynomial.terms[n] = term / size
    hk_polynomial_bound(polynomial)


cdef class Variant:
    """What the exact method needs to know about a variant of the model.

    `squares` is None, or the influence's `in_squares`. `is_local` asks for local normalization.
    `radii` is None or each agent's radius, and `longest` is the longest radius. `radicals` is None,
    or a table with the arrays that csrc/agents/radicals.h describes.
    """

    cdef hk_variant_drift variant_drift
    cdef unsigned char[::1] pieces
    cdef object kept_alive  # the owners of the arrays that C points into

    def __cinit__(self, kernel, squares, bint is_local, double longest, radii, radicals):
        force, influence = kernel.force, kernel.influence
        # The least power of two above every value, so that dividing by it is exact.
        cdef double size = ldexp(1, frexp((influence or force).largest)[1])
        self.pieces = np.zeros(len(force.pieces) * sizeof(hk_piece), np.uint8)
        cdef hk_piece *pieces = <hk_piece *>&self.pieces[0]
        cdef Py_ssize_t k
        for k, piece in enumerate(force.pieces):
            pieces[k].low, pieces[k].high = piece.low, piece.high
            fill_polynomial(&pieces[k].force, piece.coefficients, size)
            if influence:
                fill_polynomial(&pieces[k].influence, influence.pieces[k].coefficients, size)
            if squares and squares[k]:
                pieces[k].has_square = True
                fill_polynomial(&pieces[k].in_square, squares[k].coefficients, size)
        self.variant_drift.kernel = hk_kernel(
            count=len(force.pieces),
            pieces=pieces,
            is_singular=influence is None,
            is_steps=kernel.is_steps,
            size=size,
            at_zero=influence(0) if influence else 0,
        )
        self.variant_drift.is_local = is_local
        self.kept_alive = (radii, radicals)
        self.variant_drift.radii.longest, self.variant_drift.radii.each = longest, doubles(radii)
        if radicals is not None:
            self.add_radicals(radicals)

    cdef int add_radicals(self, given) except -1:
        """Point the C struct at the arrays of a table of radicals."""
        cdef hk_radicals *radicals = &self.variant_drift.radicals
        cdef const uint32_t[::1] first_segment = given.first_segment
        radicals.count = len(given.mass)
        radicals.at, radicals.mass = doubles(given.at), doubles(given.mass)
        if first_segment is not None:
            radicals.segments = hk_segments(
                <const hk_segment *>doubles(given.segments), &first_segment[0], given.least,
                given.bins_per_unit, len(first_segment) - 1)


cdef int init_exact(hk_exact *exact, hk_variant_drift *variant_drift, const hk_loops *loops, model,
                    size_t count, size_t threads, Variant variant, hk_arena *arena) except -1:
    """Lay out the exact method, and its variant if there is one, in the arena."""
    hk_exact_init(exact, loops, c_model(model), count, threads, arena)
    if variant is not None:
        variant_drift[0] = variant.variant_drift
        variant_drift.exact = exact
        hk_variant_drift_init(variant_drift, arena)


cdef class Exact(Interaction):
    """The exact method for `count` agents.

    A variant affects only the drift. The order parameter and the averages are always those of the
    plain model.
    """

    cdef hk_exact exact
    cdef hk_variant_drift variant_drift
    cdef Variant variant

    def __cinit__(self, model, size_t count, size_t threads, Variant variant=None):
        cdef hk_arena arena = self.allocate(Exact.nbytes(model, count, threads, variant))
        init_exact(&self.exact, &self.variant_drift, chosen_loops(), model, count, threads,
                   variant, &arena)
        self.variant = variant
        self.handle = hk_interaction(&hk_exact_method, &self.exact)
        if variant is not None:
            self.handle = hk_interaction(&hk_variant_drift_method, &self.variant_drift)

    @staticmethod
    def nbytes(model, size_t count, size_t threads, Variant variant=None):
        """Return the bytes of memory that an Exact with these arguments would allocate."""
        cdef hk_exact exact
        cdef hk_variant_drift variant_drift
        cdef hk_arena arena = hk_arena(NULL, 0)
        init_exact(&exact, &variant_drift, NULL, model, count, threads, variant, &arena)
        return arena.used

    def order_parameter(self, x):
        """Return Q, the share of ordered pairs that are neighbours, counting self-pairs."""
        cdef const double *positions = self.data(x)
        self.begin()
        with nogil:
            self.finish(hk_exact_interact(&self.exact, positions, HK_DRIFT, &self.pool))
        return int(self.exact.pairs) / len(x) ** 2

    def average(self, x, out):
        """Write to `out` the mean position of each agent's neighbours.

        A mean may lie just outside the domain.
        """
        cdef const double *positions = self.data(x)
        cdef double *means = self.data(out)
        self.begin()
        with nogil:
            status = hk_exact_interact(&self.exact, positions, HK_MEAN, &self.pool)
            self.copy_out(status, positions, means)


include "running_sums.pxi"


include "network.pxi"


cdef class Mesh(Interaction):
    """The particle-mesh method for `count` agents, on a grid that does the convolution.

    Once a Stepper has used it, it remembers that stepper's positions and must not be used for any
    others.
    """

    cdef hk_mesh mesh
    cdef object grid, convolve

    def __cinit__(self, model, size_t count, size_t threads, grid):
        cdef double[::1] values = grid.mass.reshape(-1, copy=False)
        cdef hk_arena arena = hk_arena(NULL, 0)
        self.grid, self.convolve = grid, grid.convolve
        self.mesh.loops = chosen_loops()
        self.mesh.dim, self.mesh.count, self.mesh.threads = model.dim, count, threads
        self.mesh.length, self.mesh.cells, self.mesh.side = model.L, grid.cells, len(grid.mass)
        self.mesh.mass = &values[0]
        self.mesh.forces = doubles(grid.forces)
        self.mesh.convolve, self.mesh.convolve_context = call_python, <void *>self.convolve
        if isinstance(self.convolve, RunningSums):
            self.mesh.convolve = hk_running_sums_convolve
            self.mesh.convolve_context = &(<RunningSums>self.convolve).sums
        hk_mesh_init(&self.mesh, &arena)
        arena = self.allocate(arena.used)
        hk_mesh_init(&self.mesh, &arena)
        self.handle = hk_interaction(&hk_mesh_method, &self.mesh)

    def order_parameter(self, x):
        """Deposit the agents on the grid, and return the grid's estimate of Q."""
        cdef const double *positions = self.data(x)
        self.begin()
        with nogil:
            self.finish(hk_mesh_deposit(&self.mesh, positions, &self.pool))
        return self.grid.order_parameter()


cdef class Stepper:
    """The time loop, which advances the positions `x` in place.

    `key` is the key of the random generator, and `step` is the number of steps already taken.
    `carried` is None for Euler-Maruyama. For Leimkuhler-Matthews it holds the normals that are kept
    between steps, and is also updated in place. `top_speed` is the greatest possible drift.
    `heun` chooses the stochastic Heun scheme.

    With `long_move` coordinates or more, Ctrl-C may leave a step half finished. The next call to
    `advance`, even for no steps, finishes it.
    """

    cdef hk_stepper stepper
    cdef Interaction interaction
    cdef object x
    cdef float[::1] carried
    cdef double[:, ::1] stages

    def __cinit__(self, Interaction interaction not None, model, double dt, uint64_t key,
                  uint64_t step, x, float[::1] carried, size_t long_move, double top_speed,
                  bint heun):
        if carried is not None and carried.shape[0] != x.size:
            raise ValueError("x and carried must have one size")
        self.interaction, self.x, self.carried = interaction, x, carried
        self.stepper.loops = chosen_loops()
        self.stepper.model = c_model(model)
        self.stepper.model.radius = top_speed
        self.stepper.dt = dt
        self.stepper.noise_scale = model.sigma * sqrt(dt)
        self.stepper.noise_key = key
        self.stepper.count = x.size
        self.stepper.x = interaction.data(x)
        self.stepper.carried = &carried[0] if carried is not None else NULL
        self.stepper.step = step
        self.stepper.long_move = long_move
        if heun:
            self.stages = np.empty((2, x.size))
            self.stepper.predicted, self.stepper.half_moved = &self.stages[0, 0], &self.stages[1, 0]

    @property
    def step(self):
        """The number of steps taken, including one that is half finished."""
        return self.stepper.step

    def advance(self, uint64_t steps, bint interacting=True, const double[::1] noise_scales=None):
        """Take `steps` time steps.

        If `interacting` is false, the agents only diffuse. `noise_scales`, if given, holds the
        noise scale sigma * sqrt(dt) for each step.
        """
        cdef Interaction interaction = self.interaction
        cdef hk_interaction handle = interaction.handle
        if not interacting:
            handle = hk_interaction(NULL, NULL)
        if steps == 0 and self.stepper.tasks_pending == 0:
            return
        if noise_scales is not None and <uint64_t>noise_scales.shape[0] != steps:
            raise ValueError("expected a noise scale for each step")
        interaction.begin()
        self.stepper.noise_scales = NULL
        if noise_scales is not None and steps > 0:
            self.stepper.noise_scales = &noise_scales[0]
        with nogil:
            interaction.finish(hk_stepper_advance(&self.stepper, handle, steps, &interaction.pool))

    def trace(self, const int64_t[::1] steps, double[::1] out):
        """Advance to each of these increasing step numbers, and write Q there to `out`.

        The interaction must be an Exact.
        """
        cdef Exact exact = self.interaction
        cdef hk_status status = HK_OK
        cdef double pairs = len(self.x) ** 2
        cdef Py_ssize_t i
        if steps[0] < self.step or len(out) < len(steps):
            raise ValueError("expected later steps, and room for each")
        cdef const int64_t *ends = &steps[0]
        cdef double *found = &out[0]
        exact.begin()
        self.stepper.noise_scales = NULL
        with nogil:
            for i in range(steps.shape[0]):
                status = hk_stepper_advance(&self.stepper, exact.handle,
                                            ends[i] - self.stepper.step, &exact.pool)
                if status == HK_OK:
                    status = hk_exact_interact(&exact.exact, self.stepper.x, HK_DRIFT, &exact.pool)
                if status != HK_OK:
                    break
                found[i] = exact.exact.pairs / pairs
                exact.exact.solved_for = self.stepper.x  # the next step needs the same sums
            exact.exact.solved_for = NULL
            exact.finish(status)


include "classic.pxi"
include "peaks.pxi"
include "rules.pxi"


cdef hk_taps c_taps(taps) except *:
    """Convert a stencil's taps to their C struct. The caller must keep the arrays alive."""
    cdef const int64_t[::1] rows = taps.rows, columns = taps.columns
    cdef const double[::1] weights = taps.weights
    if weights.shape[0] == 0:
        return hk_taps(False, 0, 0, NULL, NULL, NULL)
    return hk_taps(taps.are_differences, taps.mirror, weights.shape[0], &rows[0], &columns[0],
                   &weights[0])


cdef class Lattice(Workspace):
    """The lattice method, which advances `counts`, the agents on each node, in place.

    `rule` holds the stencils and constants that csrc/agents/lattice/lattice.h describes.
    """

    cdef hk_lattice lattice
    cdef object rule, counts

    def __cinit__(self, rule, size_t threads, uint64_t key, uint64_t step, counts):
        cdef int64_t[::1] flat = counts.reshape(-1, copy=False)
        cdef hk_arena arena = hk_arena(NULL, 0)
        self.rule, self.counts, self.threads = rule, counts, threads
        self.lattice.loops, self.lattice.threads = chosen_loops(), threads
        self.lattice.side, self.lattice.rows = len(counts), counts.size // len(counts)
        self.lattice.halo, self.lattice.periodic = rule.halo, rule.periodic
        self.lattice.force, self.lattice.neighbours = c_taps(rule.force), c_taps(rule.neighbours)
        self.lattice.weight = c_taps(rule.weight)
        self.lattice.radical_forces = doubles(rule.radical_forces)
        self.lattice.radical_weights = doubles(rule.radical_weights)
        self.lattice.shift_per_force, self.lattice.variance = rule.shift_per_force, rule.variance
        self.lattice.noise_key, self.lattice.step, self.lattice.counts = key, step, &flat[0]
        hk_lattice_init(&self.lattice, &arena)
        arena = self.allocate(arena.used)
        hk_lattice_init(&self.lattice, &arena)

    @property
    def step(self):
        """The number of steps taken."""
        return self.lattice.step

    def advance(self, uint64_t steps):
        """Take `steps` time steps."""
        self.begin()
        with nogil:
            self.finish(hk_lattice_advance(&self.lattice, steps, &self.pool))

    def pairs(self):
        """Return the number of ordered pairs of neighbours, including each agent with itself."""
        cdef double pairs
        self.begin()
        with nogil:
            self.finish(hk_lattice_pairs(&self.lattice, &pairs, &self.pool))
        return pairs


include "random.pxi"
