"""Reads a variable a few records at a time, since a stored run may not fit in memory."""

from collections.abc import Hashable, Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import xarray as xr

_VALUES_AT_A_TIME = 2**19


def in_blocks(values: "xr.DataArray", dim: Hashable = None) -> Iterator["xr.DataArray"]:
    """Consecutive parts along a dimension, by default the first. Each is read into memory."""
    if values.size <= _VALUES_AT_A_TIME:
        yield values.compute()
        return
    length = values.sizes[dim := dim or values.dims[0]]
    step = max(1, _VALUES_AT_A_TIME * length // values.size)
    for start in range(0, length, step):
        yield values.isel({dim: slice(start, start + step)}).compute()


def each_record(values: "xr.DataArray", dim: str = "time") -> Iterator["xr.Variable"]:
    for block in in_blocks(values, dim):
        for row in range(block.sizes[dim]):
            yield block.variable.isel({dim: row})


def spread_rows(length: int, most: int) -> NDArray[np.intp]:
    """All the rows, or this many that are evenly spread and include both ends."""
    return np.linspace(0, length - 1, min(length, most)).round().astype(np.intp)
