"""Takes up a stored ensemble or sweep, after checking that it is the same work."""

import numbers
import shutil
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hkfast.ensembles.arguments import holds_code
from hkfast.ensembles.design import Design
from hkfast.ensembles.open_density import with_shared_grid
from hkfast.ensembles.runner import EnsembleRunner
from hkfast.ensembles.table import Index, ResultTable, Variables
from hkfast.io import recheck
from hkfast.io.files import open_input, replacing, unused_name
from hkfast.io.identity import checksums_match, mismatch
from hkfast.io.output import OutputFile
from hkfast.io.resume import refuse_differences
from hkfast.support.warnings import PerformanceWarning, warn

if TYPE_CHECKING:
    import xarray as xr

# This share of the stored runs is made again, within these bounds, to test a user's function.
_SHARE_RECHECKED, _FEWEST_RECHECKED, _MOST_RECHECKED = 0.02, 2, 50

# Another release may take other steps through the PDE, and so agree only to its accuracy.
_RTOL_BETWEEN_RELEASES = 1e-4


def replicas_to_compare(design: Design, stored: "xr.Dataset") -> int:
    """What the stored number of replicas must be. It may be fewer than the design's."""
    return min(design.replicas, int(stored.attrs["replicas"]))


def restore(
    runner: EnsembleRunner, file: OutputFile, stored: "xr.Dataset", kept: "xr.Dataset", done: Any
) -> None:
    """Fills the table from the `kept` variables of the file, for the runs that are `done`."""
    design, replicas = runner.design, stored.sizes["replica"]
    if checksums_match(stored) is False:
        raise mismatch(f"the values in {file.name} come from other parameters")
    finished = done.transpose(*design.dims).to_numpy()
    if design.adapter.takes_seed:
        seeds = stored["cell_seed"].transpose(*design.dims).to_numpy()
        if (finished & (seeds != runner.seeds[..., :replicas])).any():
            _keep_a_copy(file, replicas, design.replicas)
            return
    runner.table.restore(kept, finished)
    if finished.any() and _includes_code(design):
        _recheck(runner, file, str(stored.attrs["version"]))


def _keep_a_copy(file: OutputFile, replicas: int, wanted: int) -> None:
    copy = unused_name(file.path, f"{replicas}-replicas")
    with open_input(file.path) as source, replacing(copy) as target:
        shutil.copyfileobj(source, target)
    warn(
        f"when parameters are swept, the runs' seeds depend on the number of replicas, so going "
        f"from {replicas} to {wanted} makes every run again; the stored runs are now in "
        f"{copy.name}. To add runs without that cost, run a second ensemble with another seed and "
        "join the two with xarray.concat(..., 'replica')",
        PerformanceWarning,
    )


def _includes_code(design: Design) -> bool:
    """Whether something that decides the results cannot be compared with a file."""
    return not design.adapter.is_builtin or holds_code([design.keywords, design.axes])


def _runs_to_recheck(design: Design, done: NDArray[np.bool_]) -> list[Index]:
    """An even sample of the finished runs, and one for each swept value that is not a number."""
    finished = np.argwhere(done)
    count = min(max(round(_SHARE_RECHECKED * len(finished)), _FEWEST_RECHECKED), _MOST_RECHECKED)
    rows = set(np.linspace(0, len(finished) - 1, count).round().astype(int).tolist())
    for axis, values in enumerate(design.axes.values()):
        covered = {finished[row, axis] for row in rows}
        for place, row in zip(*np.unique(finished[:, axis], return_index=True), strict=True):
            if place not in covered and not isinstance(values[place], numbers.Real):
                rows.add(row)
    return [tuple(finished[row].tolist()) for row in sorted(rows)]


def _recheck(runner: EnsembleRunner, file: OutputFile, version: str) -> None:
    """Makes some stored runs again, and refuses the file if they repeatably come out otherwise."""
    design, unrepeatable = runner.design, set[str]()
    is_same_release = version == design.version
    rtol = recheck.ROUNDING if is_same_release else _RTOL_BETWEEN_RELEASES
    outcomes = runner.run_again(_runs_to_recheck(design, runner.table.done))
    for position, outcome in sorted(outcomes.items()):
        stored = runner.table.get(position)
        differ = _differing(stored, outcome.variables, rtol, runner.has_open_domain) - unrepeatable
        if not is_same_release:  # a later release may give more variables
            differ &= stored.keys()
        if not differ:
            continue
        first = {name: values for name, (_, values) in outcome.variables.items()}
        if changed := recheck.truly_changed(differ, first, _repeats(runner, position)):
            cause = "a function or object" + ("" if is_same_release else f", or hkfast {version},")
            difference = (
                f"{design.describe(position)} now gives another {', '.join(sorted(changed))}"
            )
            refuse_differences(file.name, [f"{cause} has changed: {difference}"])
        unrepeatable |= differ
    recheck.warn_of_unrepeatable(unrepeatable, file.name)


def _repeats(runner: EnsembleRunner, position: Index) -> Iterator[recheck.Values]:
    while True:
        variables = runner.run_again([position])[position].variables
        yield {name: values for name, (_, values) in variables.items()}


def _differing(stored: Variables, fresh: Variables, rtol: float, is_open: bool) -> set[str]:
    """Compares the two in a table of their own, which pads both as the stored run was padded."""
    pair = ResultTable(("replica",), (2,))
    try:
        pair.put((0,), stored)
        pair.put((1,), fresh)
    except ValueError:
        return {name for name, (dims, _) in (stored | fresh).items() if dims != (name,)}
    variables = with_shared_grid(pair.variables()) if is_open else pair.variables()
    rows = {name: values for name, (dims, values) in variables.items() if dims != (name,)}
    old, new = ({name: values[row] for name, values in rows.items()} for row in (0, 1))
    return recheck.differing(old, new, rtol)
