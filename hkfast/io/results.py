"""Builds results as xarray Datasets, and saves and loads them."""

import functools
import re
import reprlib
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, ParamSpec

import numpy as np

import hkfast
from hkfast.io.files import check_result_path, is_store
from hkfast.io.identity import add_checksums, is_from_several_runs
from hkfast.io.netcdf import read_dataset, write_dataset
from hkfast.io.noise_reuse import mark_noise
from hkfast.model import BASIC_FIELDS, Model
from hkfast.model.attributes import (
    FORMAT_OF_NETWORKS,
    FORMAT_OF_RULES,
    FORMAT_OF_VARIANTS,
    VARIANT_ATTRIBUTES,
    attributes_of,
    model_from,
)
from hkfast.support.checks import FloatArray, PathLike, check_path
from hkfast.support.docstrings import documented
from hkfast.support.warnings import InputWarning, ResultWarning, warn

if TYPE_CHECKING:
    import xarray as xr

# The newest file format that can be read. A file is given the oldest format whose readers would not
# misread it: 2 for a run with a schedule, `until` or `observe`, 3 for a variant, 4 for a
# network, and 5 for a discrete-time rule or moving radicals.
FORMAT = FORMAT_OF_RULES

# The variables of an ensemble that describe its runs, beside those that the runs give.
BOOKKEEPING = ("done", "cell_seed", "cell_n")

# The variables in which a result holds its graph, or an ensemble each of its graphs.
OF_A_GRAPH = re.compile(r"network\d*_(labels|degrees|neighbours|weights|digest)")

_Arguments = ParamSpec("_Arguments")

_LONG_NAMES = {
    "Q": "order parameter",
    "active_links": "share of links within R",
    "counts": "agents",
    "error_estimate": "estimated relative error",
    "final": "final opinion",
    "free_energy": "free energy",
    "initial": "initial opinion",
    "node": "opinion",
    "positions": "opinion",
    "radii": "confidence radius",
    "stop_time": "time at which the condition held",
    "x": "opinion",
}


def _provenance(kind: str) -> dict[str, Any]:
    return {"kind": kind, "format": 1, "version": hkfast.__version__}


def make_result(
    kind: str, model: Model | None, variables: dict[str, Any], attributes: dict[str, Any]
) -> "xr.Dataset":
    """Builds a Dataset with the provenance and model attributes that every result has."""
    import xarray as xr

    attributes = _provenance(kind) | (attributes_of(model) if model else {}) | attributes
    result = xr.Dataset(variables, attrs=attributes)
    if any(name in attributes or name in result.coords for name in VARIANT_ATTRIBUTES):
        result.attrs["format"] = FORMAT_OF_VARIANTS
    if "network_digest" in attributes:
        result = result.set_coords([name for name in variables if OF_A_GRAPH.fullmatch(name)])
        result.attrs["format"] = FORMAT_OF_NETWORKS
    if attributes["format"] == FORMAT_OF_RULES or (model and model.rule != "sde"):
        result.attrs["format"] = FORMAT_OF_RULES
    for name in _LONG_NAMES.keys() & variables:
        result.variables[name].attrs["long_name"] = _LONG_NAMES[name]
    add_checksums(result)
    return result


class ResultContents(NamedTuple):
    """A result before it becomes a Dataset, which ensembles use to avoid xarray's overhead."""

    kind: str
    model: Model | None
    variables: dict[str, Any]
    attributes: dict[str, Any]
    store: Path | None = None  # if the result has been written there, and is to be read from it

    def dataset(self) -> "xr.Dataset":
        if self.store:
            return load(self.store)
        return mark_noise(make_result(self.kind, self.model, self.variables, self.attributes))


