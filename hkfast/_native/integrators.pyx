# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Time loops for u' = rates * u + N(u). They allocate nothing once built."""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport ceil, fmax, fmin, isfinite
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
    hk_step_norms hk_step_measure(hk_modes modes, const uint8_t *zones, const double *before,
                                  const double *fine, const double *coarse)


MARGIN, SHELL = HK_MARGIN, HK_SHELL

# Sizes are of density - 1. Below the first, nothing shows beside the 1; the second is the
# relative rounding error of one step.
cdef double NEGLIGIBLE_SIZE = 1e-15
cdef double ROUNDING = 2e-15

# The margin must be this far inside the tolerance, or the grid would swing back and forth.
cdef double COARSENING_SLACK = 0.03


cdef class Adaptive:
    cdef public double time, step, error_per_change, error_per_time, shell_tolerance, settled_at
    cdef public bint may_coarsen
    cdef readonly size_t steps

    cdef Equation equation
    cdef const double[::1] rates
    cdef const uint8_t[::1] zones
    cdef double[::1] u
    cdef double[:, ::1] work
    cdef double[::1] tables
    cdef double tabulated_step
    cdef bint slope_is_current

    def __cinit__(self, Equation equation not None, rates, zones, u):
        self.equation, self.rates, self.zones = equation, rates.ravel(), zones.ravel()
        self.u = u.reshape(-1).view(np.float64)
        self.work = np.empty((7, self.u.shape[0]))
        self.tables = np.empty(3 * equation.modes.count * sizeof(hk_phi) // sizeof(double))

    cdef int take_step(self, double h, const hk_phi *half, const double *u, double *slope,
                       double *out) except -1:
        cdef double *slopes[4]
        cdef int stage
        slopes[:] = [slope, &self.work[0, 0], &self.work[1, 0], &self.work[2, 0]]
        for stage in range(1, 5):
            PyErr_CheckSignals()
            hk_exponential_stage(self.equation.modes, stage, h, half, u, slopes, out)
            if stage < 4:
                self.equation.slope(out, slopes[stage])

    cdef hk_step_norms try_step(self, double h, double *fine) except *:
        """Two half steps into `fine`, judged against one whole step."""
        cdef hk_modes modes = self.equation.modes
        cdef hk_phi *tables = <hk_phi *>&self.tables[0]
        cdef double *u = &self.u[0]
        cdef double *slope = &self.work[3, 0]
        cdef double *middle_slope = &self.work[4, 0]
        cdef double *other = &self.work[5, 0]
        if h != self.tabulated_step:
            hk_phi_tabulate(modes, &self.rates[0], h, tables)
            self.tabulated_step = h
        if not self.slope_is_current:
            self.equation.slope(u, slope)
            self.slope_is_current = True
        self.take_step(h / 2, tables, u, slope, other)
        self.equation.slope(other, middle_slope)
        self.take_step(h / 2, tables, other, middle_slope, fine)
        self.take_step(h, tables + modes.count, u, slope, other)
        return hk_step_measure(modes, &self.zones[0], u, fine, other)

    def advance(self, const double[::1] times, double[:, ::1] records, size_t attempts):
        cdef size_t size = self.u.shape[0] * sizeof(double)
        cdef Py_ssize_t recorded = 0
        cdef double *fine = &self.work[6, 0]
        cdef double h, pieces, scale, allowed, excess, shell_limit
        cdef bint watching
        cdef hk_step_norms norms

        for _ in range(attempts):
            pieces = ceil((times[recorded] - self.time) / self.step)
            h = (times[recorded] - self.time) / pieces
            if not self.time + h > self.time:
                return recorded, "stalled"
            norms = self.try_step(h, fine)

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
                self.step = h * fmax(0.1, 0.8 * excess**-0.25)
                continue
            if watching and norms.shell > shell_limit:
                return recorded, "too coarse"

            memcpy(&self.u[0], fine, size)
            self.slope_is_current = False
            self.steps += 1
            self.time = times[recorded] if pieces == 1 else self.time + h
            self.step = fmin(4 * self.step, 0.9 * h * fmax(excess, 1e-100)**-0.25)
            if pieces == 1:
                memcpy(&records[recorded, 0], fine, size)
                recorded += 1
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
