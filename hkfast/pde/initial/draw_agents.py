"""Draws the initial opinions of agents from `rho0`, which is read just as `solve` reads it."""

import dataclasses
import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hkfast.analysis.density import has_gibbs_ringing
from hkfast.analysis.histogram import first_edge
from hkfast.model import Model
from hkfast.model.validation import copy_positions, shape_of_positions
from hkfast.pde.initial.conditions import (
    ArrayCondition,
    FourierSeriesCondition,
    FunctionCondition,
    HistogramCondition,
    check_array,
    read_function,
)
from hkfast.pde.initial.distributions import Distribution, with_distribution_as_function
from hkfast.pde.initial.patches import NODES, Patches
from hkfast.pde.initial.sampler import DensityFunction
from hkfast.pde.problem import OUTPUT_MASS_TOLERANCE, Problem
from hkfast.support.checks import FloatArray, check_count

# The share of a function's mass that may be misplaced with no warning.
_FUNCTION_TOLERANCE = 1e-3
_CURVE_TOLERANCE = 1e-6

# By dimension: the cells a side on which a smooth curve is drawn from as a histogram.
_FINE_GRID = {1: 4096, 2: 512, 3: 64}

# A resolved function exceeds its values at a patch's nodes by far less than this factor.
_HEADROOM = 1.25

_DRAWS_AT_A_TIME = 2**16


def _read(
    model: Model, rho0: ArrayLike | DensityFunction, size: int
) -> FunctionCondition | ArrayCondition:
    def problem(rtol: float) -> Problem:
        return Problem(model, np.zeros(1), rtol, lambda time: None)

    check_count("dim, for rho0,", model.dim, at_most=3)
    given: FunctionCondition | FloatArray
    rho0 = with_distribution_as_function(model, rho0)
    if callable(rho0):
        given = read_function(problem(_FUNCTION_TOLERANCE), rho0, size)
    else:
        given = check_array(model, rho0)
    if isinstance(given, FunctionCondition):
        return given
    smooth = model.boundary == "periodic" and not has_gibbs_ringing(given)
    return (FourierSeriesCondition if smooth else HistogramCondition)(
        problem(_CURVE_TOLERANCE), given
    )


def node_weights(model: Model, rho0: ArrayLike | DensityFunction, side: int) -> FloatArray:
    """The density at a lattice's nodes, or its cloud-in-cell weights if it is too sharp for them.

    Cell means would not do, since they would shift a narrow peak to the nearest node.
    """
    condition = _read(model, rho0, side)
    if isinstance(condition, FunctionCondition):
        nodes = np.indices([side] * model.dim).reshape(model.dim, -1).T + first_edge(model) + 0.5
        samples = condition.at(nodes / side).reshape([side] * model.dim)
        is_resolved = abs(samples.mean() - 1) <= max(OUTPUT_MASS_TOLERANCE, side**-2)
        if is_resolved:
            return samples
    elif len(condition.values) == side or (
        isinstance(condition, FourierSeriesCondition) and len(condition.values) < side
    ):
        return np.maximum(condition.as_record(side)[0], 0)
    return cloud_in_cell(model, condition, side)


def cloud_in_cell(
    model: Model, condition: FunctionCondition | ArrayCondition, side: int
) -> FloatArray:
    """Shares the mass at each point among the nearest nodes, so that its centre stays put."""
    if isinstance(condition, FunctionCondition):
        return _patches_shared(model, condition.patches, side)
    return _steps_shared(model, condition.values, side)


def _onto_nodes(
    model: Model, side: int, masses: FloatArray, below: NDArray[np.intp], shares: tuple[Any, Any]
) -> FloatArray:
    """Shares each mass along the first axis between two nodes, and puts that axis last."""
    nodes = np.zeros((side, *masses.shape[1:]))
    for node, share in zip((below, below + 1), shares, strict=True):
        node = node % side if model.boundary == "periodic" else node.clip(0, side - 1)
        np.add.at(nodes, node, (masses.T * share).T)
    return np.moveaxis(nodes, 0, -1)


