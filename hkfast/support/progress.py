"""Progress bars, which never get in the way of a run."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any

from hkfast.support.ensemble_context import ensemble_context

_SECONDS_BEFORE_BAR = 2.0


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


def _is_interactive() -> bool:
    return "ipykernel" in sys.modules or OptionalStream(sys.stderr).isatty()


@contextlib.contextmanager
def progress_bar(
    progress: bool | None, total: float | None, unit: str, done: int = 0
) -> Iterator[Callable[[float], object]]:
    """Yields a function to call with the amount of work done so far."""
    if progress not in (None, True, False):
        raise TypeError(f"progress must be True, False or None, got {progress!r}")
    if outer := ensemble_context():
        yield lambda reached: outer.poll()
        return
    if not (_is_interactive() if progress is None else progress):
        yield lambda reached: None
        return

    # tqdm's text bar is used even in notebooks, since its widget needs optional packages.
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
