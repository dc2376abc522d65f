"""Gathers runs' variables side by side, with NaN wherever a run has no value."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hkfast.ensembles.trials import Variables
from hkfast.support.checks import FloatArray
from hkfast.support.machine import require_memory

if TYPE_CHECKING:
    import xarray as xr


class Table:
    """A dimension with coordinates holds all that any run has, in order; one without is as long as
    its longest. So the table does not depend on the order in which the runs finish."""

    def __init__(self, dims: tuple[str, ...], shape: tuple[int, ...]) -> None:
        self._dims, self.done = dims, np.zeros(shape, bool)
        self._data: dict[str, tuple[tuple[str, ...], FloatArray]] = {}
        self._labels: dict[str, NDArray[Any]] = {}
        self._unlabelled: set[str] = set()

    def _filled(self, name: str, dims: tuple[str, ...], labels: dict[str, Any]) -> FloatArray:
        shape = (*self.done.shape, *(len(labels[dim]) for dim in dims))
        remedy = "use fewer cells, keep less, or raise `every`"
        require_memory(8.0 * math.prod(shape), f"{name} of shape {shape}", remedy)
        return np.full(shape, np.nan)

    def cover(self, dim: str, labels: NDArray[Any]) -> slice | NDArray[np.intp]:
        """Grows a dimension to hold these, and says where they are."""
        old = self._labels.get(dim, labels[:0])
        if dim in self._labels and np.array_equal(old[: len(labels)], labels):
            return slice(len(labels))
        if len(np.unique(labels)) < len(labels):
            raise ValueError(f"the run's coordinate {dim} has repeated values")
        new = np.union1d(old, labels)
        grown = {}
        for name, (dims, values) in self._data.items():
            if dim in dims and len(new) > len(old):
                larger = self._filled(name, dims, self._labels | {dim: new})
                before: Any = (slice(None),) * (self.done.ndim + dims.index(dim))
                larger[(*before, np.searchsorted(new, old))] = values
                grown[name] = dims, larger
        # At once, so that Ctrl-C leaves a table that can be stored.
        vars(self).update(_data=self._data | grown, _labels=self._labels | {dim: new})
        return np.searchsorted(new, labels)

    def put(self, index: tuple[int, ...], variables: Variables) -> None:
        places: dict[str, Any] = {}
        for name, (dims, values) in variables.items():
            if dims == (name,):
                continue
            for dim, length in zip(dims, values.shape, strict=True):
                if dim not in places and dim in variables:
                    places[dim] = self.cover(dim, variables[dim][1])
                elif dim not in places:
                    self._unlabelled.add(dim)
                    places[dim] = self.cover(dim, np.arange(length))
            if name not in self._data:
                if taken := {name, *dims} & {*self._dims, "done", "cell_seed"}:
                    raise ValueError(f"{taken.pop()} names part of both the ensemble and its runs")
                self._data[name] = dims, self._filled(name, dims, self._labels)
            known_dims, table = self._data[name]
            if dims != known_dims:
                raise ValueError(f"the runs give {name} over both {known_dims} and {dims}")
            where = [places[dim] for dim in dims]
            if not all(isinstance(place, slice) for place in where):
                where = list(np.ix_(*(np.r_[place].astype(np.intp) for place in where)))
            table[(*index, *where)] = values
        self.done[index] = True

    def restore(self, stored: "xr.Dataset", done: NDArray[np.bool_]) -> None:
        """From the variables that have every dimension of the grid."""
        for name, variable in stored.data_vars.items():
            values = variable.transpose(*self._dims, ...)
            dims = tuple(map(str, values.dims[len(self._dims) :]))
            self._data[str(name)] = dims, values.to_numpy().astype(np.float64, copy=False)
            self._labels |= {dim: stored[dim].to_numpy() for dim in dims}
            self._unlabelled |= set(dims) - stored.coords.keys()
        self.done = done

    def variables(self) -> dict[str, Any]:
        data = {name: ((*self._dims, *dims), values) for name, (dims, values) in self._data.items()}
        used = {dim for dims, _ in self._data.values() for dim in dims} - self._unlabelled
        return dict(sorted(data.items())) | {dim: (dim, self._labels[dim]) for dim in sorted(used)}
