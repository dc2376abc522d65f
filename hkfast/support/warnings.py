"""The categories of warning that hkfast issues, and the function that issues them."""

import contextlib
import inspect
import warnings

from hkfast.support.ensemble_context import ensemble_context


class HkfastWarning(UserWarning):
    """The base class of every warning from hkfast.

    See Also
    --------
    warnings.simplefilter : Hides a class of warnings, or turns it into an error.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("error", hk.HkfastWarning)
    """


class AccuracyWarning(HkfastWarning):
    """A number may be inaccurate.

    Typical causes are a long time step, a coarse grid, or rounding error that the dynamics amplify.

    See Also
    --------
    warnings.simplefilter : Hides a class of warnings, or turns it into an error.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("error", hk.AccuracyWarning)
    """


class InputWarning(HkfastWarning):
    """An input is valid, but may not mean what was intended.

    For example, initial opinions may wrap around a periodic domain, or a file may be ambiguous.

    See Also
    --------
    warnings.simplefilter : Hides a class of warnings, or turns it into an error.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("error", hk.InputWarning)
    """


class ResultWarning(HkfastWarning):
    """A result is incomplete.

    For example, some runs of an ensemble failed, or a file holds unfinished work.

    See Also
    --------
    warnings.simplefilter : Hides a class of warnings, or turns it into an error.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("error", hk.ResultWarning)
    """


class PerformanceWarning(HkfastWarning):
    """There is a much faster way to do the same work.

    See Also
    --------
    warnings.simplefilter : Hides a class of warnings, or turns it into an error.

    Examples
    --------
    >>> import warnings
    >>> warnings.simplefilter("ignore", hk.PerformanceWarning)
    """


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
