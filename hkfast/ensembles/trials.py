"""One run of a sweep."""

import dataclasses
from collections.abc import Callable

import numpy as np

import hkfast
from hkfast.agents.forms import form_of
from hkfast.agents.settings import Settings
from hkfast.agents.starts import Start
from hkfast.support.timeline import Timeline


@dataclasses.dataclass(frozen=True)
class Trial:
    index: tuple[int, ...]
    settings: Settings
    t: float
    start: str
    version: str = hkfast.__version__

    def run(self, check_in: Callable[[int], object]) -> float:
        """The mean Q over the last half of the times that `simulate` would record."""
        if self.version != hkfast.__version__:
            raise RuntimeError(f"this worker has hkfast {hkfast.__version__}, not {self.version}")
        settings = self.settings
        start = Start(settings.model.L / 2 if self.start == "consensus" else None)
        crowd = form_of(settings).starting(settings, start)
        steps = Timeline(self.t, None, settings.dt).steps()
        values = []
        for interval in np.diff(steps[2 * steps >= steps[-1]], prepend=0):
            crowd.advance(int(interval), check_in)
            values.append(crowd.order_parameter())
        return float(np.mean(values))
