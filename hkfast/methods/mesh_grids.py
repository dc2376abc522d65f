"""The mesh's grid, and its two ways of convolving the mass with the force."""

import math
from typing import Any

import numpy as np

from hkfast._native import core
from hkfast.methods.stencils import cloud_in_cell_weights, grid_offsets, mesh_stencil
from hkfast.model import Model, kernel_of
from hkfast.model.kernel import PLAIN, Kernel
from hkfast.support import fourier
from hkfast.support.checks import FloatArray

# With more steps than this in a kernel, the Fourier transforms are cheaper.
_MOST_STEPS_SUMMED = 6


def radius_in_cells(model: Model, cells: int) -> float:
    """R in units of a cell's width, limited to a little more than the domain's diagonal."""
    return min(model.R / model.L * cells, math.sqrt(model.dim) * (cells + 4))


def can_use_running_sums(model: Model, n: int, cells: int) -> bool:
    kernel = kernel_of(model)
    fits_in_64_bits = n * core.MESH_UNIT * radius_in_cells(model, cells) < 2**62
    has_few_steps = kernel.is_steps and len(kernel.drops) <= _MOST_STEPS_SUMMED
    return model.dim == 1 and has_few_steps and fits_in_64_bits


class Grid:
    """The stencils of a mesh with `cells` across the domain, and `side` nodes along each axis.

    In each step the C core fills `mass`, calls `convolve`, and reads `forces`. Both extend
    past `side`, since the core does not wrap around: along each axis, node `side` repeats node 0.
    """

    mass: FloatArray
    forces: FloatArray

    def __init__(self, model: Model, n: int, cells: int, side: int) -> None:
        self.cells, self._side, self._model = cells, side, model
        self._total_mass = float(n * core.MESH_UNIT)
        self._is_local = model.normalization == "local"
        self._radius = model.R / model.L * cells
        offsets = grid_offsets(model.dim, math.ceil(radius_in_cells(model, cells)) + 2)
        stencil = mesh_stencil(kernel_of(model), self._radius, offsets, sharp=not self._is_local)
        self._influence_stencil, self._force_stencils = stencil[0], stencil[1:]
        if self._is_local or model.kernel:
            stencil = mesh_stencil(PLAIN, self._radius, offsets, sharp=True)
        self._neighbour_stencil = stencil[0]
        # This floor is far below an agent's own weight on the nodes around it, and only those
        # nodes are read.
        own_weight = self._influence_stencil.flat[self._influence_stencil.size // 2]
        self._least_weight, self._top_speed = 1e-6 * own_weight / n, 2 * model.R

    def _radical_mass(self) -> FloatArray | None:
        if not (radicals := self._model.radicals):
            return None
        mass = np.zeros((self._side,) * self._model.dim)
        for nodes, shares in cloud_in_cell_weights(radicals.points / self._model.L * self.cells):
            np.add.at(mass, tuple(nodes.T % self._side), self._total_mass * radicals.mass * shares)
        return mass


class RunningSumGrid(Grid):
    """Convolves in C with sliding windows, which needs one dimension and a kernel of steps."""

    def __init__(self, model: Model, n: int, cells: int, side: int) -> None:
        super().__init__(model, n, cells, side)
        self._halo = halo = len(self._influence_stencil) // 2 + 1
        self._length = side + core.NODE_BLOCK
        self._padded_mass = np.zeros(self._length + 2 * halo)
        self.mass, self.forces = self._padded_mass[halo : halo + side + 1], np.zeros(self._length)

        kernel, radicals = kernel_of(model), self._radical_mass()
        scale = model.L / cells / self._total_mass
        force = self._compile(self._force_stencils[0], kernel, scale, radicals, self.forces)
        neighbours = self._compile(self._neighbour_stencil, PLAIN, self._total_mass**-2, None)
        weight = None
        if self._is_local:
            weight = self._compile(self._influence_stencil, kernel, 1 / self._total_mass, radicals)
        self.convolve = core.RunningSums(
            self.mass, halo, force, neighbours, weight, self._least_weight, self._top_speed
        )

    def _compile(
        self,
        stencil: FloatArray,
        kernel: Kernel,
        scale: float,
        radicals: FloatArray | None,
        force_out: FloatArray | None = None,
    ) -> core.LineStencil:
        """Splits a stencil into one window for each step, and single nodes for what remains."""
        reach, is_force = self._halo - 1, force_out is not None
        offsets = np.arange(-reach, reach + 1)
        windows, terms, remainder = [], [], stencil.copy()
        for edge, drop in kernel.drops.items():
            radius = int(min(edge * self._radius, reach - 2))
            windows.append((radius, sums := np.zeros(self._length)))
            terms.append((sums, scale * drop))
            remainder -= drop * (np.abs(offsets) <= radius) * (offsets if is_force else 1)
        is_more_than_rounding = np.abs(remainder) > 1e-14 * np.abs(stencil).max()
        for index in np.flatnonzero(is_more_than_rounding):
            shifted_mass = self._padded_mass[self._halo + offsets[index] :]
            terms.append((shifted_mass, scale * remainder[index]))
        if radicals is not None:
            field = np.correlate(np.pad(radicals, reach, "wrap"), stencil)
            terms.append((np.pad(field, (0, core.NODE_BLOCK)), scale))
        out = np.zeros(self._length) if force_out is None else force_out
        return core.LineStencil(windows, terms, out, is_force)

    def order_parameter(self) -> float:
        return min(max(self.convolve.pairs(), 0.0), 1.0)


class FourierGrid(Grid):
    """Convolves by FFT, for any kernel in up to three dimensions."""

    def __init__(self, model: Model, n: int, cells: int, side: int) -> None:
        super().__init__(model, n, cells, side)
        dim, total = model.dim, self._total_mass
        shape, half_shape = (side,) * dim, (*[side] * (dim - 1), side // 2 + 1)
        # Two more nodes, not one, keep the rows aligned for FFTW.
        self.mass = fourier.aligned((side + 2,) * dim, np.float64)
        # A node's components lie side by side, so that an agent reads fewer cache lines.
        self.forces = fourier.aligned((*self.mass.shape, dim), np.float64)
        self.forces[...] = 0
        one_period = (slice(side),) * dim
        self._components = [self.forces[(*one_period, axis)] for axis in range(dim)]
        self._spectrum, self._product = (fourier.aligned(half_shape, np.complex128) for _ in "ab")
        self._forward = fourier.plan(self.mass[one_period], self._spectrum, "FFTW_FORWARD")
        # Transforming straight into a strided component would be much slower than copying.
        self._field: FloatArray = fourier.aligned(shape, np.float64)
        self._backward = fourier.plan(self._product, self._field, "FFTW_BACKWARD")

        neighbours = _transform(self._neighbour_stencil, side).real
        self._neighbours = neighbours * fourier.multiplicity(side) / total**2
        scale = -model.L / cells / total
        self._force_spectra = [1j * scale * _transform(s, side).imag for s in self._force_stencils]
        radicals = self._radical_mass()
        self._radicals = None if radicals is None else np.fft.rfftn(radicals)
        if self._is_local:
            self._influence = _transform(self._influence_stencil, side).real / total

    def _transform_mass(self) -> None:
        for axis in range(self._model.dim):
            mass = self.mass.swapaxes(0, axis)
            mass[0] += mass[self._side]
        self._forward.execute()

    def _convolved_with(self, spectrum: Any) -> FloatArray:
        np.multiply(self._spectrum, spectrum, out=self._product)
        self._backward.execute()
        return self._field

    def convolve(self) -> None:
        self._transform_mass()
        if self._radicals is not None:
            self._spectrum += self._radicals
        for spectrum, component in zip(self._force_spectra, self._components, strict=True):
            component[...] = self._convolved_with(spectrum)
        if self._is_local:
            weights = self._convolved_with(self._influence)
            np.maximum(weights, self._least_weight, out=weights)
            for component in self._components:
                component /= weights
            np.clip(self.forces, -self._top_speed, self._top_speed, out=self.forces)
        for axis in range(self._model.dim):
            forces = self.forces.swapaxes(0, axis)
            forces[self._side] = forces[0]

    def order_parameter(self) -> float:
        self._transform_mass()
        power = self._spectrum.real**2 + self._spectrum.imag**2
        return float(np.clip((power * self._neighbours).sum(), 0, 1))


def _transform(stencil: FloatArray, side: int) -> fourier.Spectrum:
    offsets = np.arange(len(stencil)) - len(stencil) // 2
    wrapped = np.zeros([side] * stencil.ndim)
    np.add.at(wrapped, np.ix_(*[offsets % side] * stencil.ndim), stencil)
    return fourier.spectrum_of(wrapped, stencil.ndim)
