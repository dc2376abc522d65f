"""The noisy Hegselmann-Krause model of opinion dynamics.

The names in `__all__` are the public interface. Each loads on first use, so that importing the
package costs nothing.
"""

import importlib as _importlib
import typing as _typing

__version__ = "0.3.0"

_HOMES = {
    "Agents": "agents.stepper",
    "Kernel": "model.kernel",
    "Model": "model",
    "Radicals": "model.radicals",
    "Uniform": "model.radii",
    "classic": "agents.classic",
    "clusters": "measure.clusters",
    "density_order_parameter": "measure.density",
    "drift": "methods.queries",
    "ensemble": "ensembles.ensemble",
    "extend": "repeat",
    "free_energy": "measure.density",
    "load": "io.results",
    "order_parameter": "methods.queries",
    "read_opinions": "io.opinions",
    "rerun": "repeat",
    "save": "io.results",
    "simulate": "agents.simulate",
    "solve": "density.solve",
    "statistics": "ensembles.statistics",
    "sweep": "ensembles.sweep",
}

if _typing.TYPE_CHECKING:
    from hkfast import plot as plot, theory as theory
    from hkfast.agents.classic import classic as classic
    from hkfast.agents.simulate import simulate as simulate
    from hkfast.agents.stepper import Agents as Agents
    from hkfast.density.solve import solve as solve
    from hkfast.ensembles.ensemble import ensemble as ensemble
    from hkfast.ensembles.statistics import statistics as statistics
    from hkfast.ensembles.sweep import sweep as sweep
    from hkfast.io.opinions import read_opinions as read_opinions
    from hkfast.io.results import load as load, save as save
    from hkfast.measure.clusters import clusters as clusters
    from hkfast.measure.density import (
        density_order_parameter as density_order_parameter,
        free_energy as free_energy,
    )
    from hkfast.methods.queries import drift as drift, order_parameter as order_parameter
    from hkfast.model import Model as Model
    from hkfast.model.kernel import Kernel as Kernel
    from hkfast.model.radicals import Radicals as Radicals
    from hkfast.model.radii import Uniform as Uniform
    from hkfast.repeat import extend as extend, rerun as rerun
else:
    __all__ = sorted([*_HOMES, "plot", "theory"])

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'hkfast' has no attribute {name!r}")
        if name not in _HOMES:
            return _importlib.import_module(f"hkfast.{name}")
        globals()[name] = getattr(_importlib.import_module(f"hkfast.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
