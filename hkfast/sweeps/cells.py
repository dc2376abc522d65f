"""One cell of a sweep."""

import dataclasses
from collections.abc import Callable

import numpy as np

import hkfast
from hkfast.agents.stepper import Agents, Settings
from hkfast.timeline import Timeline


@dataclasses.dataclass(frozen=True)
class Cell:
    index: tuple[int, ...]
    settings: Settings
    t: float
    start: str
    version: str = hkfast.__version__


def run_cell(cell: Cell, check_in: Callable[[int], object] = lambda step: None) -> float:
    """The mean Q over the last half of the times that `simulate` would record."""
    if cell.version != hkfast.__version__:
        raise RuntimeError(f"this worker has hkfast {hkfast.__version__}, not {cell.version}")
    settings = cell.settings
    x0 = np.array(settings.model.L / 2) if cell.start == "consensus" else None
    agents = Agents._quietly(settings, x0)
    steps = Timeline(cell.t, None, settings.dt).steps()
    values = []
    for interval in np.diff(steps[2 * steps >= steps[-1]], prepend=0):
        agents._advance(int(interval), check_in)
        values.append(agents._order_parameter())
    return float(np.mean(values))
