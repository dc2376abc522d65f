"""The options that `hkfast sweep` and `hkfast ensemble` share."""

import contextlib
import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from hkfast.cli import options

_MOST_POINTS = 10**6


@dataclasses.dataclass(frozen=True)
class EnsembleOptions:
    """How many runs to make, where to make them, and where to store them."""

    replicas: Annotated[int, options.count("--replicas", "Runs at each parameter point.")] = 1
    workers: Annotated[
        int | None, options.count("--workers", "Runs to make at once.  [default: cores]")
    ] = None
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's cluster.")
    ] = None
    progress: options.Progress = None
    out: Annotated[
        Path | None, Option(metavar="FILE.nc", help="Store runs here as they finish, and resume.")
    ] = None
    plot: options.Plot = None

    @contextlib.contextmanager
    def keywords(self) -> Iterator[dict[str, Any]]:
        with _connect(self.scheduler) as client:
            passed = ("replicas", "workers", "progress", "out")
            yield {name: getattr(self, name) for name in passed} | {"client": client}


def parse_axis(name: str, text: str) -> Any:
    """Reads the values of a swept parameter: FIRST:LAST:COUNT, or a list with commas."""
    import numpy as np

    with contextlib.suppress(ValueError):
        if ":" not in text:
            return [float(value) for value in text.split(",")]
        first, last, count = text.split(":")
        if float(count).is_integer() and 1 <= float(count) <= _MOST_POINTS:
            with np.errstate(all="ignore"):
                return np.linspace(float(first), float(last), int(float(count)))
    raise ValueError(
        f"--{name} must be FIRST:LAST:COUNT, a number or a list like A,B; got {text!r}"
    )


def _connect(scheduler: str | None) -> contextlib.AbstractContextManager[Any]:
    if scheduler is None:
        return contextlib.nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask: install hkfast with its `dask` extra") from None
    client: Any = Client(scheduler, timeout=10)  # type: ignore[no-untyped-call]
    return client  # type: ignore[no-any-return]
