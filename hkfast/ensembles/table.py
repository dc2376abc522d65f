"""Gathers runs' variables side by side, with NaN wherever a run has no value."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hkfast.support.checks import FloatArray
from hkfast.support.machine import require_memory

if TYPE_CHECKING:
    import xarray as xr


Index = tuple[int, ...]

# Each variable's dimensions and values. A coordinate is a variable along its own name.
Variables = dict[str, tuple[tuple[str, ...], NDArray[Any]]]


class ShapeConflictError(ValueError):
    """A run gave a variable with other dimensions than the runs before it."""


def layout_of(variables: Variables) -> object:
    """Equal for runs that fit in one table."""
    return frozenset((k, dims, _is_numeric(values)) for k, (dims, values) in variables.items())


def _is_numeric(values: NDArray[Any]) -> bool:
    return values.dtype.kind in "biuf"


class ResultTable:
    """The variables of many runs, in arrays whose leading dimensions are those of the ensemble.

    A dimension with coordinates holds all that any run has, in order, and one without is as long
    as in its longest run. So the table does not depend on the order in which the runs finish.
    """

    def __init__(self, dims: tuple[str, ...], shape: tuple[int, ...]) -> None:
        self._dims, self.done = dims, np.zeros(shape, bool)
        self._data: dict[str, tuple[tuple[str, ...], FloatArray]] = {}
        self._labels: dict[str, NDArray[Any]] = {}
        self._unlabelled: set[str] = set()

    def _filled(self, name: str, dims: tuple[str, ...], labels: dict[str, Any]) -> FloatArray:
        shape = (*self.done.shape, *(len(labels[dim]) for dim in dims))
        remedy = "use fewer runs, keep less, or raise `every`"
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

    def _check_fit(self, variables: Variables) -> None:
        for name, (dims, values) in variables.items():
            if dims == (name,):
                known = self._labels.get(name, values)
                fits = name not in self._data and _is_numeric(known) == _is_numeric(values)
            else:
                fits = name not in self._labels and dims == self._data.get(name, (dims,))[0]
            if not fits:
                raise ShapeConflictError(
                    f"this run's {name}, of shape {values.shape}, does not have the dimensions "
                    "that it has in the other runs, or has text labels where they have numbers"
                )

    def put(self, index: Index, variables: Variables) -> None:
        """Stores one run. If it does not fit, none of its values are stored."""
        self._check_fit(variables)
        data = {name: each for name, each in variables.items() if each[0] != (name,)}
        places: dict[str, Any] = {}
        for dims, values in data.values():
            for dim, length in zip(dims, values.shape, strict=True):
                if dim not in places and dim in variables:
                    places[dim] = self.cover(dim, variables[dim][1])
                elif dim not in places:
                    self._unlabelled.add(dim)
                    places[dim] = self.cover(dim, np.arange(length))
        new = data.keys() - self._data.keys()
        self._data |= {k: (data[k][0], self._filled(k, data[k][0], self._labels)) for k in new}
        for name, (dims, values) in data.items():
            where = [places[dim] for dim in dims]
            if not all(isinstance(place, slice) for place in where):
                where = list(np.ix_(*(np.r_[place].astype(np.intp) for place in where)))
            self._data[name][1][(*index, *where)] = values
        self.done[index] = True

    def get(self, index: Index) -> Variables:
        """One run's variables, with their padding."""
        data = {name: (dims, values[index]) for name, (dims, values) in self._data.items()}
        return data | self._coordinates()

    def restore(self, stored: "xr.Dataset", done: NDArray[np.bool_]) -> None:
        """From variables that have every dimension of the ensemble, but perhaps fewer replicas."""
        present = tuple(map(slice, done.shape))
        for name, variable in stored.data_vars.items():
            values = variable.transpose(*self._dims, ...)
            dims = tuple(map(str, values.dims[len(self._dims) :]))
            self._labels |= {dim: stored[dim].to_numpy() for dim in dims}
            self._unlabelled |= set(dims) - stored.coords.keys()
            if done.shape == self.done.shape:
                array = values.to_numpy().astype(np.float64, copy=False)
            else:
                array = self._filled(str(name), dims, self._labels)
                array[present] = values
            self._data[str(name)] = dims, array
        self.done[present] = done

    def _coordinates(self) -> Variables:
        used = {dim for dims, _ in self._data.values() for dim in dims} - self._unlabelled
        return {dim: ((dim,), self._labels[dim]) for dim in sorted(used)}

    def variables(self) -> Variables:
        data = {name: ((*self._dims, *dims), values) for name, (dims, values) in self._data.items()}
        return dict(sorted(data.items(), key=lambda item: str(item[0]))) | self._coordinates()
