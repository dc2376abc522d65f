# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""Time loops for u' = rates * u + N(u). They also carry a sample of the error in u."""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, ceil, fabs, fmax, fmin, isfinite, sqrt
from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memcpy

from hkfast._native.equations cimport Equation, hk_modes


cdef extern from "pde/exponential.h" nogil:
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
    void hk_add_step_error(hk_modes modes, double multiple, double h, const hk_phi *half,
                           double **slopes, double *sum)
    void hk_exponential_euler_step(hk_modes modes, double h, const double *rates,
                                   const double *diffusion, double viscosity, double scale,
                                   const double *slope, const double *other_slope, double *e)
    double dot "hk_dot"(size_t count, const double *a, const double *b)


MARGIN, SHELL = HK_MARGIN, HK_SHELL

# Sizes are of density - 1. Below the first, nothing shows beside the 1; the second is the
# relative rounding error of one step.
cdef double NEGLIGIBLE_SIZE = 1e-15
cdef double ROUNDING = 2e-15

# Steps that differ by less share their tables.
cdef double SAME_STEP = 1e-13

# The margin must be this far inside the tolerance, or the grid would swing back and forth.
cdef double COARSENING_SLACK = 0.03

# With drift speed v and diffusivity D, an explicit step is stable up to at least 5 D / v^2, or up
# to this Courant number, whichever is longer. Error control alone would find that limit only after
# the unstable modes had grown far above rounding error.
cdef double STABLE_STEP = 5, STABLE_COURANT = 2

# The embedded estimate is of lower order than the step, whose true error is about this share of it.
cdef double TRUE_ERROR = 0.03

# The perturbation takes a step in about this share of the solution's time scale.
cdef double PERTURBATION_STEP = 0.45

# An error cannot grow to matter unless the solution moves. So the perturbation waits, at no cost,
# until the solution has moved by this share of its size, and then catches up.
cdef double NOTICEABLE_CHANGE = 1e-3

# A larger perturbation is scaled down to this size for its finite difference, to keep it linear.
cdef double LINEAR_SIZE = 1e-8

# An event counts as sudden if it lasts less than the elapsed time divided by this.
cdef double SUDDEN = 10


