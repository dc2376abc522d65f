"""Detects a result whose attributes belong to another run.

`xarray.concat` keeps the attributes of its first member, so a run selected from the combination
has that member's parameters and seed. To reveal this, the main variables of a result carry a
checksum of their values together with the parameters that produced them.
"""

import zlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from hkfast.model.rules import RULE_FIELDS

if TYPE_CHECKING:
    import xarray as xr

_ATTRIBUTE = "run_checksum"
_VARIABLES = ("Q", "initial", "final", "counts")
_MODEL = "R sigma dim L boundary kernel_data radicals_data normalization"
_PARAMETERS = {
    "simulation": f"{_MODEL} n dt scheme method resolution seed start x0 until".split(),
    "sweep": f"{_MODEL} n dt scheme method resolution seed start t".split(),
    "ensemble": ["arguments", "seed"],
    "classic": f"{_MODEL} n seed".split(),
    "solution": f"{_MODEL} dt scheme rtol".split(),
}

# A sample of this many values tells two runs apart, at no cost beside even one step.
_VALUES_SAMPLED = 4096

_REMEDY = (
    "This happens after xarray.concat, which keeps only the first run's attributes, or after "
    "editing a result. Use the original result"
)


def _as_text(value: Any) -> str:
    """The same text whether the value is in memory or was read back from a file."""
    return str(value.item() if isinstance(value, np.generic) else value)


def _checksum(variable: "xr.Variable", attributes: Mapping[Any, Any]) -> str:
    """The shape, a space, and the CRC-32 of the parameters and a sample of the values."""
    values = variable.to_numpy().transpose(np.argsort(list(map(str, variable.dims))))
    sample = values.flat[:: values.size // _VALUES_SAMPLED + 1].astype("<f8")
    names = _PARAMETERS.get(attributes["kind"], ())
    parameters = " ".join(_as_text(attributes.get(name)) for name in names)
    parameters += attributes.get("network_digest", "")
    if names and "rule" in attributes:
        parameters += " ".join(_as_text(attributes.get(name)) for name in RULE_FIELDS)
    crc = zlib.crc32(np.nan_to_num(sample).tobytes(), zlib.crc32(parameters.encode()))
    return f"{'x'.join(map(str, values.shape))} {crc:08x}"


def _checked_variables(result: "xr.Dataset") -> set[Any]:
    if result.attrs["kind"] == "ensemble":  # it may keep variables of any name
        return {name for name, values in result.data_vars.items() if values.dtype.kind == "f"}
    return result.variables.keys() & set(_VARIABLES)


def add_checksums(result: "xr.Dataset") -> None:
    if result.attrs["kind"] in _PARAMETERS:
        for name in _checked_variables(result):
            variable = result.variables[name]
            variable.attrs[_ATTRIBUTE] = _checksum(variable, result.attrs)


def checksums_match(result: "xr.Dataset") -> bool | None:
    """None if that cannot be told: the result is old, or its variables have been cut or dropped."""
    verdicts = []
    for name in _checked_variables(result):
        variable = result.variables[name]
        stored = str(variable.attrs.get(_ATTRIBUTE))
        found = _checksum(variable, result.attrs)
        if stored.split()[0] == found.split()[0]:
            verdicts.append(stored == found)
    return all(verdicts) if verdicts else None


def extra_dimensions(result: "xr.Dataset") -> list[str]:
    """The dimensions along which several results have been combined."""
    own = {"time", "agent", "axis", "node", "node_y", "x", "y", "z"}
    if result.attrs["kind"] == "sweep":
        own = {"R", "sigma", "replica"}
    names = result.data_vars.keys() & {*_VARIABLES, "density", "positions"}
    return sorted({str(dim) for name in names for dim in result[name].dims} - own - {"step"})


def is_from_several_runs(result: "xr.Dataset") -> bool:
    """Whether it combines runs, or was selected from such a combination."""
    if result.attrs["kind"] not in ("simulation", "solution", "classic"):
        return False
    return bool(extra_dimensions(result)) or checksums_match(result) is False


def mismatch(evidence: str) -> ValueError:
    return ValueError(f"this result's attributes do not describe its data: {evidence}. {_REMEDY}")


def check_single_run(result: "xr.Dataset") -> bool:
    """Refuses a result that its attributes do not describe. Returns whether they surely do."""
    if extra := extra_dimensions(result):
        raise mismatch(f"it holds several runs along {extra[0]!r}")
    if (matches := checksums_match(result)) is False:
        raise mismatch("its values come from other parameters or another seed")
    if matches is None:
        for name in result.coords.keys() & {*_PARAMETERS[result.attrs["kind"]], *RULE_FIELDS}:
            label, attribute = result[name].to_numpy(), result.attrs.get(name)
            if label.ndim == 0 and attribute not in (None, label.item()):
                raise mismatch(f"it is labelled {name} = {label}, but has {name} = {attribute}")
    return bool(matches)
