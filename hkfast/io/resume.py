"""Storing unfinished work, and checking that what is resumed is the same work."""

import contextlib
import reprlib
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from hkfast.support.signals import signals_held

if TYPE_CHECKING:
    import xarray as xr

# Storing waits at least this long, and longer if it would otherwise take this share of the time.
_SHORTEST_WAIT = 1.0
_SHARE_OF_TIME = 0.02


def check_same_work(path: Path, stored: "xr.Dataset", wanted: dict[str, Any]) -> None:
    """Compares each wanted value with the stored attribute or variable of its name."""
    differences = []
    for name, value in wanted.items():
        found: Any = stored.attrs.get(name)
        if found is None and name in stored.variables:
            found = stored[name].to_numpy()
        old, new = np.asarray(found), np.asarray(value)
        if not np.array_equal(old, new, equal_nan=old.dtype.kind == new.dtype.kind == "f"):
            was, now = (
                reprlib.repr(np.ravel(v)[:7].tolist() if np.ndim(v) else v) for v in (found, value)
            )
            differences.append(f"{name} differs" if was == now else f"{name} was {was}, not {now}")
    refuse_differences(path, differences)


def refuse_differences(path: Path, differences: list[str]) -> None:
    if differences:
        raise ValueError(
            f"{path} is from a different run ({'; '.join(differences)}); repeat its settings, or "
            "choose another file"
        )


class Destination(Protocol):
    """A file or a store in which unfinished work is kept."""

    name: Path

    def stored(self, kind: str) -> "xr.Dataset | None": ...
    def save(self, result: "xr.Dataset", /) -> None: ...


class Autosaver:
    """Stores a snapshot from time to time. With no file, it does nothing."""

    def __init__(self, file: Destination | None, snapshot: Callable[[], "xr.Dataset"]) -> None:
        self._file = file
        self._snapshot = snapshot
        self._due = 0.0

    @contextlib.contextmanager
    def saving(self) -> Iterator[None]:
        """Saves on entering, so that the seed is safe, and on leaving, even after an error."""
        self._save()
        try:
            yield
        finally:
            self._save()

    def atomic(self) -> contextlib.AbstractContextManager[None]:
        """Holds signals during a change that a snapshot must not see half made."""
        return contextlib.nullcontext() if self._file is None else signals_held()

    def save_if_due(self) -> bool:
        if due := self._file is not None and time.monotonic() >= self._due:
            self._save()
        return due

    def _save(self) -> None:
        if (file := self._file) is None:
            return
        with signals_held():
            self._file = None  # a store that fails is not tried again on the way out
            start = time.monotonic()
            file.save(self._snapshot())
            end = time.monotonic()
            # The first save also loads libraries, so its duration says nothing of the next.
            wait = (end - start) / _SHARE_OF_TIME if self._due else 0
            self._file, self._due = file, end + max(_SHORTEST_WAIT, wait)
