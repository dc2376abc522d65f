"""Opens input files, and writes output files atomically, so that a failure loses nothing."""

import contextlib
import errno
import itertools
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from hkfast.support.signals import signals_held

# Any other ending may name a result: "run.nc", but also "state.ckpt" or "sigma-0.05".
_OTHER_FORMATS = """
    arrow bz2 csv db doc docx dta eps feather gif gz htm html ipynb jld2 joblib jpeg jpg json jsonl
    mat md mp4 npy npz ods parquet pdf pickle pkl png pq ps pt py rda rdata rds sas7bdat sav sqlite
    svg tab tar tex tgz tif tiff toml tsv txt webp xls xlsx xml xz yaml yml zarr zip zst
"""
_HDF5_SIGNATURE = b"\x89HDF"

# The subfolder in which a store keeps its checkpoint.
STORE_STATE = "hkfast-state"


def is_store(path: Path) -> bool:
    return (path / STORE_STATE).is_dir()


@contextlib.contextmanager
def write_errors(path: Path) -> Iterator[None]:
    """Names the path in any error of the system."""
    try:
        yield
    except OSError as error:
        raise type(error)(f"cannot write {path}: {error.strerror or error}") from error


def open_input(path: Path) -> BinaryIO:
    # Reading a device or a pipe might never end.
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not a regular file")
    return path.open("rb")


def _create_beside(path: Path) -> tuple[Path, Path]:
    """The file that `path` leads to, and a new empty one in the same folder."""
    target = Path(os.path.realpath(path))
    aside = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.part")
    with write_errors(path):
        if target.exists() and not target.is_file():
            raise OSError(0, "it is not a regular file")
        if target.exists() and not os.access(target, os.W_OK):
            raise PermissionError(0, "it is read-only")
        if not target.parent.is_dir():
            raise FileNotFoundError(0, f"there is no folder {path.parent}")
        aside.touch(exist_ok=False)
    return target, aside


def unused_name(path: Path, ending: str) -> Path:
    """A name beside `path`, with that ending on its stem, that no file has yet."""
    endings = itertools.chain([ending], (f"{ending}-{k}" for k in itertools.count(2)))
    names = (path.with_stem(f"{path.stem}-{each}") for each in endings)
    return next(name for name in names if not name.exists())


def check_writable(path: Path) -> None:
    with signals_held():
        _create_beside(path)[1].unlink()


def check_result_path(path: Path) -> None:
    """Checks that a result can be written there, and that the name suggests no other format."""
    check_writable(path)
    if path.suffix[1:].lower() not in _OTHER_FORMATS.split():
        return
    if path.exists():  # work that was stored under such a name must still resume
        with open_input(path) as file:
            if file.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE:
                return
    raise ValueError(
        f"results are stored as NetCDF, but the name {path} promises another format; use "
        f"{path.with_suffix('.nc')}. For a table, convert it with result['Q'].to_dataframe()"
    )


def _inherit_access(target: Path, aside: Path) -> None:
    """Copies the old file's group, owner, mode and access lists, as far as that is allowed."""
    if not target.exists():
        return
    old = target.stat()
    if hasattr(os, "chown"):
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with contextlib.suppress(OSError):
                os.chown(aside, owner, group)
    with contextlib.suppress(OSError):
        shutil.copystat(target, aside)


def sync(file: BinaryIO) -> None:
    file.flush()
    try:
        os.fsync(file.fileno())
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some mounts have no such call
            raise


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is whole and on disk.

    Ctrl-C waits until then.
    """
    with signals_held():
        target, aside = _create_beside(path)
        try:
            with write_errors(path):
                with aside.open("r+b") as file:
                    _inherit_access(target, aside)  # first, so that private data is never on show
                    yield file
                    sync(file)
                aside.replace(target)
        finally:
            aside.unlink(missing_ok=True)
