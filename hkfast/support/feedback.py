"""Progress bars and warnings."""

import contextlib
import inspect
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from hkfast.support.nesting import host

_SECONDS_BEFORE_BAR = 2.0


def warn(message: str) -> None:
    """Warns at the user's own line, however deep in the package the call is."""
    if outer := host():
        outer.warnings.append(message)
        return
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "hkfast":
        level, frame = level + 1, frame.f_back
    with contextlib.suppress(ValueError):  # raised if standard error has been closed
        warnings.warn(message, stacklevel=level)


class OptionalStream:
    """Wraps standard error so that a run goes on if its messages can no longer be shown."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def _try(self, method: str, *arguments: str) -> Any:
        with contextlib.suppress(OSError, ValueError):
            return None if self._stream is None else getattr(self._stream, method)(*arguments)

    def write(self, text: str) -> int:
        self._try("write", text)
        return len(text)

    def flush(self) -> None:
        self._try("flush")

    def isatty(self) -> bool:
        return bool(self._try("isatty"))


def _someone_is_watching() -> bool:
    return "ipykernel" in sys.modules or OptionalStream(sys.stderr).isatty()


@contextlib.contextmanager
def progress_bar(
    progress: bool | None, total: float | None, unit: str, done: int = 0
) -> Iterator[Callable[[float], object]]:
    """Gives a function to call with the amount of work done so far."""
    if progress not in (None, True, False):
        raise TypeError(f"progress must be True, False or None, got {progress!r}")
    if outer := host():
        yield lambda reached: outer.check_in()
        return
    if not (_someone_is_watching() if progress is None else progress):
        yield lambda reached: None
        return

    # The text bar, as the notebook widget needs packages that may be missing.
    from tqdm import tqdm

    delay = 0 if progress else _SECONDS_BEFORE_BAR
    with tqdm(
        total=total,
        initial=done,
        unit=unit,
        unit_scale=True,
        delay=delay,
        dynamic_ncols=True,
        file=OptionalStream(sys.stderr),
    ) as bar:
        yield lambda reached: bar.update(reached - bar.n)
