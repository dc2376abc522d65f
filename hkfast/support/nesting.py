"""Lets a run that is one cell of many behave as such, however deep in a user's function it is."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from typing import NamedTuple


class Host(NamedTuple):
    check_in: Callable[[], object]  # raises if the work is no longer wanted
    warnings: list[str]


_host: contextvars.ContextVar[Host | None] = contextvars.ContextVar("host", default=None)


def host() -> Host | None:
    return _host.get()


@contextlib.contextmanager
def hosted(check_in: Callable[[], object]) -> Iterator[list[str]]:
    """Meanwhile runs take one thread and show no bar, and their warnings go into this list."""
    token = _host.set(entered := Host(check_in, []))
    try:
        yield entered.warnings
    finally:
        _host.reset(token)
