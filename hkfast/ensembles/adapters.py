"""What an ensemble needs to know about the function that it runs.

`RunAdapter` is the interface, and its defaults suit any user's function. hkfast's own functions
have subclasses, which check arguments in advance and skip building a Dataset for each run.
"""

import dataclasses
from collections.abc import Callable, Sized
from typing import Any, ClassVar, NamedTuple

import numpy as np

from hkfast.agents.recording.records import RECORDS
from hkfast.agents.simulate import plan, simulate, simulation_contents
from hkfast.discrete.classic import classic, classic_contents, classic_size
from hkfast.io.results import ResultContents
from hkfast.model import Model
from hkfast.networks.runs import match_to_network
from hkfast.pde.solve import plan_solve, solve
from hkfast.support.checks import as_list, check_choice
from hkfast.support.ensemble_context import inside_ensemble
from hkfast.support.timeline import Timeline


class RunEstimate(NamedTuple):
    """The size of one run, as far as it is known before the run starts."""

    values_kept: float = 1
    work_bytes: int = 0
    n: int | None = None
    timeline: Timeline | None = None


@dataclasses.dataclass(frozen=True)
class RunAdapter:
    """Calls a function as one run of an ensemble.

    Attributes
    ----------
    takes_seed
        Whether the function is given a `seed`.
    is_builtin
        Whether its result is fixed by its arguments, and it leaves them unmodified.
    uses_blas
        Whether its result may depend on the number of BLAS threads.
    """

    function: Callable[..., Any]

    takes_seed: ClassVar[bool] = True
    is_builtin: ClassVar[bool] = False
    uses_blas: ClassVar[bool] = True

    def call(self, model: Model, keywords: dict[str, Any]) -> Any:
        return self.function(model, **keywords)

    def prepare(self, keywords: dict[str, Any], keep: list[str] | None) -> dict[str, Any]:
        """Keywords to add or replace, so that a run computes only what is kept."""
        return {}

    def estimate(
        self, model: Model, arguments: dict[str, Any], keep: list[str] | None
    ) -> RunEstimate:
        """Checks one run's arguments, which include the defaults, without running it."""
        return RunEstimate()


def _agents_of(arguments: dict[str, Any]) -> dict[str, Any]:
    names = ("network", "seed", "n", "x0", "radii")
    with inside_ensemble(lambda: None):  # the runs themselves will give any warnings
        return match_to_network(**{name: arguments[name] for name in names})


def _numbered(contents: ResultContents, keywords: dict[str, Any]) -> ResultContents:
    """Numbers the agents of a run with network=None, which may be set beside runs with labels."""
    if "network" in keywords:
        contents.variables.setdefault("agent", ("agent", np.arange(contents.attributes["n"])))
    return contents


class _Simulate(RunAdapter):
    """Runs `simulate`."""

    is_builtin, uses_blas = True, False

    def call(self, model: Model, keywords: dict[str, Any]) -> Any:
        contents = simulation_contents(model, **keywords)
        return _numbered(contents, keywords) if "final" in contents.variables else contents

    def prepare(self, keywords: dict[str, Any], keep: list[str] | None) -> dict[str, Any]:
        asked = as_list(keywords.get("record", "Q"))
        names = [check_choice("record", name, [*RECORDS, "final"]) for name in asked]
        if keep is not None:
            observed = keywords.get("observe") or ()
            return {"record": [name for name in keep if name in RECORDS and name not in observed]}
        series = [name for name in names if name not in ("density", "positions", "final")]
        if names and not series:
            raise ValueError(f"an ensemble keeps {names[0]} only if it is named in `keep`")
        return {"record": series}

    def estimate(
        self, model: Model, arguments: dict[str, Any], keep: list[str] | None
    ) -> RunEstimate:
        if arguments.pop("store") is not None:
            raise ValueError(
                "the runs of an ensemble cannot share one `store`; give `out` to save what is kept"
            )
        del arguments["progress"], arguments["checkpoint"]
        recording, _ = plan(model, **arguments | _agents_of(arguments))
        settings, timeline = recording.settings, recording.timeline
        sizes = {k: record.numbers * timeline.records for k, record in recording.records().items()}
        for name in ("final", "initial", "counts", "initial_counts", "radii"):
            sizes[name] = settings.method.state_bytes // 8 if name in (keep or ()) else 1
        sizes["stop_time"] = 1
        for name in keep or ():
            check_choice("keep", name, sizes)
        return RunEstimate(sum(sizes.values()), settings.require_memory(), settings.n, timeline)


class _Classic(RunAdapter):
    """Runs `classic`."""

    is_builtin, uses_blas = True, False

    def call(self, model: Model, keywords: dict[str, Any]) -> Any:
        contents = classic_contents(model, **keywords)
        # These attributes differ from run to run, so an ensemble holds them as variables.
        contents.variables.update({k: ((), contents.attributes[k]) for k in ("steps", "frozen")})
        return _numbered(contents, keywords)

    def estimate(
        self, model: Model, arguments: dict[str, Any], keep: list[str] | None
    ) -> RunEstimate:
        n, work_bytes = classic_size(model, **_agents_of(arguments))
        by_agent = len({"initial", "final", "positions", "radii"} & set(keep or ()))
        return RunEstimate(4 + by_agent * n * model.dim, work_bytes, n)


class _Solve(RunAdapter):
    """Runs `solve`."""

    is_builtin, takes_seed = True, False

    def estimate(
        self, model: Model, arguments: dict[str, Any], keep: list[str] | None
    ) -> RunEstimate:
        names = ("t", "scheme", "rtol", "dt", "every")
        timeline, _, _ = plan_solve(model, **{name: arguments[name] for name in names})
        points = 0
        if "density" in (keep or ()):
            rho0 = arguments["rho0"]
            points = (
                arguments["grid"] or (len(rho0) if isinstance(rho0, Sized) else 16)
            ) ** model.dim
        return RunEstimate((2 + points) * timeline.records, timeline=timeline)


_BUILTIN = (_Simulate(simulate), _Classic(classic), _Solve(solve))


def adapter_for(function: Callable[..., Any]) -> RunAdapter:
    return next((each for each in _BUILTIN if each.function is function), RunAdapter(function))
