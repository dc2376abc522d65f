"""Parses the flags for kernels, radicals and radii."""

import contextlib
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import hkfast as hk

if TYPE_CHECKING:
    import xarray as xr

_ARGUMENTS_OF_KERNELS = {"power": 1, "gaussian": 1, "steps": 2}


def _lists(text: str) -> list[list[float]]:
    """Parses lists of numbers that are separated by colons. Returns [] for any other text."""
    with contextlib.suppress(ValueError):
        return [[float(number) for number in part.split(",")] for part in text.split(":")]
    return []


def kernel(text: str | None) -> "hk.Kernel | None":
    if text is None or text == "plain":
        return None
    name, _, values = text.partition(":")
    lists = _lists(values)
    if len(lists) != _ARGUMENTS_OF_KERNELS.get(name) or (name != "steps" and len(lists[0]) > 1):
        raise ValueError(
            f"--kernel must be like power:3, gaussian:0.3 or steps:0.5,1:1,0.1; got {text!r}"
        )
    return hk.Kernel.steps(*lists) if name == "steps" else getattr(hk.Kernel, name)(lists[0][0])


def radicals(texts: list[str] | None, dim: int) -> "hk.Radicals | None":
    import numpy as np

    if not texts or texts == ["none"]:
        return None
    groups = []
    for text in texts:
        if len(lists := _lists(text)) != 2 or dim < 1 or len(lists[0]) % dim:
            raise ValueError(
                f"--radicals must be AT:MASS, with {dim} numbers for each in AT, as in "
                f"{','.join(['0.8'] * min(dim, 3))}:0.1; got {text!r}"
            )
        groups.append(hk.Radicals(np.reshape(lists[0], (-1, dim)), np.squeeze(lists[1])))
    if len(groups) == 1:
        return groups[0].in_dimensions(dim)
    at, mass = (
        np.concatenate(parts) for parts in zip(*((g.at, g.mass) for g in groups), strict=True)
    )
    return hk.Radicals(at, mass).in_dimensions(dim)


def radii(text: str | None) -> Any:
    if text is None or text == "none":
        return None
    if [len(part) for part in _lists(text)] == [1, 1]:
        return hk.Uniform(*(part[0] for part in _lists(text)))
    if not Path(text).is_file():
        raise ValueError(
            f"--radii must be LO:HI, or a file with a radius for each agent; got {text!r}"
        )
    return hk.read_opinions(text)


def parse_list(name: str, text: str, dim: int) -> list[Any]:
    """Parses several values of one flag, for --over. A value may itself contain commas."""
    if name == "kernel":
        return [kernel(one) for one in re.split(r"[,/](?=[a-z])", text)]
    if name == "radii":
        return [radii(one) for one in text.split(",")]
    # With one colon each, commas can only be between them.
    is_simple = all(one == "none" or one.count(":") == 1 for one in text.split(","))
    return [radicals([one], dim) for one in text.split("," if is_simple else "/")]


def summary(result: "xr.Dataset") -> str:
    from hkfast.model.attributes import describe_variants

    described = describe_variants(result.attrs)
    return described and f"\nWith {described}"
