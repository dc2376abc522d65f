from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

class Equation:
    @property
    def modes_are_complex(self) -> bool: ...
    def velocities(self) -> _Floats:
        """By axis, at the state last made linear: at each point, or between walls its right
        face."""

class _Variant(Protocol):
    """What a local mean and radicals add; see csrc/pde/flux.h."""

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
    """The same in one dimension with no variant, by two transforms rather than three. They
    round more, and it has no Jacobian."""

    def __init__(
        self, plans: object, wavenumbers: _Floats, kernel: _Floats, weight: _Floats
    ) -> None: ...

class Walls(Equation):
    """Finite volumes on cosine series. Convolving with `kernel` gives the potential's climbs."""

    def __init__(
        self, plans: object, kernel: NDArray[np.complex128], scale: float, variant: _Variant
    ) -> None: ...

class Unknowns:
    """The whole equation, on those of a state's doubles that are free. Rows are separate states."""

    def __init__(self, equation: Equation, places: NDArray[np.int64], rates: _Floats) -> None: ...
    def unpack(self, x: _Floats, states: _Floats) -> None: ...
    def linearise(self, x: _Floats) -> None: ...
    def slopes(self, x: _Floats, linear: bool = False) -> _Floats:
        """If `linear`, under the Jacobian at the state last given to `linearise`."""
