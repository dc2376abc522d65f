"""The checked settings of a run, and the warnings about its time step."""

import dataclasses
import functools
import math
from collections.abc import Iterable, Mapping
from typing import Any, Self

from numpy.typing import ArrayLike

from hkfast.agents.schedule import Schedule, Schedules, checked_schedules
from hkfast.agents.seeds import drawn_radii, key
from hkfast.io.noise_reuse import warn_of_noise_reuse
from hkfast.methods import choose_method, method_class
from hkfast.methods.base import Method
from hkfast.model import Model, check_model, has_random_updates, scales, variants_of
from hkfast.model.radii import Radii, Uniform, warn_of_coarse_rounding
from hkfast.model.validation import count_initial_agents, warn_of_wrapping
from hkfast.support.checks import (
    FloatArray,
    as_real_array,
    check_choice,
    check_positive,
    check_seed,
)
from hkfast.support.warnings import AccuracyWarning, warn

SCHEMES = ("euler", "leimkuhler-matthews", "heun")

_DEFAULT_DT = 0.05

# In units of R. When sigma * sqrt(dt) reaches this, Euler's long-run Q is already several percent
# too low near the transition.
_LARGEST_ACCURATE_NOISE_STEP = 0.25

# Euler's method diverges when dt times the fastest rate reaches this.
_UNSTABLE_STEP = 2


@dataclasses.dataclass(frozen=True)
class Settings:
    """Everything that determines a run, apart from its initial condition and what it records.

    The arguments are checked once, by `Settings.checked`. Code that receives a `Settings` trusts
    it.
    """

    method: Method
    seed: int
    schedule: Schedule | None = None  # of sigma
    radical_path: Schedule | None = None

    @classmethod
    def checked(
        cls,
        model: Model,
        x0: ArrayLike | None,
        *,
        n: int | None,
        seed: int | None,
        dt: float | None = None,
        scheme: str | None = None,
        method: str,
        schedule: Schedules | None = None,
        radii: Radii | None = None,
        **for_method: Any,
    ) -> Self:
        check_model(model)
        start = None if x0 is None else as_real_array("x0", x0)
        count = count_initial_agents(model, start if start is not None and start.ndim else None, n)
        dt, scheme = _checked_time_step(model, dt, scheme)
        schedules = checked_schedules(schedule, model)
        ramp, path = schedules.get("sigma"), schedules.get("radicals")
        if ramp and not method_class(method).follows_schedule:
            raise ValueError(f"method={method!r} cannot follow a schedule; use 'exact' or 'mesh'")
        least_sigma = float(ramp.values.min()) if ramp else None
        chosen = choose_method(
            method,
            model,
            count,
            dt=dt,
            scheme=scheme,
            radii=radii,
            least_sigma=least_sigma,
            moving_radicals=path and path.values[0],
            **for_method,
        )
        return cls(chosen, check_seed(seed), ramp, path)

    @property
    def model(self) -> Model:
        return self.method.model

    @property
    def n(self) -> int:
        return self.method.n

    @property
    def dt(self) -> float:
        return self.method.dt

    @functools.cached_property
    def radii(self) -> FloatArray | None:
        return drawn_radii(self.method.radii, self.n, self.seed)

    @property
    def carries_noise(self) -> bool:
        """Whether a step reuses the noise of the step before."""
        return self.method.scheme == "leimkuhler-matthews"

    @property
    def is_random(self) -> bool:
        """Whether the steps depend on the seed."""
        model = self.model
        sigma = self.schedule.values.max() if self.schedule else model.sigma
        return bool(sigma > 0) or has_random_updates(model.rule, model.jump_probability)

    def with_model(self, model: Model, seed: int) -> Self:
        method = dataclasses.replace(self.method, model=model)
        return dataclasses.replace(self, method=method, seed=seed)

    def require_memory(self, besides: int = 0) -> int:
        copies = 3 if self.method.scheme == "heun" else 1  # it keeps two intermediate states
        return self.method.require_memory(copies * self.method.state_bytes + besides)

    def attributes(self) -> dict[str, Any]:
        """The attributes that a result needs, beside the model's, to be repeated."""
        method = {"method": self.method.name, "resolution": self.method.resolution}
        found = {
            "n": self.n,
            "dt": self.dt,
            "scheme": self.method.scheme if self.model.rule == "sde" else None,
            **method,
            "seed": self.seed,
        }
        return {name: value for name, value in found.items() if value is not None}

    def noise_key(self) -> int:
        return key(self.seed, "noise")

    def warn_of_pitfalls(self, x0: ArrayLike | None, rho0: Any = None) -> None:
        """Warns about a run that is valid, but inaccurate or unlikely to be what was meant."""
        model = self.model
        sigmas = self.schedule.levels() if self.schedule else [model.sigma]
        if x0 is not None:
            warn_of_wrapping(model, "x0", as_real_array("x0", x0))
            warn_of_coarse_rounding(model, as_real_array("x0", x0), self.method.radius_range[1])
        for keyword, value in (("x0", x0), ("rho0", rho0)):
            if value is not None and self.is_random:
                warn_of_noise_reuse(keyword, value, self.seed)
        models = [dataclasses.replace(model, sigma=s) for s in sigmas] if self.schedule else [model]
        radius = self.method.radius_range[0] or model.R
        of_step = (time_step_warning(each, self.dt, radius) for each in reversed(models))
        if problem := self.resolution_warning(models) or next(filter(None, of_step), None):
            warn(problem, AccuracyWarning)

    def resolution_warning(self, models: Iterable[Model]) -> str | None:
        """Why the method's grid is too coarse for the first of these models that it fails."""
        method = self.method
        methods = (
            method if model is method.model else dataclasses.replace(method, model=model)
            for model in models
        )
        problems = (each.accuracy_warning() for each in methods)
        return next(filter(None, problems), None)


