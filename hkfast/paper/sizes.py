"""The sizes at which a figure can be computed."""

from typing import Literal, TypeVar

# "small" is for the tests: it runs the same code, on too little data to show anything.
Size = Literal["small", "default", "full"]

_Value = TypeVar("_Value")


def by_size(size: Size, *, small: _Value, default: _Value, full: _Value) -> _Value:
    return {"small": small, "default": default, "full": full}[size]
