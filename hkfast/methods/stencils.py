"""Samples a kernel on a grid, for the mesh and the lattice. Lengths here are in grid cells.

A kernel is split into a continuous part, which is sampled at the nodes, and one plain kernel for
each of its jumps. A cell that a jump cuts gets the fraction that lies inside.
"""

import functools
import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from hkfast.model.kernel import Kernel
from hkfast.support.checks import FloatArray


def grid_offsets(dim: int, reach: int) -> FloatArray:
    """The integer offsets from -reach to reach, with shape (dim, side, ..., side)."""
    return np.indices([2 * reach + 1] * dim, np.float64) - reach


def split_at_jumps(
    kernel: Kernel, radius: float, offsets: FloatArray
) -> tuple[FloatArray, dict[float, float]]:
    """Returns the continuous part of the influence, and the size of the jump at each radius."""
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


def _sharpened(stencil: FloatArray, variance: float) -> FloatArray:
    """Undoes a blur of this variance, to second order, by subtracting a discrete Laplacian."""
    sharp = stencil.copy()
    for axis in range(1, stencil.ndim):
        sharp -= (
            variance / 2 * (np.roll(stencil, 1, axis) - 2 * stencil + np.roll(stencil, -1, axis))
        )
    return sharp


def _ball(offsets: FloatArray, radius: float) -> FloatArray:
    """The influence and the force of the plain kernel with this radius."""
    dim, distance = len(offsets), np.sqrt((offsets**2).sum(axis=0))
    stencil = np.concatenate([np.ones_like(offsets[:1]), offsets]) * (distance <= radius)
    # A cell that the sphere cuts takes the mean over 4^dim subcells, each with a soft edge.
    cut = np.abs(distance - radius) < 1
    parts = (np.indices([4] * dim).reshape(dim, 1, -1) - 1.5) / 4
    points = offsets[:, cut, None] + parts
    inside = np.clip(4 * (radius - np.sqrt((points**2).sum(axis=0))) + 0.5, 0, 1)
    stencil[0, cut], stencil[1:, cut] = inside.mean(axis=-1), (inside * points).mean(axis=-1)
    return np.asarray(stencil)


def mesh_stencil(kernel: Kernel, radius: float, offsets: FloatArray, *, sharp: bool) -> FloatArray:
    """Returns the influence, followed by the force along each axis.

    Depositing and interpolating each blur by a variance of 1/6, and averaging over a cut cell by
    1/12. A `sharp` stencil undoes that blur, so that a cluster narrower than a cell feels its true
    force. Its weights may then be negative.
    """
    continuous, drops = split_at_jumps(kernel, radius, offsets)
    stencil = np.concatenate([continuous[None], continuous * offsets])
    stencil = _sharpened(stencil, sharp / 3)
    for edge, drop in drops.items():
        stencil += drop * _sharpened(_ball(offsets, min(edge, offsets.max() - 2)), sharp * 5 / 12)
    return stencil


def cell_fractions_within(dim: int, radius: float, reach: int) -> FloatArray:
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


def cloud_in_cell_weights(places: FloatArray) -> Iterator[tuple[NDArray[np.intp], FloatArray]]:
    """Yields each corner of the points' grid cells, with its linear weight. The axis is last."""
    for corner in itertools.product((0, 1), repeat=places.shape[-1]):
        nodes = np.floor(places) + corner
        yield nodes.astype(np.intp), np.prod(1 - np.abs(nodes - places), axis=-1)
