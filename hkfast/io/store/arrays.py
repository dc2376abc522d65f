"""Describes and reads the arrays of a store, which are in version 3 of the Zarr format."""

import json
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.codecs import Crc32cCodec
from zarr.storage import LocalStore, StorePath

from hkfast.io.files import replacing, write_errors

METADATA = "zarr.json"
Metadata = dict[str, Any]

_CHUNK_NAMES: Any = {"name": "default", "configuration": {"separator": "."}}

# A chunk holds several records if they are small, and part of one if it is very large.
_USUAL_VALUES, _MOST_VALUES, _MOST_ROWS = 2**17, 2**21, 2**13


def chunk_shape(dims: tuple[Any, ...], shape: tuple[int, ...]) -> tuple[int, ...]:
    """It does not depend on the number of records, so that a store can grow."""
    over_time = dims[:1] == ("time",)
    row = [max(size, 1) for size in shape[over_time:]]
    rows = min(max(_USUAL_VALUES // math.prod(row), 1), _MOST_ROWS)
    if row:
        row[0] = math.ceil(row[0] / math.ceil(math.prod(row) / _MOST_VALUES))
    return (rows, *row) if over_time else tuple(row)


def describe(
    dims: tuple[Any, ...], values: NDArray[Any], attributes: Mapping[Any, Any]
) -> Metadata:
    files: dict[str, Any] = {}
    zarr.create_array(
        files,
        shape=values.shape,
        dtype=str if values.dtype.kind in "OUT" else values.dtype,
        chunks=chunk_shape(dims, values.shape),
        compressors=Crc32cCodec(),
        fill_value=np.nan if values.dtype.kind == "f" else None,
        chunk_key_encoding=_CHUNK_NAMES,
        dimension_names=dims,
        attributes=dict(attributes),
    )
    return dict(json.loads(files[METADATA].to_bytes()))


def write_metadata(folder: Path, metadata: Metadata) -> None:
    with write_errors(folder):
        folder.mkdir(exist_ok=True)
    with replacing(folder / METADATA) as file:
        file.write(json.dumps(metadata, indent=1, default=lambda value: value.item()).encode())


def read_metadata(folder: Path) -> Metadata:
    try:
        return dict(json.loads((folder / METADATA).read_bytes()))
    except (FileNotFoundError, TypeError, ValueError) as error:
        raise ValueError(f"{folder} is damaged: its {METADATA} cannot be read") from error


def chunk_indices(shape: Any, chunks: Any) -> Iterator[tuple[int, ...]]:
    return np.ndindex(*(math.ceil(size / step) for size, step in zip(shape, chunks, strict=True)))


def chunk_name(index: tuple[int, ...]) -> str:
    return ".".join(["c", *map(str, index)])


def check_complete(folder: Path, metadata: Metadata) -> None:
    """Zarr would silently read a missing chunk as NaN or 0."""
    if metadata["chunk_key_encoding"] != _CHUNK_NAMES:  # another program added this array
        return
    present = {path.name for path in folder.glob("c*")}
    chunks = metadata["chunk_grid"]["configuration"]["chunk_shape"]
    for name in map(chunk_name, chunk_indices(metadata["shape"], chunks)):
        if name not in present:
            raise ValueError(f"{folder.parent} is damaged: {folder.name}/{name} is missing")


def read(folder: Path, metadata: Metadata, key: Any = ...) -> NDArray[Any]:
    """Reads by orthogonal indexing. The shape in `metadata` counts, not that in the folder."""
    store = StorePath(LocalStore(folder, read_only=True))
    try:
        array = zarr.Array.from_dict(store, metadata)
        values = np.asarray(array[...] if key is ... else array.oindex[key])
    except (FileNotFoundError, ValueError) as error:
        raise ValueError(f"{folder} is damaged: {error}") from None
    return np.array(values.tolist(), str) if values.dtype.kind in "OT" else values
