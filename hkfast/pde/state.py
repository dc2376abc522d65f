"""The solver's own state, which a solution stores so that `extend` can continue from it."""

import dataclasses
import zlib
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hkfast.support import fourier
from hkfast.support.checks import FloatArray


@dataclasses.dataclass
class SolverState:
    """Fourier coefficients on the torus, or cosine coefficients between walls."""

    size: int  # grid points a side
    u: NDArray[Any]  # of the density less 1
    perturbation: NDArray[Any]  # a sample of the error in u; see amplification.py
    estimate: float = 0  # the largest relative size that the perturbation has had
    lag: float = 0  # the time by which the perturbation is behind u
    noise: float = 0  # the size of any random error that is still to be added to it

    @classmethod
    def initial(cls, size: int, spectrum: NDArray[Any], error: float) -> Self:
        """Takes over the spectrum of an initial condition that has the given relative error."""
        spectrum.flat[0] = 0
        if error == 0 and np.iscomplexobj(spectrum):
            # Only a uniform density is exact. Rounding in its transform must not seed clusters.
            spectrum[:] = 0
        noise = error * float(np.hypot(1, np.linalg.norm(spectrum)))
        return cls(size, spectrum, np.zeros_like(spectrum), noise=noise)

    def resize(self, size: int) -> None:
        """Moves to another grid on the torus."""
        self.u = fourier.resized(self.u, self.size, size, self.u.ndim)
        self.perturbation = fourier.resized(self.perturbation, self.size, size, self.u.ndim)
        self.size = size

    def to_array(self, record: FloatArray) -> FloatArray:
        """Flattens the state, after a checksum of the record that shows it."""
        arrays = (array.ravel().view(np.float64) for array in (self.u, self.perturbation))
        return np.concatenate([[_checksum(record), self.size, self.estimate, self.lag], *arrays])

    @classmethod
    def from_array(cls, stored: FloatArray, record: FloatArray, periodic: bool) -> Self | None:
        """Returns None unless the array belongs to this record. It may not, because xarray copies
        attributes to data that has been selected, edited or concatenated."""
        if not len(stored) or stored[0] != _checksum(record):
            return None
        size, values = int(stored[1]), np.array(stored[4:]).view(complex if periodic else float)
        u, perturbation = values.reshape(2, *[size] * (record.ndim - 1), -1)
        return cls(size, u, perturbation, estimate=stored[2], lag=stored[3])


def _checksum(record: FloatArray) -> int:
    return zlib.crc32(np.ascontiguousarray(record, "<f8").data)
