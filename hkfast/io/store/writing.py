"""Writes the store of a run in progress.

The folder holds an ordinary checkpoint without the large records, and that checkpoint alone says
how far the run has come. Each save goes in three stages, so that a kill at any moment does no harm:

1. The chunks of the large records go to disk. Records beyond the checkpoint's are ignored.
2. The checkpoint is replaced.
3. The small variables are written, and then the list of all arrays, which readers use, is replaced.

Values that are listed never change. An extension may drop the last record, so it first cuts the
list back to the records that stay.
"""

import contextlib
import math
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hkfast.io.files import STORE_STATE, is_store, write_errors
from hkfast.io.output import locked
from hkfast.io.results import read_result, save
from hkfast.io.store import arrays
from hkfast.io.store.chunks import ChunkWriter
from hkfast.io.store.reading import STORE_FORMAT, identity_of, lazy_variable, listed_arrays
from hkfast.support.checks import FloatArray, PathLike, check_path
from hkfast.support.signals import cleanup_before_stopping, signals_held
from hkfast.support.warnings import ResultWarning, warn

if TYPE_CHECKING:
    import xarray as xr

_CHECKPOINT = Path(STORE_STATE, "checkpoint.nc")

# A checkpoint has these variables only in order to resume.
_INTERNAL = [
    *("current", "node_counts", "carried", "previous record", "last record"),
    *("counts", "panel_width", "origin", "first_panel"),
]
# Only a finished result may have these, so they are removed when it is extended.
_OF_THE_END = {"final", "counts", "carried", "density", "x", "y", "z"}


class StoredRecords:
    """Takes the place of an array of records. They must be assigned in order."""

    def __init__(
        self,
        folder: Path,
        dims: tuple[str, ...],
        shape: tuple[int, ...],
        writer: ChunkWriter,
    ) -> None:
        self.shape = shape
        self._folder, self._dims, self._writer = folder, dims, writer
        self._rows_per_chunk = arrays.chunk_shape(dims, shape)[0]
        self._chunk: FloatArray | None = None
        self._first = self._filled = self._written = 0  # its first row, and counts of its rows

    def __setitem__(self, row: int, values: FloatArray) -> None:
        if self._rows_per_chunk == 1:
            self._writer.write(self._folder, self._dims, np.asarray(values, float)[None], row)
            return
        place = row % self._rows_per_chunk
        if self._chunk is None or place == 0:
            self.flush()
            chunk = np.full((self._rows_per_chunk, *self.shape[1:]), np.nan)
            if place:  # the run has been resumed
                metadata = arrays.describe(self._dims, self[:row], {})
                chunk[:place] = arrays.read(self._folder, metadata, slice(row - place, row))
            self._chunk, self._first, self._written = chunk, row - place, 0
        self._chunk[place], self._filled = values, place + 1

    def __getitem__(self, rows: slice) -> FloatArray:
        """A placeholder of the right shape, for building the Dataset that the store then saves."""
        return np.broadcast_to(np.nan, self.shape)[rows]

    def flush(self) -> None:
        if self._chunk is not None and self._written < self._filled:
            self._writer.write(self._folder, self._dims, self._chunk, self._first)
            self._written = self._filled


