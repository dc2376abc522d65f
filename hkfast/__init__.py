"""The noisy Hegselmann-Krause model of opinion dynamics.

The names in `__all__` are the public interface. Each loads on first use, so that importing the
package costs nothing.
"""

import importlib as _importlib
import typing as _typing

__version__ = "0.2.0"

__all__ = [
    "Agents",
    "Model",
    "classic",
    "clusters",
    "density_order_parameter",
    "drift",
    "free_energy",
    "load",
    "order_parameter",
    "plot",
    "read_opinions",
    "save",
    "simulate",
    "solve",
    "sweep",
    "theory",
]

_HOMES = {
    "Agents": "agents.stepper",
    "Model": "model",
    "sweep": "sweeps.sweep",
    "classic": "agents.classic",
    "clusters": "measure.clusters",
    "density_order_parameter": "measure.density",
    "free_energy": "measure.density",
    "solve": "density.solve",
    "drift": "measure.neighbours",
    "load": "io.results",
    "order_parameter": "measure.neighbours",
    "read_opinions": "io.opinions",
    "save": "io.results",
    "simulate": "agents.simulate",
}

if _typing.TYPE_CHECKING:
    from hkfast import plot, theory
    from hkfast.agents.classic import classic
    from hkfast.agents.simulate import simulate
    from hkfast.agents.stepper import Agents
    from hkfast.density.solve import solve
    from hkfast.io.opinions import read_opinions
    from hkfast.io.results import load, save
    from hkfast.measure.clusters import clusters
    from hkfast.measure.density import density_order_parameter, free_energy
    from hkfast.measure.neighbours import drift, order_parameter
    from hkfast.model import Model
    from hkfast.sweeps.sweep import sweep
else:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'hkfast' has no attribute {name!r}")
        if name not in _HOMES:
            return _importlib.import_module(f"hkfast.{name}")
        globals()[name] = getattr(_importlib.import_module(f"hkfast.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