def _patches_shared(model: Model, patches: Patches, side: int) -> FloatArray:
    """Within each half of a cell, the share that goes to a node is linear in the position."""
    dim, offset = model.dim, first_edge(model) + 0.5
    along = (patches.low[..., None] + patches.width[..., None] * NODES) * side - offset
    below = np.floor((np.arange(2 * side) + 0.5) / 2 - offset).astype(np.intp)
    weights = np.zeros([side] * dim)
    for powers in itertools.product((0, 1), repeat=dim):
        values = patches.values
        for axis in np.flatnonzero(powers).tolist():
            values = values * np.expand_dims(
                along[:, axis], [1 + a for a in range(dim) if a != axis]
            )
        moments = dataclasses.replace(patches, values=values).cell_means(2 * side, 0)
        for power in powers:
            moments = _onto_nodes(
                model, side, moments, below, (-1, 1) if power else (below + 1, -below)
            )
        weights += moments
    # Rounding error in an empty region must not become a few agents out of 10^15.
    return np.where(weights > 1e-13 * weights.sum(), weights, 0)


def _steps_shared(model: Model, values: FloatArray, side: int) -> FloatArray:
    size, edge = len(values), first_edge(model)
    # In nodes: where the histogram's cells, cut at every node, begin and end.
    edges = (np.arange(size + 1) + edge) * side / size - edge - 0.5
    cuts = np.union1d(edges, np.arange(math.ceil(edges[0]), edges[-1]))
    middles, lengths = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts)
    cells = np.searchsorted(edges, cuts[:-1], "right") - 1
    below = np.floor(middles).astype(np.intp)
    shares = (below + 1 - middles) * lengths, (middles - below) * lengths
    for _ in range(model.dim):
        values = _onto_nodes(model, side, values[cells], below, shares)
    return values


def draw_positions(
    model: Model, rho0: ArrayLike | DensityFunction, n: int, random: np.random.Generator
) -> FloatArray:
    rho0 = with_distribution_as_function(model, rho0)
    if model.boundary == "open" and isinstance(rho0, Distribution):
        return rho0.draw_unbounded(n, random)
    condition = _read(model, rho0, _FINE_GRID.get(model.dim, 0))
    source = (
        _RejectionSampler(condition)
        if isinstance(condition, FunctionCondition)
        else _HistogramSampler(model, condition)
    )
    x, filled = np.empty((n, model.dim)), 0
    while filled < n:
        drawn = source.draw(min(2 * (n - filled) + 16, _DRAWS_AT_A_TIME), random)[: n - filled]
        if len(drawn):
            x[filled : filled + len(drawn)] = copy_positions(model, "x", drawn * model.L)
        filled += len(drawn)
    return x.reshape(shape_of_positions(model, n))


def _choose(running_total: FloatArray, count: int, random: np.random.Generator) -> NDArray[np.intp]:
    return np.asarray(running_total.searchsorted((1 - random.random(count)) * running_total[-1]))


class _HistogramSampler:
    """Draws from an array's density by inverting its cumulative distribution."""

    def __init__(self, model: Model, condition: ArrayCondition) -> None:
        size = len(condition.values)
        if isinstance(condition, FourierSeriesCondition):
            size *= math.ceil(_FINE_GRID[model.dim] / size) | 1  # odd, so that old edges remain
        self._shape, self._first_edge = (size,) * model.dim, first_edge(model)
        self._running_total = np.cumsum(np.maximum(condition.as_record(size)[0], 0))

    def draw(self, count: int, random: np.random.Generator) -> FloatArray:
        cells = np.unravel_index(_choose(self._running_total, count, random), self._shape)
        within = random.random((count, len(cells)))
        return np.asarray((np.column_stack(cells) + within + self._first_edge) / self._shape[0])


class _RejectionSampler:
    """Draws by rejection sampling, so that the points follow the function and not a grid."""

    def __init__(self, condition: FunctionCondition) -> None:
        self._start, patches = condition, condition.patches
        self._heights = _HEADROOM * patches.values.reshape(len(patches.values), -1).max(axis=1)
        self._running_total = np.cumsum(self._heights * patches.width.prod(axis=1))

    def draw(self, count: int, random: np.random.Generator) -> FloatArray:
        patches, chosen = self._start.patches, _choose(self._running_total, count, random)
        x = patches.low[chosen] + patches.width[chosen] * random.random((count, patches.dim))
        return np.asarray(x[random.random(count) * self._heights[chosen] < self._start.at(x)])
