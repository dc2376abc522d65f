"""Lets NumPy allocate, drops the GIL and calls the C core. Callers have checked the values."""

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
TIE_ALLOWANCE = HK_TIE_ALLOWANCE
WIDEST_FRAME = HK_WIDEST_FRAME

cdef double SECONDS_BETWEEN_POLLS = 0.1

_BOUNDARIES = {"periodic": HK_PERIODIC, "reflecting": HK_REFLECTING, "open": HK_OPEN}


def variants():
    cdef size_t count = 0
    while hk_isa_names[count]:
        count += 1
    return [name.decode() for name in hk_isa_names[:count] if hk_loops_find(name)]


def variant():
    usable = variants()
    name = os.environ.get("HKFAST_SIMD") or usable[0]
    if name not in usable:
        raise ValueError(f"HKFAST_SIMD must be one of {usable} on this CPU, got {name!r}")
    return name


cdef const hk_loops *chosen_loops() except NULL:
    return hk_loops_find(variant().encode())


cdef hk_model c_model(model) except *:
    return hk_model(model.R, model.L, _BOUNDARIES[model.boundary], model.dim)


cdef extern from "Python.h":
    # These leave an exception pending, for `finish` to raise once C has unwound.
    int run_signal_handlers "PyErr_CheckSignals"()
    PyObject *call_quietly "PyObject_CallNoArgs"(PyObject *function)


cdef c_bool signal_raised(void *last_poll) noexcept nogil:
    """Hears Ctrl-C inside a single step, which for the largest crowds takes seconds."""
    if monotonic() - (<double *>last_poll)[0] < SECONDS_BETWEEN_POLLS:
        return False
    (<double *>last_poll)[0] = monotonic()
    with gil:
        return run_signal_handlers() != 0


cdef c_bool called(void *function) noexcept with gil:
    cdef PyObject *result = call_quietly(<PyObject *>function)
    Py_XDECREF(result)
    return result != NULL


cdef class Workspace:
    """Memory, and threads that last for one call."""

    cdef size_t threads
    cdef unsigned char[::1] memory
    cdef hk_pool pool
    cdef double last_poll
    cdef bint busy

    cdef hk_arena allocate(self, size_t size) except *:
        self.memory = np.empty(size, np.uint8)
        return hk_arena(<char *>&self.memory[0], 0)

    cdef int begin(self) except -1:
        if self.busy:
            raise RuntimeError("these agents are in the middle of a step")
        self.busy = True
        self.last_poll = monotonic()
        hk_pool_start(&self.pool, self.threads, signal_raised, &self.last_poll)

    cdef int finish(self, hk_status status) except -1 nogil:
        hk_pool_stop(&self.pool)
        self.busy = False
        return -1 if status == HK_INTERRUPTED else 0


cdef class Interaction(Workspace):
    cdef hk_interaction forces
    cdef size_t dim, coordinates

    def __cinit__(self, model, size_t count, size_t threads, *_):
        self.dim, self.coordinates, self.threads = model.dim, count * model.dim, threads

    def drift(self, x, out):
        cdef const double *positions = self.data(x)
        cdef double *drift = self.data(out)
        self.begin()
        with nogil:
            status = self.forces.method.prepare(self.forces.state, positions, &self.pool)
            self.copy_out(status, positions, drift)

    cdef int copy_out(self, hk_status status, const double *x, double *out) except -1 nogil:
        if status == HK_OK:
            status = hk_copy_drift(self.forces, self.dim, x, self.coordinates, out, &self.pool)
        return self.finish(status)

    cdef double *data(self, array) except NULL:
        cdef double[::1] flat = array.reshape(-1, copy=False)
        if <size_t>flat.shape[0] != self.coordinates:
            raise ValueError(f"expected {self.coordinates} coordinates, got {flat.shape[0]}")
        return &flat[0]


cdef const double *doubles(array) except? NULL:
    """NULL for None. The caller keeps the array."""
    if array is None:
        return NULL
    cdef const double[::1] flat = array.reshape(-1, copy=False)
    return &flat[0]


cdef int fill_polynomial(hk_polynomial *polynomial, terms, double size) except -1:
    if not 0 < len(terms) <= HK_MAX_TERMS:
        raise ValueError(f"expected up to {HK_MAX_TERMS} terms")
    polynomial.degree = len(terms) - 1
    for n, term in enumerate(terms):
        polynomial.terms[n] = term / size
    hk_polynomial_bound(polynomial)


