import numpy as np
from numpy.typing import NDArray

from hkfast.density.plans import CirclePlans, TorusPlans, WallPlans
from hkfast.model import FloatArray

class Equation: ...

class Torus(Equation):
    """N = div(weight * F[(density - 1) * F^-1[grad(kernel * u)]]), on half spectra."""

    def __init__(
        self, plans: TorusPlans, wavenumbers: FloatArray, kernel: FloatArray, weight: FloatArray
    ) -> None: ...

class Circle(Equation):
    """The same in one dimension, with two transforms rather than three."""

    def __init__(
        self, plans: CirclePlans, wavenumbers: FloatArray, kernel: FloatArray, weight: FloatArray
    ) -> None: ...

class Walls(Equation):
    """Finite volumes on cosine series. Convolving with `kernel` gives the potential's climbs."""

    def __init__(self, plans: WallPlans, kernel: NDArray[np.complex128], scale: float) -> None: ...