class RunStore:
    """The folder to which one run writes. Like an `OutputFile`, it can save a checkpoint."""

    def __init__(self, name: Path) -> None:
        self.name = name  # as the user gave it, for messages
        self.path = name.absolute()  # the working directory may change during the run
        self._writer = ChunkWriter()
        self._streamed: dict[str, StoredRecords] = {}
        self._described: dict[str, arrays.Metadata] = {}
        self._check_folder()

    def _check_folder(self) -> None:
        if not self.path.exists():
            if not self.path.parent.is_dir():
                raise FileNotFoundError(
                    f"cannot write {self.name}: there is no folder {self.name.parent}"
                )
            if self.name.suffix.lower() != ".zarr":
                raise ValueError(
                    f"store names a Zarr folder, so it must end in .zarr; got {self.name}"
                )
        elif not (self.path / _CHECKPOINT).is_file() and not (
            self.path.is_dir() and all(each.name == STORE_STATE for each in self.path.iterdir())
        ):
            fault = (
                f"has lost {_CHECKPOINT}" if is_store(self.path) else "is not the store of a run"
            )
            raise FileExistsError(f"{self.name} exists, but {fault}; choose another name")

    def new_records(
        self, name: str, dims: tuple[str, ...], shape: tuple[int, ...]
    ) -> StoredRecords:
        self._streamed[name] = StoredRecords(self.path / name, dims, shape, self._writer)
        return self._streamed[name]

    def warn_if_too_small(self, records: int) -> None:
        """Warns if the disk has no room for so many more records."""
        size = 8 * records * sum(math.prod(each.shape[1:]) for each in self._streamed.values())
        free = shutil.disk_usage(self.path if self.path.exists() else self.path.parent).free
        if size > free:
            warn(
                f"the records will need {size / 1e9:.3g} GB in {self.name}, but only "
                f"{free / 1e9:.3g} GB is free. If the disk fills up, make room and repeat the call",
                ResultWarning,
            )

    def stored(self, kind: str) -> "xr.Dataset | None":
        """The checkpoint, with its large records left on disk, if there is one."""
        if not (self.path / _CHECKPOINT).exists():
            return None
        identity_of(self.path)
        stored = read_result(self.path / _CHECKPOINT)
        for name in stored.attrs.get("streamed", "").split():
            metadata = arrays.read_metadata(self.path / name)
            metadata["shape"][0] = stored.sizes["time"]
            stored[name] = lazy_variable(self.path / name, metadata)
        return stored

    def save(self, checkpoint: "xr.Dataset") -> None:
        if not (self.path / _CHECKPOINT).exists():
            with write_errors(self.name):
                self.path.mkdir(exist_ok=True)
            attributes = {"store_format": STORE_FORMAT, "identity": secrets.token_hex(8)}
            arrays.write_metadata(self.path / STORE_STATE, _group(attributes))
        # The first checkpoint marks the folder as ours, so nothing else may come before it.
        streamed = list(self._streamed) if checkpoint.sizes["time"] else []
        for name in streamed:
            self._streamed[name].flush()
            self._describe(name, checkpoint.variables[name])
        self._writer.commit()
        small = checkpoint.drop_vars(streamed).assign_attrs(streamed=" ".join(streamed))
        save(small, self.path / _CHECKPOINT)
        if not checkpoint.attrs["complete"]:
            unfinished = checkpoint.drop_vars(_INTERNAL, errors="ignore")
            attributes = {k: v for k, v in checkpoint.attrs.items() if k != "step"}
            unfinished.attrs = attributes | {"kind": "simulation"}
            self._withdraw_the_end(unfinished)
            self.publish(unfinished)

    def _withdraw_the_end(self, unfinished: "xr.Dataset") -> None:
        """If a finished result is listed, lists only the part of it that this run shares."""
        if not (self.path / arrays.METADATA).exists():
            return
        root = arrays.read_metadata(self.path)
        if root["attributes"].get("complete", 1):
            kept = {k: v for k, v in listed_arrays(root).items() if k in unfinished.variables}
            for metadata in kept.values():
                if (metadata.get("dimension_names") or [])[:1] == ["time"]:
                    metadata["shape"][0] = min(metadata["shape"][0], unfinished.sizes["time"])
            self._write_list(unfinished, kept)

    def _write_list(self, result: "xr.Dataset", members: dict[str, arrays.Metadata]) -> None:
        extra = " ".join(str(name) for name in result.coords if name not in result.dims)
        root = _group(result.attrs | ({"coordinates": extra} if extra else {}))
        listing = {"kind": "inline", "must_understand": False, "metadata": members}
        arrays.write_metadata(self.path, root | {"consolidated_metadata": listing})

    def publish(self, result: "xr.Dataset") -> None:
        """Makes this the Dataset that readers see. Its large records must have been saved."""
        with signals_held():
            for name, variable in result.variables.items():
                is_written = name in self._described and variable.dims[:1] not in ((), ("time",))
                if name not in self._streamed and not is_written:
                    self._writer.write(self.path / str(name), variable.dims, variable.to_numpy())
                self._describe(str(name), variable)
            self._writer.commit()
            members = {str(name): self._described[str(name)] for name in result.variables}
            self._write_list(result, members)
            for name in _OF_THE_END - members.keys():
                shutil.rmtree(self.path / name, ignore_errors=True)

    def close(self) -> None:
        self._writer.close()

    def _describe(self, name: str, variable: "xr.Variable") -> None:
        metadata = arrays.describe(variable.dims, variable.to_numpy(), variable.attrs)
        if metadata != self._described.get(name):
            arrays.write_metadata(self.path / name, metadata)
            self._described[name] = metadata


def _group(attributes: dict[Any, Any]) -> arrays.Metadata:
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes}


@contextlib.contextmanager
def reserved_store(value: PathLike) -> Iterator[RunStore]:
    """Reserves the store for the length of the block, as `reserved` does a file."""
    name = check_path("store", value)
    RunStore(name)  # a bad name is refused before a lock file is made beside it
    with cleanup_before_stopping(), locked(name), contextlib.closing(RunStore(name)) as store:
        yield store
