"""Everything but the start that fixes a run. It is checked once, at the public call."""

import dataclasses
import math
from typing import Any, Self

from numpy.typing import ArrayLike

from hkfast.agents.schedule import Schedule, Schedules
from hkfast.agents.seeds import key
from hkfast.io.replay import warn_of_replay
from hkfast.methods import METHODS, choose_method
from hkfast.methods.method import Method
from hkfast.model import Model, check_model
from hkfast.model.states import count_start, warn_of_folding
from hkfast.support.checks import as_real_array, check_choice, check_positive, check_seed
from hkfast.support.feedback import warn

SCHEMES = ("euler", "leimkuhler-matthews")

# At R/4, Euler's long-run Q is already several percent too low near the transition.
_LARGEST_QUIET_KICK = 0.25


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
        **for_method: int | None,
    ) -> Self:
        check_model(model)
        start = None if x0 is None else as_real_array("x0", x0)
        count = count_start(model, start if start is not None and start.ndim else None, n)
        dt, scheme = check_positive("dt", dt, at_most=1), check_choice("scheme", scheme, SCHEMES)
        ramp = None if schedule is None else Schedule.checked(schedule)
        if ramp and not METHODS[check_choice("method", method, METHODS)].follows_schedule:
            raise ValueError(f"method={method!r} cannot follow a schedule; use 'exact' or 'mesh'")
        chosen = choose_method(method, model, count, dt=dt, scheme=scheme, **for_method)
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

    def warn_of_doubts(self, x0: ArrayLike | None) -> None:
        """About a run that is valid, but is unlikely to be what was meant."""
        model = self.model
        if self.schedule:
            model = dataclasses.replace(model, sigma=self.schedule.sigmas.max())
        if x0 is not None:
            warn_of_folding(model, "x0", as_real_array("x0", x0))
            if model.sigma > 0:
                warn_of_replay(x0, self.seed)
        if doubt := self.method.doubt():
            warn(doubt)
        elif step_is_long(model.R, model.sigma, self.dt):
            kick, limit = model.sigma * math.sqrt(self.dt), _LARGEST_QUIET_KICK * model.R
            warn(
                f"sigma * sqrt(dt) = {kick:.3g} is not small beside R = {model.R:g}, so results "
                f"will depend on the time step; use dt below {(limit / model.sigma) ** 2:.3g}"
            )


def step_is_long(R: Any, sigma: Any, dt: float) -> Any:
    return sigma * math.sqrt(dt) > _LARGEST_QUIET_KICK * R
