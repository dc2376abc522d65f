"""Keeps Ctrl-C, and other signals' handlers, out of work that must not stop half done."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from types import FrameType


@contextlib.contextmanager
def signals_held() -> Iterator[None]:
    """Signals that arrive meanwhile reach their own handlers at the end, once each."""
    if threading.current_thread() is not threading.main_thread():
        yield  # Python runs handlers on no other thread
        return

    handlers = {s: found for s in signal.Signals if callable(found := signal.getsignal(s))}
    arrived: dict[signal.Signals, FrameType | None] = {}
    holding = True

    # It passes signals on afterwards, in case one of them cuts the restoring short.
    def stand_in(number: int, frame: FrameType | None) -> None:
        if holding:
            arrived[signal.Signals(number)] = frame
        else:
            handlers[signal.Signals(number)](number, frame)

    try:
        for number in handlers:
            signal.signal(number, stand_in)
        yield
    finally:
        holding = False
        for number, handler in handlers.items():
            signal.signal(number, handler)
        with contextlib.ExitStack() as delivery:  # one handler raising does not lose the next
            for number, frame in reversed(arrived.items()):
                delivery.callback(handlers[number], number, frame)
