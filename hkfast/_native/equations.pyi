"""The nonlinear part N(u) of the mean-field equation, for each discretization."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

class Equation:
    """The nonlinear term, as a function of u, which is the spectrum of the density minus 1."""

    @property
    def modes_are_complex(self) -> bool: ...
    def velocities(self) -> _Floats:
        """The drift along each axis, at the state about which it was last linearized."""

class _Variant(Protocol):
    """The fields for local normalization and radicals; see csrc/pde/flux.h."""

    @property
    def influence(self) -> NDArray[Any] | None: ...
    @property
    def fixed(self) -> _Floats | None: ...
    @property
    def fixed_weights(self) -> _Floats | None: ...
    @property
    def vacuum(self) -> float: ...
    @property
    def limit(self) -> float: ...

class Torus(Equation):
    """N = div(weight * F[(density - 1) * F^-1[grad(kernel * u)]]), on half spectra.

    `run_all`, if given, calls a list of transforms. Each row of `twins` is two conjugate modes.
    """

    def __init__(
        self,
        plans: object,
        run_all: Callable[[list[Callable[[], None]]], None] | None,
        wavenumbers: _Floats,
        kernel: _Floats,
        weight: _Floats,
        twins: NDArray[np.int64],
        variant: _Variant,
    ) -> None: ...

class Circle(Equation):
    """A fast path for `Torus` in one dimension, without radicals or local normalization.

    It needs two transforms instead of three, but has more rounding error and no Jacobian.
    """

    def __init__(
        self, plans: object, wavenumbers: _Floats, kernel: _Floats, weight: _Floats
    ) -> None: ...

class Walls(Equation):
    """Finite volumes on cosine series. Convolving with `kernel` gives potential differences."""

    def __init__(
        self, plans: object, kernel: NDArray[np.complex128], scale: float, variant: _Variant
    ) -> None: ...

class Unknowns:
    """The whole equation, on the independent real numbers of a state. Each row is a state."""

    def __init__(self, equation: Equation, places: NDArray[np.int64], rates: _Floats) -> None: ...
    def unpack(self, x: _Floats, states: _Floats) -> None: ...
    def linearise(self, x: _Floats) -> None: ...
    def slopes(self, x: _Floats, linear: bool = False) -> _Floats:
        """The time derivative; or if `linear`, the Jacobian at the last linearization times x."""
