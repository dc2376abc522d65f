"""The discrete-time rules, which the C core applies."""

from hkfast._native import core
from hkfast.agents.seeds import key
from hkfast.agents.settings import Settings
from hkfast.agents.state.particles import ParticleState
from hkfast.methods.radical_table import RadicalTable
from hkfast.support.checks import FloatArray


class RuleState(ParticleState):
    """Agents under the synchronous, the asynchronous or the Deffuant rule."""

    def __init__(self, settings: Settings, step: int, x: FloatArray) -> None:
        super().__init__(settings, step, x)
        model, moving, radicals = settings.model, self._method.moving_radicals, None
        if model.radicals:
            at = model.radicals.points if moving is None else moving
            radicals = RadicalTable(at, model.radicals.mass)
        keys = key(settings.seed, "updates"), settings.noise_key()
        self._stepper = core.RuleStepper(
            self._interaction, model, keys, step, x, settings.radii, radicals, self._method.network
        )

    @staticmethod
    def handles(settings: Settings) -> bool:
        return settings.model.rule != "sde"

    @property
    def step(self) -> int:
        return self._stepper.step

    def _take_steps(self, steps: int) -> None:
        ramp, sigma = self.settings.schedule, self.settings.model.sigma
        if ramp is None and self.settings.radical_path is None:
            self._stepper.advance(steps, sigma)
            return
        sigmas = ramp.at(self._midpoints(steps)).tolist() if ramp else [sigma] * steps
        for index in self._moving_radicals(steps):
            self._stepper.advance(1, sigmas[index])
