"""A preconditioner for the implicit steps: drift and diffusion in a frozen velocity field.

That is the stiff part of the equation. In finite volumes its matrix is sparse, and it differs from
the true Jacobian mainly in a few modes for each cluster.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hkfast.pde.problem import System
from hkfast.support import fourier

# The LU factors are reused for shifts within this ratio of their own.
_NEAR = 3

# With a smaller shift, the matrix is so nearly singular that rounding error would dominate.
_LEAST_SHIFT = 1e-7

# Arrays the size of the state that the factors fill, by dimension. In three they would fill far
# more.
GRIDS_TO_FACTORISE = {1: 30, 2: 350}


class DriftDiffusionPreconditioner:
    """Uses the velocity of the state at which the equation was last linearized."""

    def __init__(self, system: System) -> None:
        from scipy.sparse import coo_array
        from scipy.special import exprel

        self._system, self._is_periodic = system, system.equation.modes_are_complex
        velocities = system.equation.velocities()
        points = np.arange(velocities[0].size).reshape(velocities[0].shape)
        exchange = system.diffusivity * system.size**2
        rows, columns, values = [], [], []
        for axis, velocity in enumerate(velocities):
            at_faces = (
                (velocity + np.roll(velocity, -1, axis)) / 2 if self._is_periodic else velocity
            )
            peclet = np.clip(at_faces / (system.size * system.diffusivity), -300, 300)
            here, beyond = points, np.roll(points, -1, axis)
            # Scharfetter and Gummel's flux; the last face between walls is shut.
            is_open = np.ones(points.shape) if self._is_periodic else points < system.size - 1
            for source, target, rate in ((here, beyond, -peclet), (beyond, here, peclet)):
                flow = exchange * is_open / exprel(rate)
                rows += [source, target]
                columns += [source, source]
                values += [flow, -flow]
        entries = np.ravel(values), (np.ravel(rows), np.ravel(columns))
        self._outflow, self._shift = coo_array(entries).tocsc(), 0.0

    def solve(self, shift: float, states: NDArray[Any]) -> NDArray[Any]:
        """Solves the shifted system approximately, for each state along the first axis."""
        from scipy.fft import dct
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import splu

        shift = max(shift, _LEAST_SHIFT)
        if not self._shift / _NEAR < shift < self._shift * _NEAR:
            matrix = self._outflow + shift * eye_array(self._outflow.shape[0], format="csc")
            # Each column's diagonal outweighs the rest, so no pivoting is needed.
            self._factors = splu(matrix, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
            self._shift = shift
        values = self._system.values(states)
        solved = self._factors.solve(values.reshape(len(values), -1).T).T.reshape(values.shape)
        if self._is_periodic:
            return np.ascontiguousarray(fourier.spectrum_of(solved, states.ndim - 1))
        return np.ascontiguousarray(dct(solved, norm="forward"))