def returning_dataset(
    function: Callable[_Arguments, ResultContents], name: str
) -> Callable[_Arguments, "xr.Dataset"]:
    """Makes the public function of that name, with the same arguments and docstring."""

    @functools.wraps(function)
    def public(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> "xr.Dataset":
        return function(*arguments, **keywords).dataset()

    # Python's own errors about arguments give the inner function's qualified name.
    public.__name__ = public.__qualname__ = function.__qualname__ = name
    return documented(public)


def positions_variable(
    dims: tuple[str, ...], points: FloatArray, model: Model
) -> tuple[Any, FloatArray]:
    """The dimensions and values of positions, which have an `axis` only above one dimension."""
    return (
        (dims, points.reshape(points.shape[: len(dims)]))
        if model.dim == 1
        else ((*dims, "axis"), points)
    )


def _check_dataset(result: object) -> "xr.Dataset":
    import xarray as xr

    if not isinstance(result, xr.Dataset):
        raise TypeError(f"result must be an xarray Dataset, got {reprlib.repr(result)}")
    return result


def check_result(result: object) -> "xr.Dataset":
    result = _check_dataset(result)
    if not {"kind", "format"} <= result.attrs.keys():
        raise ValueError("result lacks the attributes `kind` and `format` of an hkfast result")
    return result


def check_kind(result: object, kind: str) -> "xr.Dataset":
    result = check_result(result)
    if result.attrs["kind"] != kind:
        raise ValueError(f"this needs a result of kind {kind!r}, got {result.attrs['kind']!r}")
    return result


def settings_of(result: "xr.Dataset") -> dict[Any, Any]:
    """The attributes, and the labels of a run that was selected from several."""
    return result.attrs | {k: v.item() for k, v in result.coords.items() if v.ndim == 0}


def made_before(result: "xr.Dataset", version: tuple[int, int]) -> bool:
    """Whether the result was made by a release older than that major and minor version."""
    return tuple(map(int, result.attrs["version"].split(".")[:2])) < version


def stored_model(result: "xr.Dataset") -> Model:
    known = settings_of(result)
    varied = [name for name in known.get("swept_variants", "").split() if name not in known]
    varied += [name for name in BASIC_FIELDS if name in result.coords and result[name].ndim]
    if varied:
        raise ValueError(f"result has no single {varied[0]}; choose one with isel or sel")
    return model_from(known)


@documented
def model_of(result: "xr.Dataset") -> Model:
    """Get the model with which a result was made.

    Parameters
    ----------
    result : xarray.Dataset
        A result of hkfast. From an ensemble or a sweep, first select one parameter point.

    Returns
    -------
    Model
        The model, with its kernel, radicals and update rule. Heterogeneous radii, a network and a
        schedule are not part of a model, but are variables of the result.

    See Also
    --------
    load : Reads a saved result.

    Examples
    --------
    >>> hk.save(hk.simulate(hk.Model(R=0.1, sigma=0.02), t=1, n=10), "run.nc")
    >>> hk.model_of(hk.load("run.nc")) == hk.Model(R=0.1, sigma=0.02)
    True
    """
    model = stored_model(check_result(result))
    is_labelled = not result.coords.keys().isdisjoint(vars(model))
    if not is_labelled and is_from_several_runs(result):
        warn(
            "the attributes of this result may be another run's, since xarray.concat keeps only "
            "the first run's. If the runs had different models, use the original result",
            InputWarning,
        )
    return model


@documented
def save(result: "xr.Dataset", path: PathLike) -> None:
    """Write a result to a NetCDF file.

    If writing fails, any file that was already at `path` is left as it was.

    Parameters
    ----------
    result : xarray.Dataset
        A result of hkfast, or any other Dataset.
    path : str or path
        The name of the file, which usually ends in ".nc".

    See Also
    --------
    load : Reads it back.

    Examples
    --------
    >>> hk.save(hk.simulate(hk.Model(R=0.1), t=1, n=10), "run.nc")
    """
    stored, path = _check_dataset(result).copy(), check_path("path", path)
    check_result_path(path)
    if not {"kind", "format"} <= stored.attrs.keys():  # many of xarray's operations drop them
        stored.attrs = _provenance("data") | stored.attrs
    if isinstance(seed := stored.attrs.get("seed"), int) and seed >= 2**63:
        stored.attrs["seed"] = str(seed)  # NetCDF's integers stop at 64 bits
    write_dataset(stored, path)


@documented
def load(path: PathLike) -> "xr.Dataset":
    """Read a saved result into memory, or open a store.

    Files from every earlier release can be read. A damaged file is refused, and a file of
    unfinished work gives a `ResultWarning`.

    Parameters
    ----------
    path : str or path
        The name of the file, or of a folder that `simulate` wrote as its `store`.

    Returns
    -------
    xarray.Dataset
        The result, as it was saved. A store's large records are read only when they are used.

    See Also
    --------
    save : Writes such a file.

    Examples
    --------
    >>> hk.save(hk.simulate(hk.Model(R=0.1), t=1, n=10), "run.nc")
    >>> hk.load("run.nc").attrs["n"]
    10
    """
    result = read_result(check_path("path", path))
    if not result.attrs.get("complete", 1):
        warn(
            f"{path} holds an incomplete {result.attrs['kind']}; repeat the run to finish it",
            ResultWarning,
        )
    return mark_noise(result)


def read_result(path: Path) -> "xr.Dataset":
    if is_store(path):
        from hkfast.io.store.reading import read_store

        result = read_store(path)
    elif path.is_dir():
        raise ValueError(f"{path} is a folder, but not the `store` of a simulation")
    else:
        result = read_dataset(path)
    attributes = result.attrs
    for name, value in attributes.items():
        attributes[name] = value.item() if isinstance(value, np.generic) else value
    if "kind" not in attributes or not isinstance(attributes.get("format"), int):
        raise ValueError(f"{path} is NetCDF, but not an hkfast result")
    if attributes["format"] > FORMAT:
        raise ValueError(
            f"{path} has format {attributes['format']}, newer than the {FORMAT} that hkfast "
            f"{hkfast.__version__} reads; upgrade hkfast"
        )
    if str(attributes.get("seed")).isdecimal():
        attributes["seed"] = int(attributes["seed"])
    return result
