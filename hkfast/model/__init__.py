"""What is simulated. `Model` is defined here, as pickles name it by this path."""

import reprlib
from dataclasses import KW_ONLY, dataclass, fields
from fractions import Fraction

from hkfast.support.checks import as_typed, check_choice, check_count, check_positive

BOUNDARIES = ("periodic", "reflecting", "open")


@dataclass(frozen=True)
class Model:
    """The noisy Hegselmann-Krause model.

    Parameters
    ----------
    R
        The confidence radius: an agent drifts toward those within this distance. At most L/2 on
        a periodic domain.
    sigma
        The strength of the noise.
    dim
        The number of opinions that each agent holds.
    L
        The side of the domain [0, L]. On an open domain, where a random start is spread.
    boundary
        "periodic", "reflecting" or "open".
    """

    R: float
    sigma: float = 0.0
    _: KW_ONLY
    dim: int = 1
    L: float = 1.0
    boundary: str = "periodic"

    def __post_init__(self) -> None:
        checked = {
            "R": check_positive("R", self.R),
            "sigma": check_positive("sigma", self.sigma, or_zero=True),
            "dim": check_count("dim", self.dim),
            "L": check_positive("L", self.L),
            "boundary": check_choice("boundary", self.boundary, BOUNDARIES),
        }
        # Exact arithmetic needs lengths that were given as fractions, not their nearest floats.
        fractions = {
            name: value for name in "RL" if isinstance(value := getattr(self, name), Fraction)
        }
        object.__setattr__(self, "_fractions", fractions)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.boundary == "periodic" and self.R > self.L / 2:
            raise ValueError(
                f"R must be at most L/2 = {self.L / 2} on a periodic domain, got {self.R}"
            )


MODEL_FIELDS = [field.name for field in fields(Model)]


def check_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise TypeError(f"model must be a hkfast.Model, got {reprlib.repr(model)}")
    return model


def check_covered(model: object, what: str, **required: object) -> Model:
    """Refuses a model that a formula or method is not for."""
    model = check_model(model)
    for name, value in required.items():
        if getattr(model, name) != value:
            raise ValueError(f"{what} needs {name} = {value!r}, got {getattr(model, name)!r}")
    return model


def exact_lengths(model: Model) -> tuple[Fraction, Fraction]:
    given = vars(model)["_fractions"]
    return given.get("R", as_typed(model.R)), given.get("L", as_typed(model.L))
