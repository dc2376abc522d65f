"""The interaction at whole offsets of a grid, from -reach to reach. Lengths are in cells.

A kernel is a continuous part, which is sampled at the nodes, and a plain kernel for each of its
jumps, whose rim is shared out among the cells that it cuts.
"""

import functools
import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from hkfast.model.kernel import Kernel
from hkfast.support.checks import FloatArray


def offsets_of(dim: int, reach: int) -> FloatArray:
    """By axis, and then by node."""
    return np.indices([2 * reach + 1] * dim, np.float64) - reach


def split_at_jumps(
    kernel: Kernel, radius: float, offsets: FloatArray
) -> tuple[FloatArray, dict[float, float]]:
    """The continuous part of the influence, and the drop at each radius that the grid can show."""
    drops = {e: drop for e, drop in kernel.drops.items() if kernel.is_steps or e * radius >= 1}
    continuous = np.zeros(offsets.shape[1:])
    if not kernel.is_steps:
        s = np.sqrt(functools.reduce(np.add, offsets * offsets)) / radius
        continuous = (
            kernel.influence(s) if kernel.influence else kernel.force(s) / np.where(s, s, np.inf)
        )
        for edge, drop in drops.items():
            continuous -= drop * (s <= edge)
    return continuous, {edge * radius: drop for edge, drop in drops.items()}


def _unblurred(stencil: FloatArray, variance: float) -> FloatArray:
    sharp = stencil.copy()
    for axis in range(1, stencil.ndim):
        sharp -= (
            variance / 2 * (np.roll(stencil, 1, axis) - 2 * stencil + np.roll(stencil, -1, axis))
        )
    return sharp


def _ball(offsets: FloatArray, radius: float) -> FloatArray:
    dim, distance = len(offsets), np.sqrt((offsets**2).sum(axis=0))
    stencil = np.concatenate([np.ones_like(offsets[:1]), offsets]) * (distance <= radius)
    # Cells that the sphere cuts take their mean, from small parts with soft edges.
    cut = np.abs(distance - radius) < 1
    parts = (np.indices([4] * dim).reshape(dim, 1, -1) - 1.5) / 4
    points = offsets[:, cut, None] + parts
    inside = np.clip(4 * (radius - np.sqrt((points**2).sum(axis=0))) + 0.5, 0, 1)
    stencil[0, cut], stencil[1:, cut] = inside.mean(axis=-1), (inside * points).mean(axis=-1)
    return np.asarray(stencil)


def mesh_stencil(kernel: Kernel, radius: float, offsets: FloatArray, *, sharp: bool) -> FloatArray:
    """The influence, and then the force along each axis.

    The deposit and the interpolation each blur by a variance of 1/6, and a cut cell's mean by 1/12.
    A `sharp` stencil takes that out again, which leaves a linear force as it was, so that a cluster
    narrower than a cell feels its true force. But its weights may then be negative.
    """
    continuous, drops = split_at_jumps(kernel, radius, offsets)
    stencil = np.concatenate([continuous[None], continuous * offsets])
    stencil = _unblurred(stencil, sharp / 3)
    for edge, drop in drops.items():
        stencil += drop * _unblurred(_ball(offsets, min(edge, offsets.max() - 2)), sharp * 5 / 12)
    return stencil


def shares_within(dim: int, radius: float, reach: int) -> FloatArray:
    """The share of each cell that is within the radius.

    The shares are multiples of 2^-20, found with square roots alone, so they are the same on every
    CPU and their differences are exact.
    """
    unit, slices = 2**20, 32
    along = np.arange(-reach, reach + 1)

    def overlap(half_chord: float | FloatArray) -> FloatArray:
        ends = np.minimum(along + 0.5, half_chord), np.maximum(along - 0.5, -half_chord)
        return np.asarray(np.maximum(ends[0] - ends[1], 0))

    if dim == 1:
        return np.asarray(np.rint(unit * overlap(radius)) / unit)
    total = np.zeros((len(along), len(along)))
    for height in (np.arange(slices) + 0.5) / slices - 0.5:
        half_chord = np.sqrt(np.maximum(radius * radius - np.square(along[:, None] + height), 0))
        total += np.rint(unit / slices / 2 * overlap(half_chord))
    return (total + total.T) / unit


def corners_of(places: FloatArray) -> Iterator[tuple[NDArray[np.intp], FloatArray]]:
    """For points by axis last: each of the nodes round them, and its linear share."""
    for corner in itertools.product((0, 1), repeat=places.shape[-1]):
        nodes = np.floor(places) + corner
        yield nodes.astype(np.intp), np.prod(1 - np.abs(nodes - places), axis=-1)
