"""Keeps Ctrl-C and other signals from interrupting a save, or from losing unsaved work."""

import contextlib
import inspect
import signal
import threading
from collections.abc import Iterator
from types import FrameType
from typing import Any

# Requests to stop that end the process at once by default. A batch scheduler sends SIGTERM, and a
# closed terminal sends SIGHUP, which Windows lacks.
_STOP_REQUESTS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


def _receives_signals() -> bool:
    """Python runs signal handlers on the main thread only."""
    return threading.current_thread() is threading.main_thread()


def _fatal_stop_requests() -> list[int]:
    """The requests to stop that the program has neither handled nor chosen to ignore."""
    return [number for number in _STOP_REQUESTS if signal.getsignal(number) == signal.SIG_DFL]


@contextlib.contextmanager
def signals_held() -> Iterator[None]:
    """Delays signals until the block ends, and then delivers each one once."""
    if not _receives_signals():
        yield
        return

    handlers: dict[int, Any] = dict.fromkeys(_fatal_stop_requests(), signal.SIG_DFL)
    for number in map(int, signal.valid_signals()):
        if callable(handler := signal.getsignal(number)):
            handlers[number] = handler
    # The interrupted frames are not kept. That would keep their local objects alive, and then free
    # them at an arbitrary moment, such as in the middle of a call to HDF5.
    arrived: dict[int, None] = {}
    holding = True

    def deliver(number: int, frame: FrameType | None) -> None:
        if callable(handlers[number]):
            handlers[number](number, frame)
        else:
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)

    # It passes signals on afterwards, in case one of them cuts the restoring short.
    def stand_in(number: int, frame: FrameType | None) -> None:
        if holding:
            arrived[number] = None
        else:
            deliver(number, frame)

    try:
        for number in handlers:
            signal.signal(number, stand_in)
        yield
    finally:
        holding = False
        for number, handler in handlers.items():
            signal.signal(number, handler)
        with contextlib.ExitStack() as delivery:  # one handler raising does not lose the next
            for number in reversed(arrived):
                delivery.callback(deliver, number, inspect.currentframe())


@contextlib.contextmanager
def cleanup_before_stopping() -> Iterator[None]:
    """Makes SIGTERM unwind the block as Ctrl-C does, and only then end the process."""
    numbers = _fatal_stop_requests() if _receives_signals() else []
    received: list[int] = []

    def unwind(number: int, frame: FrameType | None) -> None:
        received.append(number)
        if len(received) == 1:  # a second request must not interrupt the cleanup
            raise SystemExit(128 + number)

    try:
        for number in numbers:
            signal.signal(number, unwind)
        yield
    finally:
        for number in numbers:
            if signal.getsignal(number) is unwind:
                signal.signal(number, signal.SIG_DFL)
        if received:
            signal.raise_signal(received[0])
