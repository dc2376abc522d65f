"""Puts the densities of runs on an open domain onto one grid.

Each such run has a grid that just covers its own agents, with cells that double in width as they
spread. The shared grid has the widest of those cells, and a run's density is 0 beyond its own.
"""

import itertools
from collections.abc import Collection

import numpy as np

from hkfast.analysis.histogram import AXES
from hkfast.ensembles.table import ResultTable, Variables
from hkfast.support.checks import FloatArray

# Runs that differ in one of these have unrelated grids, and keep them.
_GRID_PARAMETERS = ("L", "bins", "boundary")


def with_shared_grid(variables: Variables, closed: Collection[int] = ()) -> Variables:
    """For the variables of a table. `closed` lists the swept boundaries that are not open."""
    dims, values = variables.get("density", ((), np.empty(0)))
    axes = [axis for axis in AXES if axis in dims and axis in variables]
    others = {
        dim
        for name, (each, _) in variables.items()
        if name not in ("density", *axes)
        for dim in each
    }
    if not axes or others & set(axes):
        return variables

    group_dims = tuple(dim for dim in dims if dim in _GRID_PARAMETERS)
    inner = tuple(dim for dim in dims if dim not in group_dims)
    values = values.transpose([dims.index(dim) for dim in (*group_dims, *inner)])
    groups = ResultTable(group_dims, values.shape[: len(group_dims)])
    for group in itertools.product(*map(range, groups.done.shape)):
        density, grids = values[group], {axis: variables[axis] for axis in axes}
        is_open = dict(zip(group_dims, group, strict=True)).get("boundary") not in closed
        if np.isnan(density).all():
            continue
        for axis in axes if is_open else ():
            along = np.moveaxis(density, inner.index(axis), -1)
            along, centers = _regridded(along, grids[axis][1])
            density, grids[axis] = np.moveaxis(along, -1, inner.index(axis)), ((axis,), centers)
        groups.put(group, {"density": (inner, density)} | grids)

    if not (found := groups.variables()):
        return variables
    order, density = found["density"]
    return (
        variables | found | {"density": (dims, density.transpose([order.index(d) for d in dims]))}
    )


def _regridded(density: FloatArray, centers: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Along the last axis, where NaN marks the cells that are not on a run's own grid."""
    rows = density.reshape(-1, len(centers))
    has_value = ~np.isnan(rows)
    rows_by_grid: dict[bytes, list[int]] = {}
    for row in np.flatnonzero(has_value.any(axis=1)).tolist():
        rows_by_grid.setdefault(has_value[row].tobytes(), []).append(row)
    grids = [(each, np.flatnonzero(has_value[each[0]])) for each in rows_by_grid.values()]
    if len(grids) == 1 or min(len(columns) for _, columns in grids) < 2:
        return density, centers

    own = [centers[columns] for _, columns in grids]
    widths = np.array([(each[-1] - each[0]) / (len(each) - 1) for each in own])
    halvings = np.rint(np.log2(widths.max() / widths)).astype(int)
    if not np.allclose(widths * 2.0**halvings, widths.max()):
        return density, centers
    widest = int(np.argmin(halvings))
    width, anchor = widths[widest], own[widest][0] - widths[widest] / 2

    pieces = []
    for (members, columns), labels, own_width, times in zip(
        grids, own, widths, halvings, strict=True
    ):
        first = round((labels[0] - anchor) / own_width - 0.5)
        pieces.append((members, *_coarsened(rows[members][:, columns], first, times)))
    low = min(first for _, _, first in pieces)
    size = max(first + values.shape[1] for _, values, first in pieces) - low
    shared = np.full((len(rows), size), np.nan)
    shared_centers = anchor + (low + np.arange(size) + 0.5) * width
    for (members, values, first), labels, times in zip(pieces, own, halvings, strict=True):
        cells = slice(first - low, first - low + values.shape[1])
        shared[members] = 0
        shared[members, cells] = values
        if times == 0:  # the run's own labels, to the last bit
            shared_centers[cells] = labels
    return shared.reshape(*density.shape[:-1], size), shared_centers


def _coarsened(values: FloatArray, first: int, times: int) -> tuple[FloatArray, int]:
    """Merges pairs of cells that many times. `first` is the number of the first cell.

    Merging in pairs gives the same bits whether or not the ensemble was stored part way.
    """
    for _ in range(times):
        values = np.pad(values, ((0, 0), (first % 2, (first + values.shape[1]) % 2)))
        values, first = (values[:, ::2] + values[:, 1::2]) / 2, first // 2
    return values, first
