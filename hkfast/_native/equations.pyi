import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

class Equation: ...

class Torus(Equation):
    """N = div(weight * F[(density - 1) * F^-1[grad(kernel * u)]]), on half spectra."""

    def __init__(
        self, plans: object, wavenumbers: _Floats, kernel: _Floats, weight: _Floats
    ) -> None: ...

class Circle(Equation):
    """The same in one dimension, with two transforms rather than three."""

    def __init__(
        self, plans: object, wavenumbers: _Floats, kernel: _Floats, weight: _Floats
    ) -> None: ...

class Walls(Equation):
    """Finite volumes on cosine series. Convolving with `kernel` gives the potential's climbs."""

    def __init__(self, plans: object, kernel: NDArray[np.complex128], scale: float) -> None: ...
