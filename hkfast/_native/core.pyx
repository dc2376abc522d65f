"""Lets NumPy allocate, drops the GIL and calls the C core. Callers have checked the values."""

import os

import numpy as np

from cpython.time cimport monotonic
from libc.math cimport sqrt
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memmove

from hkfast._native.csrc cimport *

MAX_AGENTS = HK_MAX_AGENTS
MAX_THREADS = HK_MAX_THREADS

cdef double SECONDS_BETWEEN_POLLS = 0.1

_BOUNDARIES = {"periodic": HK_PERIODIC, "reflecting": HK_REFLECTING, "open": HK_OPEN}


def variants():
    return [name for name in ("avx512", "avx2", "portable") if hk_kernels_find(name.encode())]


def variant():
    usable = variants()
    name = os.environ.get("HKFAST_SIMD") or usable[0]
    if name not in usable:
        raise ValueError(f"HKFAST_SIMD must be one of {usable} on this CPU, got {name!r}")
    return name


cdef const hk_kernels *chosen_kernels() except NULL:
    return hk_kernels_find(variant().encode())


cdef hk_model c_model(model) except *:
    return hk_model(model.R, model.L, _BOUNDARIES[model.boundary])


cdef struct Call:
    hk_team team
    double last_poll


cdef extern from "Python.h":
    # Leaves a handler's exception pending, for `finish` to raise once C has unwound.
    int run_signal_handlers "PyErr_CheckSignals"()


cdef c_bool signal_raised(void *context) noexcept nogil:
    """Hears Ctrl-C inside a single step, which for the largest crowds takes seconds."""
    cdef Call *call = <Call *>context
    if monotonic() - call.last_poll < SECONDS_BETWEEN_POLLS:
        return False
    call.last_poll = monotonic()
    with gil:
        return run_signal_handlers() != 0


cdef void begin(Call *call, size_t threads) noexcept nogil:
    call.last_poll = monotonic()
    hk_team_start(&call.team, threads, signal_raised, call)


cdef int finish(Call *call, hk_status status) except -1 nogil:
    hk_team_stop(&call.team)
    return -1 if status == HK_INTERRUPTED else 0


cdef class Line:
    cdef hk_line line
    cdef size_t threads
    cdef unsigned char[::1] memory
    cdef bint busy

    def __cinit__(self, model, size_t count, size_t threads):
        self.memory = np.empty(Line.size(model, count, threads), np.uint8)
        cdef hk_arena arena = hk_arena(<char *>&self.memory[0], 0)
        hk_line_init(&self.line, chosen_kernels(), c_model(model), count, threads, &arena)
        self.threads = threads

    @staticmethod
    def size(model, size_t count, size_t threads):
        if not (1 <= count <= HK_MAX_AGENTS and 1 <= threads <= HK_MAX_THREADS):
            raise ValueError(f"cannot sweep {count} agents on {threads} threads")
        cdef hk_line line
        cdef hk_arena arena = hk_arena(NULL, 0)
        hk_line_init(&line, NULL, c_model(model), count, threads, &arena)
        return arena.used

    cdef int claim(self, size_t count) except -1:
        if count != self.line.count:
            raise ValueError(f"expected {self.line.count} agents, got {count}")
        if self.busy:
            raise RuntimeError("these agents are already in the middle of a step")
        self.busy = True

    def interact(self, x, drift=None):
        return self.find(HK_DRIFT, x, drift)

    def average(self, x, means):
        self.find(HK_MEAN, x, means)

    cdef find(self, hk_quantity quantity, const double[::1] x, double[::1] drift):
        cdef Call call
        cdef size_t count = x.shape[0]
        if drift is not None and drift.shape[0] != x.shape[0]:
            raise ValueError("x and drift must have one length")
        cdef const double *positions = &x[0]
        cdef double *out = &drift[0] if drift is not None else NULL
        self.claim(count)
        try:
            with nogil:
                begin(&call, self.threads)
                finish(&call, hk_line_interact(&self.line, positions, quantity, &call.team))
                if out:
                    memmove(out, hk_line_drift(&self.line, 0, count, out), count * sizeof(double))
        finally:
            self.busy = False
        return self.line.pairs


cdef class Stepper:
    cdef hk_stepper stepper
    cdef double[::1] x
    cdef float[::1] carried

    def __cinit__(self, model, double dt, uint64_t key, uint64_t step, double[::1] x not None,
                  float[::1] carried):
        if carried is not None and carried.shape[0] != x.shape[0]:
            raise ValueError("x and carried must have one length")
        self.x, self.carried = x, carried
        self.stepper.kernels = chosen_kernels()
        self.stepper.model = c_model(model)
        self.stepper.dt = dt
        self.stepper.kick = model.sigma * sqrt(dt)
        self.stepper.noise_key = key
        self.stepper.count = x.shape[0]
        self.stepper.x = &x[0]
        self.stepper.carried = &carried[0] if carried is not None else NULL
        self.stepper.step = step

    @property
    def step(self):
        return self.stepper.step

    def advance(self, Line line not None, uint64_t steps, bint interacting=True):
        cdef Call call
        cdef hk_line *forces = &line.line if interacting else NULL
        line.claim(self.stepper.count)
        try:
            with nogil:
                begin(&call, line.threads)
                finish(&call, hk_stepper_advance(&self.stepper, forces, steps, &call.team))
        finally:
            line.busy = False


def normals(uint64_t key, uint64_t step, size_t count):
    cdef const hk_kernels *kernels = chosen_kernels()
    cdef size_t batch, batches = (count + HK_BATCH - 1) // HK_BATCH
    padded = np.empty(batches * HK_BATCH, np.float32)
    cdef float[::1] view = padded
    cdef float *out = &view[0]
    with nogil:
        for batch in range(batches):
            kernels.normals(key, step, batch * HK_BATCH, HK_BATCH, out + batch * HK_BATCH)
    return padded[:count]


def philox(uint64_t key, uint64_t step, uint64_t block):
    cdef uint32_t[HK_BATCH] even, odd
    chosen_kernels().philox(key, step, block, 1, even, odd)
    return even[0], odd[0], even[1], odd[1]


def box_muller(const uint32_t[:, ::1] words not None):
    pairs = np.empty((words.shape[1], 2), np.float32)
    cdef float[:, ::1] view = pairs
    chosen_kernels().box_muller(&words[0, 0], &words[1, 0], words.shape[1], &view[0, 0])
    return pairs