cdef class Variant:
    """What the exact method needs beyond the plain model."""

    cdef hk_variant_drift variant_drift
    cdef unsigned char[::1] pieces
    cdef object kept

    def __cinit__(self, kernel, squares, bint is_local, double longest, radii, radicals):
        force, influence = kernel.force, kernel.influence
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
        self.variant_drift.kernel = hk_kernel(len(force.pieces), pieces, influence is None,
                                       kernel.is_steps, size, influence(0) if influence else 0)
        self.variant_drift.is_local, self.kept = is_local, (radii, radicals)
        self.variant_drift.radii.longest, self.variant_drift.radii.each = longest, doubles(radii)
        if radicals is not None:
            self.add_radicals(radicals)

    cdef int add_radicals(self, given) except -1:
        cdef hk_radicals *radicals = &self.variant_drift.radicals
        cdef const uint32_t[::1] first_segment = given.first_segment
        radicals.count = len(given.mass)
        radicals.at, radicals.mass = doubles(given.at), doubles(given.mass)
        if first_segment is not None:
            radicals.segments = hk_segments(
                <const hk_segment *>doubles(given.segments), &first_segment[0], given.least,
                given.bins_per_unit, len(first_segment) - 1)


cdef int carve(hk_exact *exact, hk_variant_drift *variant_drift, const hk_loops *loops, model, size_t count,
               size_t threads, Variant variant, hk_arena *arena) except -1:
    hk_exact_init(exact, loops, c_model(model), count, threads, arena)
    if variant is not None:
        variant_drift[0] = variant.variant_drift
        variant_drift.exact = exact
        hk_variant_drift_init(variant_drift, arena)


cdef class Exact(Interaction):
    cdef hk_exact exact
    cdef hk_variant_drift variant_drift
    cdef Variant variant

    def __cinit__(self, model, size_t count, size_t threads, Variant variant=None):
        cdef hk_arena arena = self.allocate(Exact.size(model, count, threads, variant))
        carve(&self.exact, &self.variant_drift, chosen_loops(), model, count, threads, variant, &arena)
        self.variant, self.forces = variant, hk_interaction(&hk_exact_method, &self.exact)
        if variant is not None:
            self.forces = hk_interaction(&hk_variant_drift_method, &self.variant_drift)

    @staticmethod
    def size(model, size_t count, size_t threads, Variant variant=None):
        cdef hk_exact exact
        cdef hk_variant_drift variant_drift
        cdef hk_arena arena = hk_arena(NULL, 0)
        carve(&exact, &variant_drift, NULL, model, count, threads, variant, &arena)
        return arena.used

    def order_parameter(self, x):
        cdef const double *positions = self.data(x)
        self.begin()
        with nogil:
            self.finish(hk_exact_interact(&self.exact, positions, HK_DRIFT, &self.pool))
        return int(self.exact.pairs) / len(x) ** 2

    def average(self, x, out):
        cdef const double *positions = self.data(x)
        cdef double *means = self.data(out)
        self.begin()
        with nogil:
            status = hk_exact_interact(&self.exact, positions, HK_MEAN, &self.pool)
            self.copy_out(status, positions, means)

    def average_merged(self, const double[::1] x, const int64_t[::1] weights, double[::1] out):
        cdef c_bool declined
        cdef Py_ssize_t count = x.shape[0], most = self.coordinates
        if self.dim > 1 or not 0 < count == weights.shape[0] == out.shape[0] <= most:
            raise ValueError("expected a weight and a mean for each point on the line")
        cdef const double *points = &x[0]
        cdef const int64_t *agents = &weights[0]
        cdef double *means = &out[0]
        self.begin()
        with nogil:
            self.finish(hk_exact_merged_means(&self.exact, points, agents, count, means,
                                              &declined, &self.pool))
        return not declined


cdef class Mesh(Interaction):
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
        for axis, values in enumerate(grid.forces):
            self.mesh.forces[axis] = &values[0]
        self.mesh.convolve, self.mesh.convolve_context = called, <void *>self.convolve
        hk_mesh_init(&self.mesh, &arena)
        arena = self.allocate(arena.used)
        hk_mesh_init(&self.mesh, &arena)
        self.forces = hk_interaction(&hk_mesh_method, &self.mesh)

    def order_parameter(self, x):
        cdef const double *positions = self.data(x)
        self.begin()
        with nogil:
            self.finish(hk_mesh_deposit(&self.mesh, positions, &self.pool))
        return self.grid.order_parameter()


cdef class Stepper:
    cdef hk_stepper stepper
    cdef Interaction interaction
    cdef object x
    cdef float[::1] carried

    def __cinit__(self, Interaction interaction not None, model, double dt, uint64_t key,
                  uint64_t step, x, float[::1] carried, size_t long_move, double top_speed):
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

    @property
    def step(self):
        return self.stepper.step

    def advance(self, uint64_t steps, bint interacting=True, const double[::1] kicks=None):
        cdef Interaction interaction = self.interaction
        cdef hk_interaction forces = interaction.forces if interacting else hk_interaction(NULL, NULL)
        if steps == 0 and self.stepper.tasks_pending == 0:
            return
        if kicks is not None and <uint64_t>kicks.shape[0] != steps:
            raise ValueError("expected a kick for each step")
        interaction.begin()
        self.stepper.noise_scales = &kicks[0] if kicks is not None and steps > 0 else NULL
        with nogil:
            interaction.finish(hk_stepper_advance(&self.stepper, forces, steps, &interaction.pool))

    def trace(self, const int64_t[::1] steps, double[::1] out):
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
                status = hk_stepper_advance(&self.stepper, exact.forces,
                                            ends[i] - self.stepper.step, &exact.pool)
                if status == HK_OK:
                    status = hk_exact_interact(&exact.exact, self.stepper.x, HK_DRIFT, &exact.pool)
                if status != HK_OK:
                    break
                found[i] = exact.exact.pairs / pairs
            exact.finish(status)


