# cython: boundscheck=False, wraparound=False, initializedcheck=False
"""The nonlinear part N(u) of the mean-field equation, where u is the spectrum of density - 1."""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset


cdef extern from "pde/flux.h" nogil:
    ctypedef struct hk_axis:
        size_t before, length, after
        const double *wavenumbers

    void hk_spectrum_gradient(hk_axis axis, const double *kernel, const double *u, double *out)
    void hk_spectrum_add_divergence(hk_axis axis, const double *weight, const double *flux,
                                    double *out)
    void hk_spectrum_pair(size_t size, const double *wavenumbers, const double *kernel,
                          const double *u, double *out)
    void hk_multiply_parts(size_t count, double *values)
    void hk_combine(size_t count, const double *a, double *x, const double *b, const double *y)
    void hk_multiply_complex(size_t count, const double *factors, double *values)
    void hk_wall_inflow(size_t cells, const double *density, const double *climb, double scale,
                        double *inflow)

    ctypedef struct hk_local:
        double vacuum, limit

    ctypedef struct hk_fields:
        size_t count
        const double *deviation
        const double *weights
        const double *fixed
        const double *fixed_weights
        hk_local local

    void hk_variant_flux(hk_fields fields, double *velocity)
    void hk_add_squared_velocity(hk_fields fields, const double *velocity, double *squares)
    double hk_largest(size_t count, size_t stride, const double *values)
    void hk_variant_flux_slopes(hk_fields fields, const double *velocity, double *slopes)
    void hk_local_climb(size_t count, const double *weights, const double *fixed_weights,
                        hk_local local, double *climb, double *slopes)
    void hk_wall_flux_slopes(size_t cells, const double *density, const double *climb,
                             double *slopes)


def _doubles(array):
    return None if array is None else array.reshape(-1).view(np.float64)


cdef inline double *start_of(double[::1] values) noexcept:
    return NULL if values is None else &values[0]


cdef class Equation:
    """The nonlinear term of one discretization."""

    cdef int slope(self, const double *u, double *out, double *top_speed) except -1:
        """Writes N(u) to `out`, and the largest drift speed to `top_speed` unless that is NULL."""
        raise NotImplementedError

    cdef int linearise(self, const double *u) except -1:
        """Prepares for `tangent`, which applies the Jacobian of N at u."""
        raise NotImplementedError

    cdef int tangent(self, const double *v, double *out) except -1:
        raise NotImplementedError

    cdef void complete(self, double *u) noexcept:
        """Sets the entries that only repeat others."""

    @property
    def modes_are_complex(self):
        return self.modes.complex_valued


cdef class Circle(Equation):
    """A fast path for the plain pseudo-spectral equation in one dimension."""

    cdef const double[::1] wavenumbers, kernel, weight
    cdef double[::1] spectrum, fields
    cdef object to_fields, from_flux

    def __cinit__(self, plans, wavenumbers, kernel, weight):
        self.wavenumbers, self.kernel, self.weight = wavenumbers, kernel, weight
        self.spectrum = _doubles(plans.to_fields.input_array)
        self.fields = _doubles(plans.to_fields.output_array)
        self.to_fields, self.from_flux = plans.to_fields.execute, plans.from_flux.execute
        self.modes = hk_modes(kernel.size, True)

    cdef int slope(self, const double *u, double *out, double *top_speed) except -1:
        cdef size_t size = self.fields.shape[0] // 2
        cdef hk_axis axis = hk_axis(1, self.modes.count, 1, &self.wavenumbers[0])
        hk_spectrum_pair(size, axis.wavenumbers, &self.kernel[0], u, &self.spectrum[0])
        self.to_fields()
        if top_speed:
            top_speed[0] = hk_largest(size, 2, &self.fields[1])
        hk_multiply_parts(size, &self.fields[0])
        self.from_flux()
        memset(out, 0, 2 * self.modes.count * sizeof(double))
        hk_spectrum_add_divergence(axis, &self.weight[0], &self.spectrum[0], out)


