"""Fast simulation of bounded-confidence opinion dynamics: the noisy Hegselmann-Krause model.

Describe a model with `Model`. Then run its agents with `simulate`, solve its Fokker-Planck equation
with `solve`, or repeat either over parameters with `ensemble`. Results are xarray Datasets, which
`hkfast.plot` draws. `hkfast.theory` gives predictions that need no run.

The names in `__all__` are the public interface. Each is loaded on first use.

Examples
--------
>>> import hkfast as hk
>>> run = hk.simulate(hk.Model(R=0.1, sigma=0.02), t=200, n=1000, seed=1)
>>> hk.clusters(hk.Model(R=0.1, sigma=0.02), run["final"]).sizes["cluster"]
3
"""

import importlib as _importlib
import typing as _typing

__version__ = "0.3.0"

_MODULES = {
    "AccuracyWarning": "support.warnings",
    "Agents": "agents.stepper",
    "HkfastWarning": "support.warnings",
    "InputWarning": "support.warnings",
    "Kernel": "model.kernel",
    "Model": "model",
    "Network": "networks.network",
    "PerformanceWarning": "support.warnings",
    "Radicals": "model.radicals",
    "ResultWarning": "support.warnings",
    "Uniform": "model.radii",
    "classic": "discrete.classic",
    "clusters": "analysis.clusters.find",
    "density_order_parameter": "analysis.density",
    "drift": "methods.drift",
    "ensemble": "ensembles.ensemble",
    "extend": "restart",
    "free_energy": "analysis.density",
    "load": "io.results",
    "model_of": "io.results",
    "order_parameter": "methods.drift",
    "read_opinions": "io.opinions",
    "rerun": "restart",
    "save": "io.results",
    "simulate": "agents.simulate",
    "solve": "pde.solve",
    "statistics": "ensembles.statistics",
    "sweep": "ensembles.sweep",
    "track_clusters": "analysis.clusters.tracking",
}

if _typing.TYPE_CHECKING:
    from hkfast import plot as plot, theory as theory
    from hkfast.agents.simulate import simulate as simulate
    from hkfast.agents.stepper import Agents as Agents
    from hkfast.analysis.clusters.find import clusters as clusters
    from hkfast.analysis.clusters.tracking import track_clusters as track_clusters
    from hkfast.analysis.density import (
        density_order_parameter as density_order_parameter,
        free_energy as free_energy,
    )
    from hkfast.discrete.classic import classic as classic
    from hkfast.ensembles.ensemble import ensemble as ensemble
    from hkfast.ensembles.statistics import statistics as statistics
    from hkfast.ensembles.sweep import sweep as sweep
    from hkfast.io.opinions import read_opinions as read_opinions
    from hkfast.io.results import load as load, model_of as model_of, save as save
    from hkfast.methods.drift import drift as drift, order_parameter as order_parameter
    from hkfast.model import Model as Model
    from hkfast.model.kernel import Kernel as Kernel
    from hkfast.model.radicals import Radicals as Radicals
    from hkfast.model.radii import Uniform as Uniform
    from hkfast.networks.network import Network as Network
    from hkfast.pde.solve import solve as solve
    from hkfast.restart import extend as extend, rerun as rerun
    from hkfast.support.warnings import (
        AccuracyWarning as AccuracyWarning,
        HkfastWarning as HkfastWarning,
        InputWarning as InputWarning,
        PerformanceWarning as PerformanceWarning,
        ResultWarning as ResultWarning,
    )
else:
    __all__ = sorted([*_MODULES, "plot", "theory"])

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'hkfast' has no attribute {name!r}")
        if name not in _MODULES:
            return _importlib.import_module(f"hkfast.{name}")
        globals()[name] = getattr(_importlib.import_module(f"hkfast.{_MODULES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
