"""Reads and writes NetCDF-4 files.

HDF5 crashes the interpreter after a write fails, so it is never shown a failure: signals are held
while it runs, and a full disk is reported once it has finished. Building the file in memory would
do as well, but the largest results have no room for a second copy.
"""

import contextlib
import io
import os
import sys
import threading
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from hkfast.io.files import open_input, replacing
from hkfast.support.machine import require_memory
from hkfast.support.signals import signals_held

if TYPE_CHECKING:
    import xarray as xr

# HDF5 can misread a damaged file, or hang on it, so a checksum follows the NetCDF data. Other
# readers ignore it.
_TRAILER_PREFIX = b"\nhkfast crc32 "
_TRAILER_SIZE = len(_TRAILER_PREFIX) + 8

# A variable remembers these from the file that it came from, and they may no longer fit its values.
_LOSSY_ENCODINGS = ("dtype", "scale_factor", "add_offset", "_FillValue", "missing_value")


class _DeferredErrorFile(io.RawIOBase):
    """A file for HDF5 that hides a write error from it, and keeps the error in `failure`."""

    def __init__(self, file: BinaryIO) -> None:
        self._descriptor = file.fileno()
        self._position = 0
        self.failure: OSError | None = None

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        bases = {os.SEEK_CUR: self._position, os.SEEK_END: os.fstat(self._descriptor).st_size}
        self._position = bases.get(whence, 0) + offset
        return self._position

    def readinto(self, buffer: Any) -> int:
        os.lseek(self._descriptor, self._position, os.SEEK_SET)
        data = os.read(self._descriptor, len(buffer))
        memoryview(buffer)[: len(data)] = data
        self._position += len(data)
        return len(data)

    def write(self, buffer: Any) -> int:
        unwritten = memoryview(buffer).cast("B")
        size = len(unwritten)
        try:
            os.lseek(self._descriptor, self._position, os.SEEK_SET)
            while unwritten and not self.failure:
                unwritten = unwritten[os.write(self._descriptor, unwritten) :]
        except OSError as error:
            self.failure = error
        self._position += size
        return size

    def truncate(self, size: int | None = None) -> int:
        size = self._position if size is None else size
        try:
            os.ftruncate(self._descriptor, size)
        except OSError as error:
            self.failure = self.failure or error
        return size


def _checksum_trailer(file: BinaryIO, size: int) -> bytes:
    """The trailer for the file's first `size` bytes. Leaves the position just after them."""
    file.seek(0)
    checksum = 0
    for start in range(0, size, 2**20):
        checksum = zlib.crc32(file.read(min(2**20, size - start)), checksum)
    return _TRAILER_PREFIX + b"%08x" % checksum


def content_signature(path: Path) -> tuple[int, bytes] | None:
    """A file's size and checksum, which change when it is rewritten; None if there is no file."""
    try:
        with open_input(path) as file:
            size = file.seek(0, os.SEEK_END)
            file.seek(max(0, size - _TRAILER_SIZE))
            return size, file.read()
    except (OSError, ValueError):
        return None


def check_storable_name(name: object) -> None:
    """Refuses a name that NetCDF cannot give to a variable or a dimension."""
    if not isinstance(name, str) or name in ("", ".") or "/" in name or "\0" in name:
        raise ValueError(
            f"NetCDF cannot store a variable named {name!r}; use a name that is text and has no '/'"
        )


def _script_has_ended() -> bool:
    return not threading.main_thread().is_alive()


@contextlib.contextmanager
def _hdf5() -> Iterator[None]:
    """Makes it safe to call h5py: holds signals, and lets it work during interpreter exit.

    h5py's own exit handler unregisters its text conversions, and may have run already. If h5py is
    first imported during exit, that handler never runs, and the interpreter would crash.
    """
    exiting = _script_has_ended() and threading.current_thread() is threading.main_thread()
    imported_late = "h5py" not in sys.modules
    from h5py import _conv, h5t, string_dtype

    with signals_held(), contextlib.ExitStack() as cleanup:
        if exiting:
            stopped = not h5t.find(*(h5t.py_create(string_dtype(), on_disk) for on_disk in (0, 1)))
            if stopped:
                _conv.register_converters()
            if stopped or imported_late:
                cleanup.callback(_conv.unregister_converters)
        yield


def _in_memory(dataset: "xr.Dataset", path: Path) -> "xr.Dataset":
    """A shallow copy with every value computed, since a store only queues those that are not."""
    lazy = sum(variable.nbytes for variable in dataset.variables.values() if variable.chunks)
    require_memory(2 * lazy, f"saving {path}", "save it in parts")
    # Once the script has ended, Dask's pool of threads takes no more work.
    computed = dataset.compute(**{"scheduler": "synchronous"} if _script_has_ended() else {})
    for variable in computed.variables.values():
        kept = variable.encoding.keys() - _LOSSY_ENCODINGS
        variable.encoding = {name: variable.encoding[name] for name in kept}
    return computed


def write_dataset(dataset: "xr.Dataset", path: Path) -> None:
    from xarray.backends import H5NetCDFStore

    for name, value in dataset.attrs.items():
        if isinstance(value, bool | dict | None):
            raise TypeError(f"NetCDF cannot store the attribute {name} = {value!r}; make it text")
    for name in [*dataset.variables, *dataset.dims]:
        check_storable_name(name)
    dataset = _in_memory(dataset, path)
    with replacing(path) as file, _hdf5():
        quiet = _DeferredErrorFile(file)
        try:
            # Not to_netcdf, which takes a lock on the cluster whenever a Dask client is open.
            with H5NetCDFStore.open(quiet, mode="w", lock=False) as store:
                dataset.dump_to_store(store)
        finally:
            if quiet.failure:
                raise quiet.failure
        file.write(_checksum_trailer(file, file.seek(0, os.SEEK_END)))


def read_dataset(path: Path) -> "xr.Dataset":
    import xarray as xr

    with open_input(path) as file:
        size = file.seek(0, os.SEEK_END)
        remedy = "read parts of it with xarray.open_dataset"
        require_memory(size, f"loading {path}", remedy)
        file.seek(max(0, size - _TRAILER_SIZE))
        seal = file.read()
        if (sealed := seal.startswith(_TRAILER_PREFIX)) and seal != _checksum_trailer(
            file, size - _TRAILER_SIZE
        ):
            raise ValueError(f"{path} is damaged: its checksum does not match")
        file.seek(0)
        try:
            with _hdf5():
                dataset = xr.load_dataset(file, engine="h5netcdf")
        except MemoryError as error:
            raise MemoryError(f"there is not enough memory to load {path}; {remedy}") from error
        except Exception as error:  # HDF5's complaints come as many types
            if sealed or isinstance(error, ImportError):  # the fault is not the file's
                raise
            raise ValueError(f"{path} is damaged, or is not a NetCDF-4 file") from error
    # Not drop_encoding, which in most versions of xarray copies the values.
    dataset.encoding = {}
    for variable in dataset.variables.values():
        variable.encoding = {}
    return dataset