cdef class Torus(Equation):
    """The pseudo-spectral equation on a periodic domain."""

    cdef hk_axis[3] axes
    cdef double *spectra[5]
    cdef double *fields[5]
    cdef int dim
    cdef size_t points
    cdef hk_local local
    cdef double[::1] wavenumbers, kernel, weight, influence, fixed, fixed_weights
    cdef double[:, :, ::1] slopes
    cdef const int64_t[:, ::1] twins
    cdef object plans, run_all, to_fields, from_fluxes

    def __cinit__(self, plans, run_all, wavenumbers, kernel, weight, twins, variant):
        self.plans, self.run_all, self.wavenumbers, self.twins = plans, run_all, wavenumbers, twins
        self.kernel, self.weight = _doubles(kernel), _doubles(weight)
        self.influence, self.fixed = _doubles(variant.influence), _doubles(variant.fixed)
        self.fixed_weights = _doubles(variant.fixed_weights)
        self.local = hk_local(variant.vacuum, variant.limit)
        self.modes, self.dim = hk_modes(kernel.size, True), kernel.ndim
        self.points = plans.fields[0].field.size

        # The velocities along each axis, then the deviation, then any weights.
        used = plans.fields[: self.dim + 1 + (variant.influence is not None)]
        self.to_fields = [plan.to_field for plan in used]
        self.from_fluxes = [plan.to_spectrum for plan in used[: self.dim]]
        for k, plan in enumerate(used):
            self.spectra[k] = start_of(_doubles(plan.spectrum))
            self.fields[k] = start_of(_doubles(plan.field))
        cdef size_t before = 1
        for axis, length in enumerate(kernel.shape):
            self.axes[axis] = hk_axis(
                before, length, kernel.size // (before * length), &self.wavenumbers[0]
            )
            before *= length

    cdef int run(self, list transforms) except -1:
        if self.run_all is None:
            for transform in transforms:
                transform()
        else:
            self.run_all(transforms)

    cdef int find_fields(self, const double *u) except -1:
        cdef size_t i, size = 2 * self.modes.count
        cdef int axis, dim = self.dim
        for axis in range(dim):
            hk_spectrum_gradient(self.axes[axis], &self.kernel[0], u, self.spectra[axis])
        memcpy(self.spectra[dim], u, size * sizeof(double))  # the transform destroys its input
        if self.influence is not None:
            for i in range(size):
                self.spectra[dim + 1][i] = self.influence[i // 2] * u[i]
        self.run(self.to_fields)

    cdef int find_divergence(self, double *out) except -1:
        cdef int axis
        self.run(self.from_fluxes)
        memset(out, 0, 2 * self.modes.count * sizeof(double))
        for axis in range(self.dim):
            hk_spectrum_add_divergence(self.axes[axis], &self.weight[0], self.spectra[axis], out)
        self.complete(out)

    cdef hk_fields along(self, int axis) noexcept:
        cdef double *fixed = start_of(self.fixed)
        if fixed:
            fixed += axis * (self.fixed.shape[0] // self.dim)
        return hk_fields(self.points, self.fields[self.dim], self.fields[self.dim + 1], fixed,
                         start_of(self.fixed_weights), self.local)

    cdef int slope(self, const double *u, double *out, double *top_speed) except -1:
        cdef int axis
        self.find_fields(u)
        if top_speed:
            # A half spectrum has room for a field, and `out` is not needed yet.
            memset(out, 0, self.points * sizeof(double))
            for axis in range(self.dim):
                hk_add_squared_velocity(self.along(axis), self.fields[axis], out)
            top_speed[0] = sqrt(hk_largest(self.points, 1, out))
        for axis in range(self.dim):
            hk_variant_flux(self.along(axis), self.fields[axis])
        self.find_divergence(out)

    cdef int linearise(self, const double *u) except -1:
        cdef int axis
        self.slopes = np.empty((self.dim, 3, self.points))
        self.find_fields(u)
        for axis in range(self.dim):
            hk_variant_flux_slopes(self.along(axis), self.fields[axis], &self.slopes[axis, 0, 0])

    def velocities(self):
        shape = self.plans.fields[0].field.shape
        return np.asarray(self.slopes)[:, 0].reshape(self.dim, *shape)

    cdef int tangent(self, const double *v, double *out) except -1:
        cdef int axis, dim = self.dim
        cdef size_t points = self.points
        cdef double *slopes
        self.find_fields(v)
        for axis in range(dim):
            slopes = &self.slopes[axis, 0, 0]
            hk_combine(points, slopes + points, self.fields[axis], slopes, self.fields[dim])
            if self.influence is not None:
                hk_combine(points, NULL, self.fields[axis], slopes + 2 * points, self.fields[dim + 1])
        self.find_divergence(out)

    cdef void complete(self, double *u) noexcept:
        # Any difference between conjugate modes would be unseen by the transforms, and so would
        # grow unchecked at the uniform state's rate.
        cdef Py_ssize_t i
        for i in range(self.twins.shape[0]):
            u[2 * self.twins[i, 1]] = u[2 * self.twins[i, 0]]
            u[2 * self.twins[i, 1] + 1] = -u[2 * self.twins[i, 0] + 1]


cdef class Walls(Equation):
    """Scharfetter-Gummel finite volumes between reflecting walls."""

    cdef const double[::1] kernel
    cdef double scale
    cdef hk_local local
    cdef double[::1] cosines, cells, padded, spectrum, climb
    cdef double[::1] influence, fixed, fixed_weights, weights_spectrum, weights
    cdef double[:, ::1] slopes
    cdef object to_cells, from_cells, to_spectrum, to_climb, to_weights

    def __cinit__(self, plans, kernel, double scale, variant):
        self.influence, self.fixed = _doubles(variant.influence), variant.fixed
        self.fixed_weights = variant.fixed_weights
        self.local = hk_local(variant.vacuum, variant.limit)
        self.weights_spectrum = _doubles(plans.to_weights.input_array)
        self.weights, self.to_weights = plans.to_weights.output_array, plans.to_weights.execute
        self.kernel, self.scale = _doubles(kernel), scale
        self.cosines, self.cells = plans.to_cells.input_array, plans.to_cells.output_array
        self.padded, self.climb = plans.to_spectrum.input_array, plans.to_climb.output_array
        self.spectrum = _doubles(plans.to_spectrum.output_array)
        self.to_cells, self.from_cells = plans.to_cells.execute, plans.from_cells.execute
        self.to_spectrum, self.to_climb = plans.to_spectrum.execute, plans.to_climb.execute
        self.modes = hk_modes(self.cells.shape[0], False)
        self.padded[:] = 0

    cdef int find_fields(self, const double *u, double mass) except -1:
        cdef size_t cells = self.modes.count, size = cells * sizeof(double)
        memcpy(&self.cosines[0], u, size)
        self.cosines[0] = mass
        self.to_cells()
        memcpy(&self.padded[0], &self.cells[0], size)
        self.to_spectrum()
        if self.influence is not None:
            self.weights_spectrum[:] = self.spectrum
            hk_multiply_complex(cells + 1, &self.influence[0], &self.weights_spectrum[0])
            self.to_weights()
        hk_multiply_complex(cells + 1, &self.kernel[0], &self.spectrum[0])
        self.to_climb()

    cdef int find_climb(self, const double *u, double *local_slopes) except -1:
        cdef size_t i, faces = self.modes.count - 1
        self.find_fields(u, 1)
        if self.fixed is not None:
            for i in range(faces):
                self.climb[i] += self.fixed[i]
        if self.influence is not None:
            hk_local_climb(faces, &self.weights[0], start_of(self.fixed_weights), self.local,
                           &self.climb[0], local_slopes)

    cdef int find_cosines(self, double *out) except -1:
        self.from_cells()
        memcpy(out, &self.cosines[0], self.modes.count * sizeof(double))
        out[0] = 0

    cdef int slope(self, const double *u, double *out, double *top_speed) except -1:
        self.find_climb(u, NULL)
        if top_speed:
            top_speed[0] = 2 * self.scale * hk_largest(self.modes.count - 1, 1, &self.climb[0])
        hk_wall_inflow(self.modes.count, &self.padded[0], &self.climb[0], self.scale, &self.cells[0])
        self.find_cosines(out)

    cdef int linearise(self, const double *u) except -1:
        self.slopes = np.empty((5, self.modes.count - 1))
        self.find_climb(u, &self.slopes[3, 0])
        hk_wall_flux_slopes(self.modes.count, &self.padded[0], &self.climb[0], &self.slopes[0, 0])

    def velocities(self):
        by_left, by_right = np.asarray(self.slopes)[:2]
        return np.append(2 * self.scale * (by_left + by_right), 0)[None]

    cdef int tangent(self, const double *v, double *out) except -1:
        cdef size_t i, faces = self.modes.count - 1
        cdef double *flux = &self.climb[0]
        self.find_fields(v, 0)
        if self.influence is not None:
            hk_combine(faces, &self.slopes[3, 0], flux, &self.slopes[4, 0], &self.weights[0])
        hk_combine(faces, &self.slopes[2, 0], flux, &self.slopes[0, 0], &self.padded[0])
        hk_combine(faces, NULL, flux, &self.slopes[1, 0], &self.padded[1])
        flux[faces] = 0
        self.cells[0] = -self.scale * flux[0]
        for i in range(faces):
            self.cells[i + 1] = self.scale * (flux[i] - flux[i + 1])
        self.find_cosines(out)


cdef class Unknowns:
    """The whole equation, on the independent real numbers of a state."""

    cdef Equation equation
    cdef const int64_t[::1] places
    cdef const double[::1] rates
    cdef double[::1] u, out
    cdef bint is_linearised

    def __cinit__(self, Equation equation not None, places, rates):
        self.equation, self.places, self.rates = equation, places, rates
        size = equation.modes.count << equation.modes.complex_valued
        self.u, self.out = np.zeros(size), np.zeros(size)

    cdef void spread(self, const double[::1] x, double *u) noexcept:
        cdef Py_ssize_t i
        for i in range(self.places.shape[0]):
            u[self.places[i]] = x[i]
        self.equation.complete(u)

    def unpack(self, const double[:, ::1] x, double[:, ::1] states):
        cdef Py_ssize_t row
        states[:] = 0
        for row in range(x.shape[0]):
            self.spread(x[row], &states[row, 0])

    def linearise(self, const double[::1] x):
        self.spread(x, &self.u[0])
        self.equation.linearise(&self.u[0])
        self.is_linearised = True

    def slopes(self, const double[:, ::1] x, bint linear=False):
        found = np.empty((x.shape[0], x.shape[1]))
        cdef double[:, ::1] view = found
        cdef Py_ssize_t row, i
        if x.shape[1] != self.places.shape[0] or (linear and not self.is_linearised):
            raise ValueError("expected whole states, and for a linear slope, one to be linear about")
        for row in range(x.shape[0]):
            PyErr_CheckSignals()
            self.spread(x[row], &self.u[0])
            if linear:
                self.equation.tangent(&self.u[0], &self.out[0])
            else:
                self.equation.slope(&self.u[0], &self.out[0], NULL)
            for i in range(x.shape[1]):
                view[row, i] = self.out[self.places[i]] + self.rates[i] * x[row, i]
        return found
