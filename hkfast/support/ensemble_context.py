"""Tells code that it is running as one run of an ensemble, even inside a user's function."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

# Each warning's message and category.
CaughtWarnings = list[tuple[str, Any]]


class EnsembleContext(NamedTuple):
    """How a run reports to its ensemble."""

    poll: Callable[[], object]  # raises if the work is no longer wanted
    warnings: CaughtWarnings


_current: contextvars.ContextVar[EnsembleContext | None] = contextvars.ContextVar(
    "ensemble", default=None
)


def ensemble_context() -> EnsembleContext | None:
    return _current.get()


@contextlib.contextmanager
def inside_ensemble(poll: Callable[[], object]) -> Iterator[CaughtWarnings]:
    """In this block, runs use one thread and no progress bar, and their warnings are collected."""
    token = _current.set(entered := EnsembleContext(poll, []))
    try:
        yield entered.warnings
    finally:
        _current.reset(token)
