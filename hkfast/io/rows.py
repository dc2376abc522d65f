"""Reads a variable a few records at a time, since a stored run may not fit in memory."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr

_VALUES_AT_A_TIME = 2**19


def in_blocks(values: "xr.DataArray", dim: str = "time") -> Iterator["xr.DataArray"]:
    """Consecutive parts along that dimension, each in memory and with at least one record."""
    length = values.sizes[dim]
    step = max(1, _VALUES_AT_A_TIME * length // max(values.size, 1))
    for start in range(0, max(length, 1), step):
        yield values.isel({dim: slice(start, start + step)}).compute()


def each_record(values: "xr.DataArray", dim: str = "time") -> Iterator["xr.Variable"]:
    for block in in_blocks(values, dim):
        for row in range(block.sizes[dim]):
            yield block.variable.isel({dim: row})
