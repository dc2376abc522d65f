"""Turns what a run returns into the arrays that an ensemble keeps."""

import reprlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hkfast.ensembles.table import Variables
from hkfast.io.netcdf import check_storable_name
from hkfast.io.results import BOOKKEEPING, ResultContents
from hkfast.support.checks import masked_as_nan
from hkfast.support.ensemble_context import CaughtWarnings


class Outcome(NamedTuple):
    """What is kept of one run."""

    variables: Variables
    warnings: CaughtWarnings
    has_open_domain: bool


class UnusableNameError(ValueError):
    """A run gave a variable whose name the ensemble cannot hold. Every other run would too."""


def outcome_of(
    returned: Any,
    keep: list[str] | None,
    warnings: CaughtWarnings,
    ensemble_dims: tuple[str, ...],
    *,
    is_stored: bool,
) -> Outcome:
    # Above one dimension, a simulation's mean has a value for each axis.
    usual = [(), ("time",)] + [("time", "axis")] * isinstance(returned, ResultContents)
    variables = _kept(_as_variables(returned), keep, usual)
    for name, (dims, _) in variables.items():
        for each in (name, *dims):
            check_name(each, ensemble_dims, is_stored=is_stored)
    if isinstance(returned, ResultContents):
        boundary = returned.model and returned.model.boundary
    else:
        boundary = getattr(returned, "attrs", {}).get("boundary")
    return Outcome(variables, warnings, boundary == "open")


def check_name(name: str, ensemble_dims: tuple[str, ...], *, is_stored: bool) -> None:
    if name in ensemble_dims or name in BOOKKEEPING:
        raise UnusableNameError(
            f"the ensemble already uses the name {name!r}, so a run cannot return it; rename it, "
            "or leave it out of `keep`"
        )
    if is_stored:
        try:
            check_storable_name(name)
        except ValueError as error:
            raise UnusableNameError(error) from None


def _as_variables(returned: Any) -> Variables:
    if isinstance(returned, ResultContents):
        return {
            name: ((dims,) if isinstance(dims, str) else tuple(dims), np.asarray(values))
            for name, (dims, values) in returned.variables.items()
        }
    if not isinstance(returned, Mapping):
        returned = {getattr(returned, "name", None) or "value": returned}
    found: Variables = {}
    for name, value in returned.items():
        dims = tuple(getattr(value, "dims", None) or (f"{name}_{k}" for k in range(np.ndim(value))))
        labelled = [dim for dim in dims if dim in getattr(value, "coords", ())]
        found |= {dim: ((dim,), value[dim].to_numpy()) for dim in labelled}
        found[name] = dims, masked_as_nan(value)
    return found


def _kept(variables: Variables, keep: list[str] | None, usual: list[Any]) -> Variables:
    """The variables to keep, or else those with the `usual` dimensions, and their coordinates."""
    data = {name: dims for name, (dims, _) in variables.items() if dims != (name,)}
    names = [name for name, dims in data.items() if dims in usual] if keep is None else keep
    if not names or not data.keys() >= set(names):
        asked = "no number or series over time" if keep is None else f"not all of keep={keep}"
        raise ValueError(f"the run gave {asked}; name some of {list(data)} in `keep`")
    # Without it, nobody could tell that a series was cut short.
    if "stop_time" in data and any("time" in data[name] for name in names):
        names = [*names, "stop_time"]
    for name in names:
        if (values := variables[name][1]).dtype.kind not in "biuf":
            raise TypeError(f"the run's {name} must be real numbers, got {reprlib.repr(values)}")
    wanted = {*names, *(dim for name in names for dim in data[name])}
    return {name: variable for name, variable in variables.items() if name in wanted}
