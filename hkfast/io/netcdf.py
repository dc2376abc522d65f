"""Reads and writes NetCDF-4 files, shielding the interpreter from HDF5's failures."""

import io
import os
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from hkfast.io.files import open_input, replacing
from hkfast.machine import require_memory

if TYPE_CHECKING:
    import xarray as xr

# HDF5 can misread a damaged file, or hang on it, so a checksum follows the NetCDF data. Other
# readers ignore it.
_SEAL_PREFIX = b"\nhkfast crc32 "
_SEAL_SIZE = len(_SEAL_PREFIX) + 8


class _QuietFile(io.RawIOBase):
    """Hides a full disk from HDF5, which crashes the interpreter after a failed write."""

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


def _seal(file: BinaryIO, size: int) -> bytes:
    """The trailer for the file's first `size` bytes. Leaves the position just after them."""
    file.seek(0)
    checksum = 0
    for start in range(0, size, 2**20):
        checksum = zlib.crc32(file.read(min(2**20, size - start)), checksum)
    return _SEAL_PREFIX + b"%08x" % checksum


def _dump(dataset: "xr.Dataset", file: Any) -> None:
    from xarray.backends import H5NetCDFStore

    # Not to_netcdf, which takes a lock on the cluster whenever a Dask client is open.
    with H5NetCDFStore.open(file, mode="w", lock=False) as store:
        dataset.dump_to_store(store)


def write_dataset(dataset: "xr.Dataset", path: Path) -> None:
    for name, value in dataset.attrs.items():
        if isinstance(value, bool | dict | None):
            raise TypeError(f"NetCDF cannot store the attribute {name} = {value!r}; make it text")
    with replacing(path) as file:
        quiet = _QuietFile(file)
        # On another thread, where Ctrl-C cannot make a write fail either.
        with ThreadPoolExecutor(1) as pool:
            writing = pool.submit(_dump, dataset, quiet)
        if failure := quiet.failure or writing.exception():
            raise failure
        file.write(_seal(file, file.seek(0, os.SEEK_END)))


def read_dataset(path: Path) -> "xr.Dataset":
    import xarray as xr

    with open_input(path) as file:
        size = file.seek(0, os.SEEK_END)
        require_memory(size, f"loading {path}", "read parts of it with xarray.open_dataset")
        file.seek(max(0, size - _SEAL_SIZE))
        seal = file.read()
        if seal.startswith(_SEAL_PREFIX) and seal != _seal(file, size - _SEAL_SIZE):
            raise ValueError(f"{path} is damaged: its checksum does not match")
        file.seek(0)
        try:
            return xr.load_dataset(file, engine="h5netcdf").drop_encoding()
        except Exception as error:  # HDF5's complaints come as many types
            raise ValueError(f"{path} is damaged, or is not a NetCDF-4 file") from error
