# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Time loops for u' = rates * u + N(u). They allocate nothing once built."""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport ceil, fabs, fmax, fmin, isfinite
from libc.stdint cimport uint8_t
from libc.string cimport memcpy

from hkfast._native.equations cimport Equation, hk_modes


cdef extern from "density/exponential.h" nogil:
    ctypedef struct hk_phi:
        pass

    ctypedef struct hk_step_norms:
        double size, change, error, margin, shell, shell_error

    enum:
        HK_MARGIN
        HK_SHELL

    void hk_phi_tabulate(hk_modes modes, const double *rates, double h, hk_phi *tables)
    void hk_exponential_stage(hk_modes modes, int stage, double h, const hk_phi *half,
                              const double *u, double **slopes, double *out)
    void hk_semi_implicit_step(hk_modes modes, double h, const double *rates,
                               const double *diffusion, const double *slope, double *u)
    hk_step_norms hk_step_measure(hk_modes modes, const uint8_t *zones, const double *weights,
                                  double h, const hk_phi *half, const double *before,
                                  const double *after, double **slopes)


MARGIN, SHELL = HK_MARGIN, HK_SHELL

# Sizes are of density - 1. Below the first, nothing shows beside the 1; the second is the
# relative rounding error of one step.
cdef double NEGLIGIBLE_SIZE = 1e-15
cdef double ROUNDING = 2e-15

# Steps that differ by less share their tables.
cdef double SAME_STEP = 1e-13

# The margin must be this far inside the tolerance, or the grid would swing back and forth.
cdef double COARSENING_SLACK = 0.03


cdef class Adaptive:
    cdef public double time, step, error_per_change, error_per_time, shell_tolerance, settled_at
    cdef public double slow_change, slow_after, slow_steps, end
    cdef public bint may_coarsen
    cdef readonly size_t steps

    cdef Equation equation
    cdef const double[::1] rates, weights
    cdef const uint8_t[::1] zones
    cdef double[::1] u, tables
    cdef double[:, ::1] work
    cdef double *slopes[5]
    cdef double tabulated_step, last_excess

    def __cinit__(self, Equation equation not None, rates, weights, zones, u):
        self.weights = weights.ravel()
        self.equation, self.rates, self.zones = equation, rates.ravel(), zones.ravel()
        self.u = u.reshape(-1).view(np.float64)
        self.work = np.empty((6, self.u.shape[0]))
        self.tables = np.empty(2 * equation.modes.count * sizeof(hk_phi) // sizeof(double))
        for k in range(5):
            self.slopes[k] = &self.work[k, 0]
        self.last_excess = 1
        equation.complete(&self.u[0])
        equation.slope(&self.u[0], self.slopes[0])

    cdef hk_step_norms try_step(self, double h, double *out) except *:
        cdef hk_modes modes = self.equation.modes
        cdef hk_phi *tables = <hk_phi *>&self.tables[0]
        cdef int stage
        if fabs(h - self.tabulated_step) > SAME_STEP * h:
            hk_phi_tabulate(modes, &self.rates[0], h, tables)
            self.tabulated_step = h
        for stage in range(1, 5):
            PyErr_CheckSignals()
            hk_exponential_stage(modes, stage, self.tabulated_step, tables, &self.u[0], self.slopes, out)
            self.equation.slope(out, self.slopes[stage])
        return hk_step_measure(modes, &self.zones[0], &self.weights[0], h, tables, &self.u[0], out,
                               self.slopes)

    def advance(self, const double[::1] times, double[:, ::1] records, size_t attempts):
        cdef size_t size = self.u.shape[0] * sizeof(double)
        cdef Py_ssize_t recorded = 0
        cdef double *after = &self.work[5, 0]
        cdef double h, pieces, scale, allowed, excess, shell_limit, gain
        cdef bint watching
        cdef hk_step_norms norms

        for _ in range(attempts):
            pieces = ceil((times[recorded] - self.time) / self.step * (1 - SAME_STEP))
            h = (times[recorded] - self.time) / pieces
            if not self.time + h > self.time:
                return recorded, "stalled"
            norms = self.try_step(h, after)

            scale = fmax(norms.size, NEGLIGIBLE_SIZE)
            allowed = fmax(self.error_per_change * norms.change, self.error_per_time * scale * h)
            # Near rest, an error as large as the change is instability, and is damped out.
            allowed = fmin(allowed, fmax(0.1 * norms.change, 1e-3 * allowed))
            excess = norms.error / fmax(allowed, ROUNDING * scale)
            # An unstable step fills the shell too, and must not pass for a coarse grid.
            shell_limit = self.shell_tolerance * scale
            watching = self.time + h > self.settled_at
            if watching:
                excess = fmax(excess, 3 * norms.shell_error / shell_limit)
            if not (isfinite(norms.error) and isfinite(norms.size)):
                excess = 1e9

            if excess > 1:
                self.step = h * fmax(0.1, 0.85 * excess**-0.3)
                continue
            if watching and norms.shell > shell_limit:
                return recorded, "too coarse"

            memcpy(&self.u[0], after, size)
            self.slopes[0], self.slopes[4] = self.slopes[4], self.slopes[0]
            self.steps += 1
            self.time = times[recorded] if pieces == 1 else self.time + h
            # Heeding the trend too keeps the step steady at the edge of stability.
            excess = fmax(excess, 1e-30)
            gain = 0.93 * excess**-0.2 * fmax(self.last_excess, 1e-3) ** 0.08
            self.last_excess = excess
            if not 0.97 < gain < 1.05:
                self.step = fmin(4 * self.step, gain * h)
            if pieces == 1:
                memcpy(&records[recorded, 0], after, size)
                recorded += 1
            if (fmax(self.slow_after, self.slow_steps * h) < self.time < self.end - 6 * self.slow_steps * h
                    and norms.change < self.slow_change * norms.size):
                return recorded, "slow"
            if recorded == times.shape[0]:
                break
            if self.may_coarsen and norms.margin < COARSENING_SLACK * shell_limit:
                return recorded, "too fine"
        return recorded, "paused"


def semi_implicit(Equation equation not None, rates, diffusion, u, slope, double h, size_t steps):
    cdef const double[::1] c_rates = rates.ravel(), c_diffusion = diffusion.ravel()
    cdef double[::1] c_u = u.reshape(-1).view(np.float64)
    cdef double[::1] c_slope = slope.reshape(-1).view(np.float64)
    for _ in range(steps):
        PyErr_CheckSignals()
        equation.slope(&c_u[0], &c_slope[0])
        hk_semi_implicit_step(equation.modes, h, &c_rates[0], &c_diffusion[0], &c_slope[0], &c_u[0])
