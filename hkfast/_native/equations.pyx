# cython: boundscheck=False, wraparound=False, initializedcheck=False
"""The nonlinear part N(u) of the mean-field equation, where u is the spectrum of density - 1."""

import numpy as np

from libc.string cimport memcpy, memset


cdef extern from "density/flux.h" nogil:
    ctypedef struct hk_axis:
        size_t before, length, after
        const double *wavenumbers

    void hk_spectrum_gradient(hk_axis axis, const double *kernel, const double *u, double *out)
    void hk_spectrum_add_divergence(hk_axis axis, const double *weight, const double *flux,
                                    double *out)
    void hk_spectrum_pair(size_t size, const double *wavenumbers, const double *kernel,
                          const double *u, double *out)
    void hk_multiply_parts(size_t count, double *values)
    void hk_multiply(size_t count, const double *factors, double *values)
    void hk_multiply_complex(size_t count, const double *factors, double *values)
    void hk_wall_inflow(size_t cells, const double *density, const double *climb, double scale,
                        double *inflow)


def _doubles(array):
    return array.reshape(-1).view(np.float64)


cdef class Equation:
    cdef int slope(self, const double *u, double *out) except -1:
        raise NotImplementedError


cdef class Circle(Equation):
    cdef const double[::1] wavenumbers, kernel, weight
    cdef double[::1] spectrum, fields
    cdef object to_fields, from_flux

    def __cinit__(self, plans, wavenumbers, kernel, weight):
        self.wavenumbers, self.kernel, self.weight = wavenumbers, kernel, weight
        self.spectrum = _doubles(plans.to_fields.input_array)
        self.fields = _doubles(plans.to_fields.output_array)
        self.to_fields, self.from_flux = plans.to_fields.execute, plans.from_flux.execute
        self.modes = hk_modes(kernel.size, True)

    cdef int slope(self, const double *u, double *out) except -1:
        cdef size_t size = self.fields.shape[0] // 2
        cdef hk_axis axis = hk_axis(1, self.modes.count, 1, &self.wavenumbers[0])
        hk_spectrum_pair(size, axis.wavenumbers, &self.kernel[0], u, &self.spectrum[0])
        self.to_fields()
        hk_multiply_parts(size, &self.fields[0])
        self.from_flux()
        memset(out, 0, 2 * self.modes.count * sizeof(double))
        hk_spectrum_add_divergence(axis, &self.weight[0], &self.spectrum[0], out)


cdef class Torus(Equation):
    cdef hk_axis[3] axes
    cdef int dim
    cdef const double[::1] wavenumbers, kernel, weight
    cdef double[::1] spectrum, deviation, flux
    cdef object to_deviation, to_flux, from_flux

    def __cinit__(self, plans, const double[::1] wavenumbers, kernel, weight):
        self.wavenumbers = wavenumbers
        self.kernel, self.weight = _doubles(kernel), _doubles(weight)
        self.spectrum = _doubles(plans.to_flux.input_array)
        self.deviation = _doubles(plans.to_deviation.output_array)
        self.flux = _doubles(plans.to_flux.output_array)
        self.to_deviation = plans.to_deviation.execute
        self.to_flux = plans.to_flux.execute
        self.from_flux = plans.from_flux.execute

        self.modes = hk_modes(kernel.size, True)
        self.dim = kernel.ndim
        cdef size_t before = 1
        for axis, length in enumerate(kernel.shape):
            self.axes[axis] = hk_axis(
                before, length, kernel.size // (before * length), &wavenumbers[0]
            )
            before *= length

    cdef int slope(self, const double *u, double *out) except -1:
        cdef size_t size = 2 * self.modes.count * sizeof(double)
        cdef int axis
        memcpy(&self.spectrum[0], u, size)  # the inverse transform destroys its input
        self.to_deviation()
        memset(out, 0, size)
        for axis in range(self.dim):
            hk_spectrum_gradient(self.axes[axis], &self.kernel[0], u, &self.spectrum[0])
            self.to_flux()
            hk_multiply(self.flux.shape[0], &self.deviation[0], &self.flux[0])
            self.from_flux()
            hk_spectrum_add_divergence(self.axes[axis], &self.weight[0], &self.spectrum[0], out)


cdef class Walls(Equation):
    cdef const double[::1] kernel
    cdef double scale
    cdef double[::1] cosines, cells, padded, spectrum, climb
    cdef object to_cells, from_cells, to_spectrum, to_climb

    def __cinit__(self, plans, kernel, double scale):
        self.kernel, self.scale = _doubles(kernel), scale
        self.cosines, self.cells = plans.to_cells.input_array, plans.to_cells.output_array
        self.padded, self.climb = plans.to_spectrum.input_array, plans.to_climb.output_array
        self.spectrum = _doubles(plans.to_spectrum.output_array)
        self.to_cells, self.from_cells = plans.to_cells.execute, plans.from_cells.execute
        self.to_spectrum, self.to_climb = plans.to_spectrum.execute, plans.to_climb.execute
        self.modes = hk_modes(self.cells.shape[0], False)
        self.padded[:] = 0

    cdef int slope(self, const double *u, double *out) except -1:
        cdef size_t cells = self.modes.count, size = cells * sizeof(double)
        memcpy(&self.cosines[0], u, size)
        self.cosines[0] = 1
        self.to_cells()
        memcpy(&self.padded[0], &self.cells[0], size)
        self.to_spectrum()
        hk_multiply_complex(self.kernel.shape[0] // 2, &self.kernel[0], &self.spectrum[0])
        self.to_climb()
        hk_wall_inflow(cells, &self.padded[0], &self.climb[0], self.scale, &self.cells[0])
        self.from_cells()
        memcpy(out, &self.cosines[0], size)
        out[0] = 0
