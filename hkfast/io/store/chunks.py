"""Writes the chunks of a store's arrays.

A chunk is just the values and their checksum. Writing them here, and not through the Zarr library,
avoids several copies and lets the disk work while the agents move.
"""

import errno
import math
import mmap
import os
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import google_crc32c
import numcodecs
import numpy as np
from numpy.typing import NDArray

from hkfast.io.files import replacing, sync, write_errors
from hkfast.io.store.arrays import chunk_indices, chunk_name, chunk_shape

_BLOCK, _CHECKSUM_BYTES = 4096, 4


def _encoded(values: NDArray[Any], shape: tuple[int, ...]) -> Any:
    if values.shape != shape:
        padded = np.full(shape, np.nan if values.dtype.kind == "f" else 0).astype(values.dtype)
        padded[tuple(map(slice, values.shape))] = values
        values = padded
    if values.dtype.kind in "OUT":
        return bytes(numcodecs.VLenUTF8().encode(values.astype(str).astype(object)))
    return np.ascontiguousarray(values, values.dtype.newbyteorder("<")).reshape(-1).view(np.uint8)


class ChunkWriter:
    """Writes each new chunk in the background, and waits for the disk only in `commit`.

    Once a write has failed, every later call raises its error, so nothing counts on that chunk.
    """

    def __init__(self) -> None:
        self._unsynced: list[Path] = []
        self._pool = ThreadPoolExecutor(1, "hkfast-store")
        self._pending: Future[None] | None = None
        self._buffer = mmap.mmap(-1, _BLOCK)  # unlike NumPy's memory, this is aligned to a block

    def write(
        self, folder: Path, dims: tuple[Any, ...], values: NDArray[Any], first_row: int = 0
    ) -> None:
        """Writes an array, or its records from `first_row` on, which must begin a chunk."""
        chunks = chunk_shape(dims, values.shape)
        with write_errors(folder):
            folder.mkdir(exist_ok=True)
        for index in chunk_indices(values.shape, chunks):
            window = [
                slice(k * size, (k + 1) * size) for k, size in zip(index, chunks, strict=True)
            ]
            part = np.asarray(values[tuple(window)], values.dtype)
            place = (index[0] + first_row // chunks[0], *index[1:]) if first_row else index
            self._write_file(folder / chunk_name(place), _encoded(part, chunks))

    def _write_file(self, path: Path, data: Any) -> None:
        self._wait()
        if path.exists():  # it may hold committed records
            with replacing(path) as file:
                file.writelines([data, _checksum(data)])
            return
        size = len(data) + _CHECKSUM_BYTES
        if len(self._buffer) < size:
            self._buffer = mmap.mmap(-1, _in_whole_blocks(size))
        self._buffer[: size - _CHECKSUM_BYTES] = data
        self._buffer[size - _CHECKSUM_BYTES : size] = _checksum(data)
        self._unsynced.append(path)
        self._pending = self._pool.submit(_write_new_file, path, memoryview(self._buffer), size)

    def _wait(self) -> None:
        if self._pending:
            self._pending.result()

    def commit(self) -> None:
        self._wait()
        for path in self._unsynced:
            with write_errors(path), path.open("r+b") as file:
                sync(file)
        self._unsynced.clear()

    def close(self) -> None:
        self._pool.shutdown()


def _checksum(data: Any) -> bytes:
    return int(google_crc32c.value(data)).to_bytes(_CHECKSUM_BYTES, "little")


def _in_whole_blocks(size: int) -> int:
    return math.ceil(size / _BLOCK) * _BLOCK


def _write_new_file(path: Path, buffer: memoryview, size: int) -> None:
    """Bypasses the system's cache if it can, since copying to it costs as much as a time step."""
    with write_errors(path):
        try:
            _write_with_flags(path, buffer, size, getattr(os, "O_DIRECT", 0))
        except OSError as error:
            if error.errno != errno.EINVAL:
                raise
            _write_with_flags(path, buffer, size, 0)


def _write_with_flags(path: Path, buffer: memoryview, size: int, flags: int) -> None:
    def opener(name: str, usual: int) -> int:
        return os.open(name, usual | flags, 0o666)

    with open(path, "wb", buffering=0, opener=opener) as file:
        unwritten = buffer[: _in_whole_blocks(size)]
        while unwritten:
            unwritten = unwritten[file.write(unwritten) :]
        file.truncate(size)