cdef class Perturbation:
    """A sample of the solution's error, advanced by the linearized equation."""

    cdef readonly object state

    cdef Equation equation
    cdef const double[::1] rates, diffusion, weights
    cdef double[::1] u, e
    cdef size_t count
    cdef uint64_t random
    cdef double diffusivity, fastest_rate, uniform_growth, last_wavenumber, weights_norm
    cdef double radius, least_speed, elapsed, end, estimate
    cdef double top_speed, nonlinear_rate  # of the solution, when the perturbation last caught up
    cdef double change, steps  # of the solution since then
    cdef public double lag

    def __cinit__(self, system, state, double elapsed, double end):
        self.state, self.estimate, self.lag = state, state.estimate, state.lag
        self.elapsed, self.end, self.change = elapsed, end, INFINITY
        self.u = state.u.reshape(-1).view(np.float64)
        self.e = state.perturbation.reshape(-1).view(np.float64)
        self.equation, self.count = system.explicit_equation, self.u.shape[0]
        self.rates, self.diffusion = system.rates.ravel(), system.diffusion.ravel()
        self.diffusivity, self.fastest_rate = system.diffusivity, system.fastest_rate
        self.radius = system.unit.R
        # Radicals leave faint ripples in a vacuum. Under local normalization the velocity there is
        # so sensitive to them that a perturbation travels faster than the density does.
        has_ripples = system.unit.radicals and system.unit.normalization == "local"
        self.least_speed = 3 * self.radius if has_ripples else 1e-100
        self.last_wavenumber = sqrt(-system.diffusion.min() / self.diffusivity)
        self.uniform_growth, self.weights = system.rates.max(), system.weights.ravel()
        self.weights_norm = sqrt(dot(self.weights.shape[0], &self.weights[0], &self.weights[0]))
        if state.noise:
            self.add_noise(self.e, state.noise)
            state.noise = 0

    cpdef void add_noise(self, double[::1] out, double size) noexcept:
        cdef size_t i
        cdef uint64_t random = self.random
        cdef const double *weights = &self.weights[0]
        cdef bint shift = self.equation.modes.complex_valued
        size /= self.weights_norm
        for i in range(self.count):
            # Knuth's linear congruential generator, whose top bit gives the sign.
            random = random * 6364136223846793005ULL + 1442695040888963407ULL
            out[i] += (<int>(random >> 63) * 2 - 1) * size * weights[i >> shift]
        self.random = random
        self.equation.complete(&out[0])

    cpdef void measure(self, double time, const double[::1] u_t) except *:
        cdef size_t i, count = self.count
        cdef double *e = &self.e[0]
        cdef double size = sqrt(0.5 + dot(count, &self.u[0], &self.u[0]))
        cdef double speed = sqrt(dot(count, &u_t[0], &u_t[0])), delay, error
        time += self.elapsed
        if speed * time > SUDDEN * size:
            # The part along u_t only delays the event, so it counts relative to the elapsed time.
            delay = dot(count, e, &u_t[0]) / speed**2 * (1 - SUDDEN * size / (speed * time))
            for i in range(count):
                e[i] -= delay * u_t[i]
        error = sqrt(dot(count, e, e)) / size
        if not error <= self.estimate:
            self.state.estimate = self.estimate = fmin(error, 1)

    cdef double find_speed(self, const double *slope, double *u_t) noexcept:
        """Writes the time derivative of u to `u_t`, given N(u), and returns its norm."""
        cdef size_t i
        cdef const double *rates = &self.rates[0]
        cdef const double *u = &self.u[0]
        cdef bint shift = self.equation.modes.complex_valued
        for i in range(self.count):
            u_t[i] = rates[i >> shift] * u[i] + slope[i]
        return sqrt(dot(self.count, u_t, u_t))

    cdef double find_rate(self, const double *slope) noexcept:
        """Updates the rate of the nonlinear term, given N(u), and returns the norm of u."""
        cdef double size = sqrt(dot(self.count, &self.u[0], &self.u[0]))
        cdef double rate = sqrt(dot(self.count, slope, slope)) / fmax(size, 1e-300)
        self.nonlinear_rate = fmin(rate, self.fastest_rate)
        return size

    cdef double pace(self) noexcept:
        """Steps per unit time that the perturbation needs for accuracy."""
        return fmax(self.nonlinear_rate, self.uniform_growth) / PERTURBATION_STEP

    cdef bint is_due(self, double time, double h, double change, double size) noexcept:
        """Counts a step of the solution, and tells whether the perturbation should now catch up."""
        self.lag += h
        self.steps += 1
        self.change += change
        if size == 0:  # the density is exactly uniform, and has no error to amplify
            self.nonlinear_rate = self.top_speed = 0
            return False
        return (self.change > NOTICEABLE_CHANGE * size
                and (self.lag * self.pace() > 1 or time + h / 2 > self.end))

    cdef int catch_up(self, double time, const double *slope, double[::1] work,
                      double *other_slope) except -1:
        """Advances the perturbation to `time`, at which N(u) is `slope`."""
        cdef size_t i, count = self.count
        cdef double *u = &self.u[0]
        cdef double *e = &self.e[0]
        cdef double size = self.find_rate(slope), error, shrink
        # Euler's method amplifies no wave in a step of up to 2 D / v^2. At a low Peclet number the
        # drift is near its peak for less than a wavelength, so a step can be a little longer.
        cdef double speed = fmax(self.top_speed, self.least_speed)
        cdef double peclet = speed * self.radius / self.diffusivity
        cdef double stable = 2 * self.diffusivity / speed**2 * fmin(2, 1 + 20 / peclet)
        # Under weak noise that would be slow, so artificial viscosity allows a Courant number of 1.
        cdef double longest = fmax(stable, 1 / (speed * self.last_wavenumber))
        # The lag has just outrun the pace, so a step may be a little longer than that implies.
        cdef double steps = fmax(1, ceil(self.lag * fmax(self.pace() / 1.5, 1 / longest)))
        cdef double h = self.lag / steps, viscosity = fmax(0, h / stable - 1)
        self.add_noise(self.e, ROUNDING * size * (self.steps / 20 + self.fastest_rate * self.lag / 2))
        while steps > 0:
            PyErr_CheckSignals()
            error = sqrt(dot(count, e, e))
            shrink = fmin(1, LINEAR_SIZE / error)
            for i in range(count):
                work[i] = u[i] + e[i] * shrink
            # Beyond an error of 1 there is nothing more to learn, and it would overflow.
            steps = steps - 1 if self.estimate < 1 and error < 1e9 else 0
            self.equation.slope(&work[0], other_slope, NULL if steps else &self.top_speed)
            if self.estimate < 1:
                hk_exponential_euler_step(self.equation.modes, h, &self.rates[0], &self.diffusion[0],
                                          viscosity, 1 / shrink, slope, other_slope, e)
        self.lag = self.steps = self.change = 0
        self.find_speed(slope, &work[0])
        self.measure(time, work)


