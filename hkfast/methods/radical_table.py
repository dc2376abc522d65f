"""Prepares the radicals for the exact method's C code.

In 1-D under a kernel of steps, their total force is piecewise linear in the position. A table of
those segments then replaces a loop over the radicals.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hkfast._native import core
from hkfast.model import Model, kernel_of
from hkfast.model.radicals import Radicals
from hkfast.support.checks import FloatArray

_BINS_PER_SEGMENT, _MOST_BINS = 16, 2**20


class RadicalTable(NamedTuple):
    """The radicals' positions and masses, and if possible their table of segments.

    Each segment holds the mass in range, its first moment, and the segment's right end.
    `first_segment` gives the first segment in each of a set of equal bins, for a fast lookup.
    """

    at: FloatArray
    mass: FloatArray
    segments: FloatArray | None = None
    first_segment: NDArray[np.uint32] | None = None
    least: float = 0
    bins_per_unit: float = 0


def radical_table(model: Model, radicals: Radicals, *, has_radii: bool) -> RadicalTable:
    at, mass, kernel = radicals.points.copy(), radicals.mass, kernel_of(model)
    if model.boundary == "periodic":
        at[at == model.L] = 0
    # Far from the domain, a segment's two terms would cancel.
    is_near = np.abs(at).max() <= core.WIDEST_FRAME * model.L
    if model.dim > 1 or has_radii or not (kernel.is_steps and kernel.drops and is_near):
        return RadicalTable(at, mass)

    order = np.argsort(at[:, 0], kind="stable")
    allowance = core.TIE_ALLOWANCE * model.L
    layers = [
        (drop, at[order, 0] + shift, _reach(model, edge * model.R + allowance, shift != 0))
        for edge, drop in kernel.drops.items()
        for shift in ((-model.L, 0, model.L) if model.boundary == "periodic" else (0,))
    ]
    windows = [(np.nextafter(y - reach, -np.inf), y + reach) for _, y, reach in layers]
    ends = np.unique(windows)
    if model.boundary != "open":
        ends = ends[(ends >= 0) & (ends < model.L)]
    probes = np.append(ends, np.inf if model.boundary == "open" else model.L)
    segments = np.zeros((len(probes), 3))
    for (drop, y, _), (before, last) in zip(layers, windows, strict=True):
        first, end = np.searchsorted(last, probes), np.searchsorted(before, probes)
        for column, values in enumerate((mass[order], mass[order] * y)):
            segments[:, column] += drop * _sums_between(values, first, end)
    segments[:, 2] = np.append(ends, np.inf)

    least, span = (ends[0], np.ptp(ends)) if len(ends) > 1 else (0, model.L)
    bins = min(_BINS_PER_SEGMENT * len(segments), _MOST_BINS)
    # The ends are binned just as agents are, so rounding cannot put an agent's segment behind it.
    starts = np.searchsorted((ends - least) * (bins / span), np.arange(bins))
    return RadicalTable(at, mass, segments, starts.astype(np.uint32), least, bins / span)


def _reach(model: Model, direct: float, across_seam: bool) -> float:
    """The range of a radical's periodic image. At exactly L/2, only the radical itself acts."""
    return min(direct, (model.L - direct) * (1 - 1e-15)) if across_seam else direct


def _sums_between(values: FloatArray, first: NDArray[np.intp], end: NDArray[np.intp]) -> FloatArray:
    """Sums each range values[first:end] by pairwise summation.

    Differences of running sums would lose the light radicals that follow a heavy one.
    """
    sums = np.zeros(len(first))
    while (open_ := first < end).any():
        values = np.append(values, [0] * (2 - len(values) % 2))
        sums += np.where(open_ & (first % 2 == 1), values[np.minimum(first, len(values) - 1)], 0)
        sums += np.where(open_ & (end % 2 == 1), values[end - 1], 0)
        values, first, end = values[::2] + values[1::2], (first + 1) // 2, end // 2
    return sums
