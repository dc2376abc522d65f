"""Everything but the start that fixes a run. It is checked once, at the public call."""

import dataclasses
import functools
import math
from collections.abc import Iterable
from typing import Any, Self

from numpy.typing import ArrayLike

from hkfast.agents.schedule import Schedule, Schedules
from hkfast.agents.seeds import drawn_radii, key
from hkfast.io.replay import warn_of_replay
from hkfast.methods import METHODS, choose_method
from hkfast.methods.method import Method
from hkfast.model import Model, check_model, scales, variants_of
from hkfast.model.radii import Radii, Uniform, warn_of_far_sight
from hkfast.model.states import count_start, warn_of_folding
from hkfast.support.checks import (
    FloatArray,
    as_real_array,
    check_choice,
    check_positive,
    check_seed,
)
from hkfast.support.feedback import warn

SCHEMES = ("euler", "leimkuhler-matthews")

# At R/4, Euler's long-run Q is already several percent too low near the transition.
_LARGEST_QUIET_KICK = 0.25

# In units of the fastest rate.
_UNSTABLE_STEP = 2


@dataclasses.dataclass(frozen=True)
class Settings:
    method: Method
    seed: int
    schedule: Schedule | None = None

    @classmethod
    def checked(
        cls,
        model: Model,
        x0: ArrayLike | None,
        *,
        n: int | None,
        dt: float,
        seed: int | None,
        scheme: str,
        method: str,
        schedule: Schedules | None = None,
        radii: Radii | None = None,
        **for_method: int | None,
    ) -> Self:
        check_model(model)
        start = None if x0 is None else as_real_array("x0", x0)
        count = count_start(model, start if start is not None and start.ndim else None, n)
        dt, scheme = check_positive("dt", dt, at_most=1), check_choice("scheme", scheme, SCHEMES)
        if dt * scales.fastest_rate(model) >= _UNSTABLE_STEP:
            raise ValueError(_overshoot(model, dt, "and grow without limit"))
        ramp = None if schedule is None else Schedule.checked(schedule)
        if ramp and not METHODS[check_choice("method", method, METHODS)].follows_schedule:
            raise ValueError(f"method={method!r} cannot follow a schedule; use 'exact' or 'mesh'")
        chosen = choose_method(
            method, model, count, dt=dt, scheme=scheme, radii=radii, **for_method
        )
        return cls(chosen, check_seed(seed), ramp)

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
        return self.method.scheme == "leimkuhler-matthews"

    def varied(self, model: Model, seed: int) -> Self:
        method = dataclasses.replace(self.method, model=model)
        return dataclasses.replace(self, method=method, seed=seed)

    def require_memory(self, besides: int = 0) -> int:
        return self.method.require_memory(self.method.state_bytes + besides)

    def attributes(self) -> dict[str, Any]:
        """Those that decide the result, beside the model."""
        method = {"method": self.method.name, "resolution": self.method.resolution}
        found = {
            "n": self.n,
            "dt": self.dt,
            "scheme": self.method.scheme,
            **method,
            "seed": self.seed,
        }
        return {name: value for name, value in found.items() if value is not None}

    def noise_key(self) -> int:
        return key(self.seed, "noise")

    def warn_of_doubts(self, x0: ArrayLike | None, rho0: Any = None) -> None:
        """About a run that is valid, but is unlikely to be what was meant."""
        model = self.model
        sigmas = self.schedule.levels() if self.schedule else [model.sigma]
        if x0 is not None:
            warn_of_folding(model, "x0", as_real_array("x0", x0))
            warn_of_far_sight(model, as_real_array("x0", x0), self.method.radius_range[1])
        for keyword, value in (("x0", x0), ("rho0", rho0)):
            if value is not None and max(sigmas) > 0:
                warn_of_replay(keyword, value, self.seed)
        models = [dataclasses.replace(model, sigma=s) for s in sigmas] if self.schedule else [model]
        radius = self.method.radius_range[0] or model.R
        of_step = (doubt_of_step(each, self.dt, radius) for each in reversed(models))
        if doubt := self.doubt_of_method(models) or next(filter(None, of_step), None):
            warn(doubt)

    def doubt_of_method(self, models: Iterable[Model]) -> str | None:
        """Why the method's grid is too coarse for the first of these models that it fails."""
        doubts = (dataclasses.replace(self.method, model=model).doubt() for model in models)
        return next(filter(None, doubts), None)


def _overshoot(model: Model, dt: float, outcome: str) -> str:
    rate = scales.fastest_rate(model)
    causes = " and ".join(f"{name} = {value}" for name, value in variants_of(model).items())
    return (
        f"with {causes} a gap can close at the rate {rate:.3g}, so steps of dt = {dt:g} can "
        f"overshoot {outcome}; use dt well below {1 / rate:.3g}"
    )


def kick_is_long(model: Model, dt: float, radius: Any, sigma: Any) -> Any:
    return sigma * math.sqrt(dt) > _LARGEST_QUIET_KICK * radius * scales.detail(model)


def doubt_of_step(model: Model, dt: float, radius: float) -> str | None:
    """Why results would depend on the time step, for agents with about that radius."""
    if dt * scales.fastest_rate(model) > 1 + 1e-9:
        return _overshoot(model, dt, "it")
    length, kick = scales.feature_length(model) * (radius / model.R), model.sigma * math.sqrt(dt)
    if kick_is_long(model, dt, radius, model.sigma):
        longest = (_LARGEST_QUIET_KICK * length / model.sigma) ** 2
        name = "R =" if length == model.R else "the reach of the force, about"
        return (
            f"sigma * sqrt(dt) = {kick:.3g} is not small beside {name} {length:g}, so results will "
            f"depend on the time step; use dt below {longest:.3g}"
        )
    speed = scales.contact_speed(model) * (radius / model.R)
    longest = (
        (model.sigma / speed) ** 2
        if speed > 0 and kick
        else _LARGEST_QUIET_KICK * length / max(speed, 1e-200)
    )
    if dt > longest:
        return (
            f"the force of kernel = {model.kernel} does not vanish at 0, so a cluster may be "
            f"narrower than one step's drift; use dt below {longest:.3g}"
        )
    return None


def radii_attribute(radii: FloatArray | Uniform | None) -> dict[str, str]:
    """Says that a result has them, even if a selection leaves out the variable."""
    return (
        {}
        if radii is None
        else {"own_radii": str(radii) if isinstance(radii, Uniform) else "array"}
    )