cdef class Adaptive:
    """Adaptive explicit steps by Krogstad's fourth-order exponential Runge-Kutta method."""

    cdef public double time, step, error_per_change, error_per_time, shell_tolerance, settled_at
    cdef public double slow_change, slow_after, slow_steps, end, longest_step
    cdef public bint may_coarsen
    cdef readonly size_t steps

    cdef Equation equation
    cdef Perturbation perturbation
    cdef const double[::1] rates, weights
    cdef const uint8_t[::1] zones
    cdef double[::1] u, tables
    cdef double[:, ::1] work
    cdef double *slopes[5]
    cdef double tabulated_step, last_excess

    def __cinit__(self, Perturbation perturbation not None, zones):
        cdef Equation equation = perturbation.equation
        self.equation, self.perturbation, self.zones = equation, perturbation, zones.ravel()
        self.rates, self.weights = perturbation.rates, perturbation.weights
        self.u = perturbation.u
        self.work = np.empty((6, self.u.shape[0]))
        self.tables = np.empty(2 * equation.modes.count * sizeof(hk_phi) // sizeof(double))
        for k in range(5):
            self.slopes[k] = &self.work[k, 0]
        self.last_excess = 1
        equation.complete(&self.u[0])
        equation.slope(&self.u[0], self.slopes[0], &perturbation.top_speed)
        perturbation.find_rate(self.slopes[0])

    cdef double step_limit(self) noexcept:
        """The longest step that is stable and accurate for changes too faint for the error control
        to see, such as a slight asymmetry of a nearly steady state."""
        cdef double speed = self.perturbation.top_speed
        cdef double stable = fmax(STABLE_STEP * self.perturbation.diffusivity / speed**2,
                                  STABLE_COURANT / (speed * self.perturbation.last_wavenumber))
        return fmin(stable, self.longest_step / self.perturbation.nonlinear_rate)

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
            self.equation.slope(out, self.slopes[stage], NULL)
        return hk_step_measure(modes, &self.zones[0], &self.weights[0], h, tables, &self.u[0], out,
                               self.slopes)

    def advance(self, const double[::1] times, double[:, ::1] records, double[::1] estimates,
                size_t attempts):
        cdef size_t size = self.u.shape[0] * sizeof(double)
        cdef Py_ssize_t recorded = 0
        cdef double[::1] spare = self.work[5]
        cdef double *after = &spare[0]
        cdef double h, pieces, scale, allowed, excess, shell_limit, gain
        cdef bint watching
        cdef hk_step_norms norms

        for _ in range(attempts):
            if self.step > self.step_limit():
                self.step = 0.97 * self.step_limit()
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
            self.steps += 1
            self.time = times[recorded] if pieces == 1 else self.time + h
            if self.perturbation.is_due(self.time, h, norms.change, norms.size):
                # This step's error stands for all those since the last time.
                hk_add_step_error(self.equation.modes, TRUE_ERROR * self.perturbation.steps, h,
                                  <hk_phi *>&self.tables[0], self.slopes, &self.perturbation.e[0])
                self.perturbation.catch_up(self.time, self.slopes[4], spare, self.slopes[0])
            self.slopes[0], self.slopes[4] = self.slopes[4], self.slopes[0]
            # Heeding the trend too keeps the step steady at the edge of stability.
            excess = fmax(excess, 1e-30)
            gain = 0.93 * excess**-0.2 * fmax(self.last_excess, 1e-3) ** 0.08
            self.last_excess = excess
            # A step that stays the same needs no new tables.
            if gain < 0.97 or (gain > 1.05 and 1.05 * self.step < self.step_limit()):
                self.step = fmin(4 * self.step, gain * h)
            if pieces == 1:
                memcpy(&records[recorded, 0], &self.u[0], size)
                estimates[recorded] = self.perturbation.estimate
                recorded += 1
            if (fmax(self.slow_after, self.slow_steps * h / 2) < self.time < self.end - 6 * self.slow_steps * h
                    and norms.change < self.slow_change * norms.size):
                return recorded, "slow"
            if recorded == times.shape[0]:
                break
            if self.may_coarsen and norms.margin < COARSENING_SLACK * shell_limit:
                return recorded, "too fine"
        return recorded, "paused"


def semi_implicit(Perturbation perturbation not None, double time, double h, size_t steps):
    cdef double[::1] u = perturbation.u
    cdef double[:, ::1] work = np.empty((3, u.shape[0]))
    cdef double[::1] spare = work[1]
    cdef double *slope = &work[0, 0]
    cdef double speed = 0, size = 0
    cdef Equation equation = perturbation.equation
    cdef size_t step, stride = 1 + <size_t>fmin(PERTURBATION_STEP / (h * perturbation.fastest_rate), steps)
    for step in range(steps):
        PyErr_CheckSignals()
        if step % stride:
            equation.slope(&u[0], slope, NULL)
        else:
            equation.slope(&u[0], slope, &perturbation.top_speed)
            speed, size = perturbation.find_speed(slope, &spare[0]), perturbation.find_rate(slope)
        time += h
        if perturbation.is_due(time, h, h * speed, size):
            perturbation.catch_up(time, slope, spare, &work[2, 0])
        hk_semi_implicit_step(equation.modes, h, &perturbation.rates[0], &perturbation.diffusion[0],
                              slope, &u[0])