def _checked_time_step(model: Model, dt: float | None, scheme: str | None) -> tuple[float, str]:
    if model.rule != "sde":
        if dt is not None or scheme is not None:
            raise ValueError(
                f"{'scheme' if dt is None else 'dt'} has no meaning for rule={model.rule!r}, whose "
                "step is always one unit of time; leave it out"
            )
        return 1.0, SCHEMES[0]
    dt = _DEFAULT_DT if dt is None else check_positive("dt", dt, at_most=1)
    scheme = SCHEMES[0] if scheme is None else check_choice("scheme", scheme, SCHEMES)
    if dt * scales.fastest_rate(model) >= _UNSTABLE_STEP:
        raise ValueError(_overshoot(model, dt, "and grow without limit"))
    return dt, scheme


def as_arguments(stored: Mapping[Any, Any], *names: str) -> dict[str, Any]:
    """The stored settings of these names. A rule's `dt` is stored, but cannot be given."""
    return {k: stored[k] for k in names if k in stored and (k != "dt" or "scheme" in stored)}


def _overshoot(model: Model, dt: float, outcome: str) -> str:
    rate = scales.fastest_rate(model)
    causes = " and ".join(f"{name} = {value}" for name, value in variants_of(model).items())
    return (
        f"with {causes} a gap can close at the rate {rate:.3g}, so steps of dt = {dt:g} can "
        f"overshoot {outcome}; use dt well below {1 / rate:.3g}"
    )


def noise_step_is_large(model: Model, dt: float, radius: Any, sigma: Any) -> Any:
    """Whether one step's noise is a sizeable share of the range of the force."""
    largest = _LARGEST_ACCURATE_NOISE_STEP * radius * scales.relative_feature_length(model)
    return model.rule == "sde" and sigma * math.sqrt(dt) > largest


def time_step_warning(model: Model, dt: float, radius: float) -> str | None:
    """Says why results would depend on the time step, for agents with about that radius."""
    if model.rule != "sde":
        return None
    if dt * scales.fastest_rate(model) > 1 + 1e-9:
        return _overshoot(model, dt, "it")
    length, kick = scales.feature_length(model) * (radius / model.R), model.sigma * math.sqrt(dt)
    if noise_step_is_large(model, dt, radius, model.sigma):
        longest = (_LARGEST_ACCURATE_NOISE_STEP * length / model.sigma) ** 2
        name = "R =" if length == model.R else "the reach of the force, about"
        return (
            f"sigma * sqrt(dt) = {kick:.3g} is not small beside {name} {length:g}, so results will "
            f"depend on the time step; use dt below {longest:.3g}"
        )
    speed = scales.contact_speed(model) * (radius / model.R)
    longest = (
        (model.sigma / speed) ** 2
        if speed > 0 and kick
        else _LARGEST_ACCURATE_NOISE_STEP * length / max(speed, 1e-200)
    )
    if dt > longest:
        return (
            f"the force of kernel = {model.kernel} does not vanish at 0, so a cluster may be "
            f"narrower than one step's drift; use dt below {longest:.3g}"
        )
    return None


def radii_attribute(radii: FloatArray | Uniform | None) -> dict[str, str]:
    """An attribute that marks heterogeneous radii, even if a selection drops their variable."""
    return (
        {}
        if radii is None
        else {"own_radii": str(radii) if isinstance(radii, Uniform) else "array"}
    )
