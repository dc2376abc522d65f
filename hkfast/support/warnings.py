"""The categories of warning that hkfast issues, and the function that issues them."""

import contextlib
import inspect
import warnings

from hkfast.support.ensemble_context import ensemble_context


class HkfastWarning(UserWarning):
    """The base class of every warning from hkfast."""


class AccuracyWarning(HkfastWarning):
    """A number may be inaccurate, because of a long time step, a coarse grid or rounding error."""


class InputWarning(HkfastWarning):
    """An input is valid, but may not mean what was intended."""


class ResultWarning(HkfastWarning):
    """A result is incomplete, for example because runs failed or a file is unfinished."""


class PerformanceWarning(HkfastWarning):
    """There is a much faster way to get the same result."""


def warn(message: str, category: type[HkfastWarning]) -> None:
    """Warns at the user's own line, however deep in the package the call is."""
    if context := ensemble_context():
        context.warnings.append((message, category))
        return
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "hkfast":
        level, frame = level + 1, frame.f_back
    with contextlib.suppress(ValueError):  # raised if standard error has been closed
        warnings.warn(message, category, stacklevel=level)
