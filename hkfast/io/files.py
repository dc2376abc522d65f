"""Opening inputs, and writing outputs so that a failure never costs what was there before."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO


def open_input(path: Path) -> BinaryIO:
    # Reading a device or a pipe might never end.
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not a regular file")
    return path.open("rb")


def _create_beside(path: Path) -> tuple[Path, Path]:
    """The file that `path` leads to, and a new empty one in the same folder."""
    target = Path(os.path.realpath(path))
    aside = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.part")
    try:
        if target.exists() and not target.is_file():
            raise OSError(0, "it is not a regular file")
        if target.exists() and not os.access(target, os.W_OK):
            raise PermissionError(0, "it is read-only")
        if not target.parent.is_dir():
            raise FileNotFoundError(0, f"there is no folder {path.parent}")
        aside.touch(exist_ok=False)
    except OSError as error:
        raise type(error)(f"cannot write {path}: {error.strerror}") from None
    return target, aside


def check_writable(path: Path) -> None:
    _create_beside(path)[1].unlink()


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is whole and on disk."""
    target, aside = _create_beside(path)
    try:
        with aside.open("r+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, aside)
        aside.replace(target)
    except OSError as error:
        raise type(error)(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        aside.unlink(missing_ok=True)
