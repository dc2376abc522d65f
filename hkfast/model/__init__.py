"""What is simulated. Pickles refer to `Model` by this module, so it cannot move."""

import reprlib
from dataclasses import KW_ONLY, dataclass, fields, replace
from fractions import Fraction
from typing import Any

from hkfast.model.kernel import PLAIN, Kernel
from hkfast.model.radicals import Radicals
from hkfast.model.rules import RULE_FIELDS, checked_rule_fields
from hkfast.support.checks import as_fraction, check_choice, check_count, check_positive
from hkfast.support.docstrings import documented

BOUNDARIES = ("periodic", "reflecting", "open")
NORMALIZATIONS = ("global", "local")

# The fields that extend the paper's model, with the values that give the paper's model.
VARIANTS: dict[str, Any] = {"kernel": None, "normalization": "global", "radicals": None}


@documented
@dataclass(frozen=True, repr=False)
class Model:
    """The parameters of a bounded-confidence model of opinion dynamics.

    With the defaults this is the noisy Hegselmann-Krause model. Each of N agents drifts toward the
    others whose opinions are within R of its own, and is shaken by noise:

    .. math:: dx_i = \\frac{1}{N} \\sum_{|x_j - x_i| \\le R} (x_j - x_i) \\, dt + \\sigma \\, dW_i.

    A model cannot be modified. Use `dataclasses.replace` to make one that differs in a field.

    Parameters
    ----------
    R : float
        The confidence radius. On a periodic domain it must be at most L/2.
    sigma : float, default 0
        The strength of the noise.
    dim : int, default 1
        The number of opinions that each agent holds. Distances are Euclidean.
    L : float, default 1
        The side of the domain [0, L]. On an open domain, it only sets where random initial opinions
        are drawn.
    boundary : {"periodic", "reflecting", "open"}, default "periodic"
        Whether the opinions lie on a circle, between two walls, or on the whole line.
    kernel : Kernel, optional
        Weights each neighbour by its distance. By default all those within R count equally.
    normalization : {"global", "local"}, default "global"
        The sum is divided by N if "global". If "local", it is divided by the total weight of the
        agent's neighbours, itself included, as in the Motsch-Tadmor model.
    radicals : Radicals, optional
        Fixed opinions that also attract the agents.
    <shared: rule, mu, jump_probability, jump_size>

    See Also
    --------
    simulate : Runs the agents.
    solve : Solves the mean-field equation for infinitely many agents.

    Examples
    --------
    >>> hk.Model(R=0.2, sigma=0.05, boundary="reflecting")
    Model(R=0.2, sigma=0.05, dim=1, L=1.0, boundary='reflecting')
    """

    R: float
    sigma: float = 0.0
    _: KW_ONLY
    dim: int = 1
    L: float = 1.0
    boundary: str = "periodic"
    kernel: Kernel | None = None
    normalization: str = "global"
    radicals: Radicals | None = None
    rule: str = "sde"
    mu: float | None = None
    jump_probability: float = 0.0
    jump_size: float | None = None

    def __post_init__(self) -> None:
        checked = {
            "R": check_positive("R", self.R),
            "sigma": check_positive("sigma", self.sigma, or_zero=True),
            "dim": check_count("dim", self.dim),
            "L": check_positive("L", self.L),
            "boundary": check_choice("boundary", self.boundary, BOUNDARIES),
            "normalization": check_choice("normalization", self.normalization, NORMALIZATIONS),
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
        for name, value in checked_rule_fields(self).items():
            object.__setattr__(self, name, value)
        self._check_variants()

    def _check_variants(self) -> None:
        for name, kind in (("kernel", Kernel), ("radicals", Radicals)):
            if not isinstance(value := getattr(self, name), kind | None):
                raise TypeError(
                    f"{name} must be a hkfast.{kind.__name__}, got {reprlib.repr(value)}"
                )
        if self.normalization == "local":
            require_weights(self, "normalization='local'")
        if self.rule == "synchronous":
            require_weights(self, "rule='synchronous'")
        if self.radicals is not None:
            object.__setattr__(self, "radicals", self.radicals.in_dimensions(self.dim))
            at = self.radicals.at
            if self.boundary != "open" and not 0 <= at.min() <= at.max() <= self.L:
                raise ValueError(
                    f"radicals must lie from 0 to L = {self.L:g}, got {self.radicals!r}"
                )

    def __repr__(self) -> str:
        shown = [*BASIC_FIELDS, *variants_of(self), *rule_of(self)]
        return f"Model({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"


MODEL_FIELDS = [field.name for field in fields(Model)]
BASIC_FIELDS = [name for name in MODEL_FIELDS if name not in VARIANTS | RULE_FIELDS]


def check_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise TypeError(f"model must be a hkfast.Model, got {reprlib.repr(model)}")
    return model


def require_fields(model: object, what: str, **required: object) -> Model:
    """Refuses a model unless these fields have these values. `what` names the caller.

    The rule must be the SDE, unless another is named.
    """
    model = check_model(model)
    for name, value in ({"rule": "sde"} | required).items():
        if getattr(model, name) != value:
            raise ValueError(f"{what} needs {name} = {value!r}, got {getattr(model, name)!r}")
    return model


def variants_of(model: Model) -> dict[str, Any]:
    """The variant fields that differ from their defaults."""
    values = {name: getattr(model, name) for name in VARIANTS}
    return {name: value for name, value in values.items() if value != VARIANTS[name]}


def rule_of(model: Model) -> dict[str, Any]:
    """The fields of a discrete-time rule that are in use. It is empty for the SDE."""
    values = {name: getattr(model, name) for name in RULE_FIELDS}
    return {name: value for name, value in values.items() if value != RULE_FIELDS[name]}


def without_rule(model: Model, **changes: Any) -> Model:
    return replace(model, **RULE_FIELDS | changes)


def has_random_updates(rule: object, jump_probability: object) -> bool:
    """Whether a run uses its seed even if sigma is 0."""
    return rule in ("asynchronous", "deffuant") or bool(jump_probability)


def kernel_of(model: Model) -> Kernel:
    return model.kernel or PLAIN


def require_weights(model: Model, what: str) -> None:
    """Refuses a kernel whose influence cannot serve as the weights of a mean."""
    if model.kernel is None:
        return
    phi = model.kernel.influence
    rounding = 1e-11 * phi.largest if phi and not phi.is_steps else 0
    if phi is None or phi.samples[1].min() < -rounding or not phi(0) > 1000 * rounding:
        raise ValueError(
            f"{what} takes a weighted mean, so it needs a kernel whose influence is never "
            f"negative, and at 0 is finite, and positive beyond rounding; "
            f"got kernel = {model.kernel}"
        )


def exact_lengths(model: Model) -> tuple[Fraction, Fraction]:
    """R and L as fractions, for exact arithmetic."""
    given = vars(model)["_fractions"]
    return given.get("R", as_fraction(model.R)), given.get("L", as_fraction(model.L))
