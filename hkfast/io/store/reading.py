"""Opens a store as a Dataset whose large records are read only when they are used."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from hkfast.io.files import STORE_STATE
from hkfast.io.store import arrays
from hkfast.support.machine import require_memory

# The version of the folder's layout. The attribute `format` still describes the result in it.
STORE_FORMAT = 1

_MOST_ATTEMPTS = 10


def identity_of(folder: Path) -> str:
    """Random text that tells this store from another that had its name."""
    attributes = arrays.read_metadata(folder / STORE_STATE)["attributes"]
    if attributes["store_format"] > STORE_FORMAT:
        raise ValueError(
            f"{folder} has store format {attributes['store_format']}, newer than the "
            f"{STORE_FORMAT} that this version reads; upgrade hkfast"
        )
    return str(attributes["identity"])


def listed_arrays(root: arrays.Metadata) -> dict[str, arrays.Metadata]:
    members = (root.get("consolidated_metadata") or {}).get("metadata", {})
    return {name: each for name, each in members.items() if each["node_type"] == "array"}


class _Records(BackendArray):
    """The records of one variable, which checks that the store still holds them when it reads."""

    def __init__(self, folder: Path, metadata: arrays.Metadata, last_time: float | None) -> None:
        self.shape, self.dtype = tuple(metadata["shape"]), np.dtype(metadata["data_type"])
        self._folder, self._metadata, self._last_time = folder, metadata, last_time
        self._identity = identity_of(folder.parent)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> NDArray[Any]:
        sizes = [
            len(range(size)[part]) if isinstance(part, slice) else np.size(part)
            for size, part in zip(self.shape, key, strict=True)
        ]
        require_memory(
            8 * math.prod(sizes),
            f"reading {sizes[0]} records of {self._folder.name} at once",
            "select fewer with isel or sel, or let Dask work through them with .chunk(time=1)",
        )
        try:
            return arrays.read(self._folder, self._metadata, key)
        finally:  # afterwards, since another process may be extending the store
            self._check_unchanged(np.arange(self.shape[0])[key[0]])

    def _check_unchanged(self, rows: NDArray[np.intp]) -> None:
        store, last = self._folder.parent, self.shape[0] - 1
        if not (store / STORE_STATE).is_dir() or identity_of(store) != self._identity:
            raise ValueError(f"{store} has been moved, deleted or replaced since it was opened")
        # A longer run has no record at the earlier end, unless that was one of its regular times.
        if self._last_time is not None and np.any(rows == last):
            time = listed_arrays(arrays.read_metadata(store))["time"]
            is_kept = last < time["shape"][0] and (
                arrays.read(store / "time", time, (last,)) == self._last_time
            )
            if not is_kept:
                raise ValueError(
                    f"{store} has been extended, and no longer has the record at "
                    f"t = {self._last_time:g}; load it again"
                )


def lazy_variable(
    folder: Path, metadata: arrays.Metadata, last_time: float | None = None
) -> xr.Variable:
    arrays.check_complete(folder, metadata)
    values = indexing.LazilyIndexedArray(_Records(folder, metadata, last_time))
    return xr.Variable(metadata["dimension_names"], values, metadata["attributes"])


def _loaded_variable(folder: Path, metadata: arrays.Metadata) -> xr.Variable:
    arrays.check_complete(folder, metadata)
    require_memory(8 * math.prod(metadata["shape"]), f"loading {folder}", "use xarray.open_zarr")
    dims = metadata.get("dimension_names") or ()
    return xr.Variable(dims, arrays.read(folder, metadata), metadata["attributes"])


def read_store(path: Path) -> xr.Dataset:
    folder = path.absolute()
    if not (folder / arrays.METADATA).exists():
        raise ValueError(f"{path} holds no records yet; repeat the run to finish it")
    identity_of(folder)
    root = arrays.read_metadata(folder)
    for _ in range(_MOST_ATTEMPTS):
        failure = None
        try:
            result = _as_dataset(folder, root)
        except ValueError as error:
            failure = error
        # An unfinished store only grows, but an extension changes the end of a finished one.
        before, root = root, arrays.read_metadata(folder)
        if "complete" in before["attributes"] or json.dumps(before) == json.dumps(root):
            if failure:
                raise failure
            return result
    raise ValueError(f"{path} keeps changing while it is read; try again")


def _as_dataset(folder: Path, root: arrays.Metadata) -> xr.Dataset:
    listed, attributes = listed_arrays(root), dict(root["attributes"])
    if "time" not in listed or "boundary" not in attributes:
        raise ValueError(
            f"another program has changed the attributes of {folder}; repeat the call to "
            "`simulate` that made it, which restores them"
        )
    variables = {"time": _loaded_variable(folder / "time", listed.pop("time"))}
    last_time = float(variables["time"][-1]) if variables["time"].size else None
    for name, metadata in listed.items():
        dims = metadata.get("dimension_names") or []
        # The grid of an open domain may change when the run is extended.
        may_change = name == "density" and attributes["boundary"] == "open"
        if len(dims) > 1 and dims[0] == "time" and not may_change:
            variables[name] = lazy_variable(folder / name, metadata, last_time)
        else:
            variables[name] = _loaded_variable(folder / name, metadata)
    coordinates = attributes.pop("coordinates", "").split()
    result = xr.Dataset(variables, attrs=attributes).set_coords(coordinates)
    result.encoding["source"] = str(folder)
    return result