cdef hk_taps c_taps(taps) except *:
    cdef const int64_t[::1] rows = taps.rows, columns = taps.columns
    cdef const double[::1] weights = taps.weights
    if weights.shape[0] == 0:
        return hk_taps(False, 0, 0, NULL, NULL, NULL)
    return hk_taps(taps.are_differences, taps.mirror, weights.shape[0], &rows[0], &columns[0],
                   &weights[0])


cdef class Lattice(Workspace):
    cdef hk_lattice lattice
    cdef object rule, counts

    def __cinit__(self, rule, size_t threads, uint64_t key, uint64_t step, counts):
        cdef int64_t[::1] flat = counts.reshape(-1, copy=False)
        cdef hk_arena arena = hk_arena(NULL, 0)
        self.rule, self.counts, self.threads = rule, counts, threads
        self.lattice.loops, self.lattice.threads = chosen_loops(), threads
        self.lattice.side, self.lattice.rows = len(counts), counts.size // len(counts)
        self.lattice.halo, self.lattice.periodic = rule.halo, rule.periodic
        self.lattice.force, self.lattice.neighbours = c_taps(rule.pull), c_taps(rule.near)
        self.lattice.weight = c_taps(rule.weight)
        self.lattice.radical_forces = doubles(rule.radical_pulls)
        self.lattice.radical_weights = doubles(rule.radical_weights)
        self.lattice.shift_per_force, self.lattice.variance = rule.shift_per_pull, rule.variance
        self.lattice.noise_key, self.lattice.step, self.lattice.counts = key, step, &flat[0]
        hk_lattice_init(&self.lattice, &arena)
        arena = self.allocate(arena.used)
        hk_lattice_init(&self.lattice, &arena)

    @property
    def step(self):
        return self.lattice.step

    def advance(self, uint64_t steps):
        self.begin()
        with nogil:
            self.finish(hk_lattice_advance(&self.lattice, steps, &self.pool))

    def pairs(self):
        cdef double pairs
        self.begin()
        with nogil:
            self.finish(hk_lattice_pairs(&self.lattice, &pairs, &self.pool))
        return pairs


def binomials(uint64_t key, uint64_t step, int64_t[::1] trials, const double[::1] chances):
    cdef hk_stream stream
    cdef Py_ssize_t i
    hk_stream_open(&stream, chosen_loops(), key, step, 0)
    for i in range(trials.shape[0]):
        if not (0 <= chances[i] <= 1 and 0 <= trials[i] <= 1LL << 50):
            raise ValueError(f"cannot draw from {trials[i]} trials at a chance of {chances[i]}")
    for i in range(0, len(trials), HK_BINOMIAL_BATCH):
        count = min(HK_BINOMIAL_BATCH, len(trials) - i)
        hk_binomials(&stream, count, &trials[i], &chances[i], &trials[i])


def merge_equal(double[::1] x, int64_t[::1] weights):
    if x.shape[0] != weights.shape[0]:
        raise ValueError("expected a weight for each point")
    became = np.empty(x.shape[0], np.intp)
    cdef Py_ssize_t[::1] view = became
    return hk_merge_equal(&x[0], &weights[0], x.shape[0], <ptrdiff_t *>&view[0]), became


def normals(uint64_t key, uint64_t step, size_t count):
    cdef const hk_loops *loops = chosen_loops()
    cdef size_t batch, batches = (count + HK_BATCH - 1) // HK_BATCH
    padded = np.empty(batches * HK_BATCH, np.float32)
    cdef float[::1] view = padded
    cdef float *out = &view[0]
    with nogil:
        for batch in range(batches):
            loops.normals(key, step, batch * HK_BATCH, HK_BATCH, NULL, out + batch * HK_BATCH)
    return padded[:count]


def philox(uint64_t key, uint64_t step, uint64_t block):
    cdef uint32_t[HK_BATCH] even, odd
    chosen_loops().philox(key, step, block, 1, even, odd)
    return even[0], odd[0], even[1], odd[1]


def box_muller(const uint32_t[:, ::1] words not None):
    pairs = np.empty((words.shape[1], 2), np.float32)
    cdef float[:, ::1] view = pairs
    cdef const hk_loops *loops = chosen_loops()
    cdef size_t first, batch = HK_BATCH // 2, count = words.shape[1]
    for first in range(0, count, batch):
        loops.box_muller(
            &words[0, first], &words[1, first], min(batch, count - first), &view[first, 0]
        )
    return pairs
