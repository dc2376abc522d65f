"""A file that one job reserves for its result, so that no other job's result is overwritten."""

import contextlib
import errno
import os
import secrets
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from hkfast.io.files import check_result_path, unused_name
from hkfast.io.netcdf import content_signature
from hkfast.io.results import read_result, save
from hkfast.support.checks import PathLike, check_path
from hkfast.support.signals import cleanup_before_stopping

if TYPE_CHECKING:
    import xarray as xr

# The lock is taken again if its file has been replaced meanwhile. On a file system with unstable
# inode numbers that always seems so, and the attempts must be limited.
_LOCK_ATTEMPTS = 5


class OutputFile:
    """Where a job stores its work. A result that cannot go there is saved somewhere else."""

    def __init__(self, name: Path) -> None:
        self.name = name  # as the user gave it, for messages
        self.path = name.absolute()  # the working directory may change during the run
        self._signature = content_signature(self.path)

    def stored(self, kind: str) -> "xr.Dataset | None":
        """The work that the file already holds, if there is any."""
        if not self.path.exists():
            return None
        stored = read_result(self.path)
        if stored.attrs["kind"] != kind:
            raise ValueError(
                f"{self.name} holds a {stored.attrs['kind']}, not a {kind}; choose another file"
            )
        return stored

    def save(self, result: "xr.Dataset") -> None:
        # Some network file systems have no locks, or keep them within one machine.
        if content_signature(self.path) not in (None, self._signature):
            beside = unused_name(self.path, secrets.token_hex(4))
            _save_or_rescue(result, beside, beside)
            raise FileExistsError(
                f"another job wrote {self.name} during this run, so this result is in {beside} "
                "instead; give each job its own file"
            )
        _save_or_rescue(result, self.path, self.name)
        self._signature = content_signature(self.path)


def _save_or_rescue(result: "xr.Dataset", path: Path, name: Path) -> None:
    try:
        save(result, path)
    except OSError as error:
        cause = str(error).replace(str(path), str(name))
        try:
            rescued = Path(tempfile.mkdtemp(prefix="hkfast-"), f"{path.stem}.nc")
            save(result, rescued)
        except OSError:
            raise type(error)(f"{cause}; the temporary folder could not take it either") from error
        raise type(error)(f"{cause}; the result is in {rescued} instead") from error


@contextlib.contextmanager
def reserved(keyword: str, value: PathLike | None) -> Iterator[OutputFile | None]:
    """Reserves the file that a keyword names, if it names one, for the length of the block.

    Meanwhile SIGTERM unwinds the block before it ends the process, so that work can be stored.
    """
    if value is None:
        yield None
        return
    name = check_path(keyword, value)
    check_result_path(name)
    with cleanup_before_stopping(), locked(name):
        yield OutputFile(name)


@contextlib.contextmanager
def locked(name: Path) -> Iterator[None]:
    """Locks a hidden file beside the result, since each save replaces the result itself.

    The system drops the lock when its process ends, so a killed job never blocks its successor.
    """
    target = Path(os.path.realpath(name))
    lock = target.with_name(f".{target.name[:200]}.lock")
    for attempts_left in reversed(range(_LOCK_ATTEMPTS)):
        # A lock file left by another user may not be writable.
        access = os.O_RDWR if os.access(lock, os.W_OK) or not lock.exists() else os.O_RDONLY
        descriptor = os.open(lock, access | os.O_CREAT, 0o666)
        if _is_locked_by_another(descriptor):
            os.close(descriptor)
            raise FileExistsError(f"another job is writing {name}; give each job its own file")
        with contextlib.suppress(FileNotFoundError):
            if not attempts_left or os.path.samestat(os.fstat(descriptor), lock.stat()):
                break
        os.close(descriptor)  # its last holder has just deleted it
    try:
        yield
    finally:
        # The file must be deleted while it is still locked, except on Windows, which cannot do
        # that.
        if sys.platform == "win32":
            os.close(descriptor)
        with contextlib.suppress(OSError):
            lock.unlink()
        if sys.platform != "win32":
            os.close(descriptor)


def _is_locked_by_another(descriptor: int) -> bool:
    """Takes the lock if it is free. A file system without locks counts as free."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno in (errno.EAGAIN, errno.EACCES)
    return False
