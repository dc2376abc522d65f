"""Moments over an ensemble's replicas and records."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hkfast.io.results import check_result, make_result
from hkfast.support.checks import FloatArray, check_choice, check_real
from hkfast.support.feedback import warn

if TYPE_CHECKING:
    import xarray as xr


def statistics(
    result: "xr.Dataset", name: str = "Q", *, after: float | None = None
) -> "xr.Dataset":
    """The moments of one variable, over every replica and every record from time `after` on.

    The default is the last half of each run. Errors come from leaving out one replica at a time,
    since the records of a run are correlated; one replica gives none.

    Returns
    -------
    A Dataset over the swept dimensions of `mean`, `variance`, `susceptibility` (n times the
    variance, where n is a dimension or the same for all) and `binder` (1 - <v^4> / 3 <v^2>^2),
    each with its standard `_error`. They are NaN where a run stopped early, or never met its
    condition.
    """
    import xarray as xr

    if check_result(result).attrs["kind"] == "sweep":
        raise ValueError("a sweep keeps only each run's mean Q, and no variance; use `ensemble`")
    values = result[check_choice("name", name, list(map(str, result.data_vars)))].astype(float)
    counted = xr.ones_like(values, bool) & (result.get("done", 1) == 1)
    if "time" in values.dims:
        values, counted, after = _window(result, values, counted, after)
    elif after is not None:
        raise ValueError(f"after is for a series over time, and {name} is none")
    missing = [dim for dim in ("replica", "time") if dim not in values.dims]
    values, counted = (
        array.drop_vars(missing, errors="ignore").expand_dims(missing)
        for array in (values, counted)
    )
    values = values.transpose(..., "replica", "time")
    with np.errstate(all="ignore"):
        found = _jackknife(values.to_numpy(), counted.transpose(*values.dims).to_numpy())
    if "done" in result and (undone := int((result["done"] == 0).sum())):
        warn(f"{undone} runs failed or are not done, and are left out; that may bias {name}")
    if np.isnan(found["mean"]).any():
        warn(
            f"statistics of {name} are NaN where runs stopped early, never met `until`, or lack it"
        )

    frame = values.isel(replica=0, time=0, drop=True)
    arrays = {key: frame.copy(data=array).drop_attrs() for key, array in found.items()}
    if (n := result["n"] if "n" in result.coords else result.attrs.get("n")) is not None:
        arrays |= {f"susceptibility{end}": n * arrays[f"variance{end}"] for end in ("", "_error")}
    own = ("kind", "format", "version", "arguments", "code", "layout")
    attributes = {key: value for key, value in result.attrs.items() if key not in own}
    attributes |= {"variable": name} | ({} if after is None else {"after": after})
    return make_result("statistics", None, arrays, attributes)


def _window(result: "xr.Dataset", values: Any, counted: Any, after: float | None) -> Any:
    # Cells that record at other times leave gaps in all of this one's replicas.
    recorded = values.notnull().any("replica") if "replica" in values.dims else values.notnull()
    end = values["time"].where(recorded).max("time")
    if after is not None and (after := check_real("after", after)) > values["time"].max():
        raise ValueError(f"after = {after:g} is beyond the last record")
    counted = counted & recorded & (values["time"] >= (end / 2 if after is None else after))
    if "stop_time" in result:  # those that are left would not be a fair sample
        values = values.where(result["stop_time"].isnull())
    return values, counted, after


def _jackknife(values: FloatArray, counted: Any) -> dict[str, FloatArray]:
    """Over the last two axes: replicas, and records."""
    weights = counted.sum(axis=-1)
    # A power of two, so that fourth powers neither overflow nor vanish.
    largest = np.abs(np.where(counted, values, 0)).max((-2, -1), keepdims=True)
    values = values / (scale := np.ldexp(1.0, np.frexp(largest)[1]))
    units = {"mean": scale[..., 0, 0], "variance": scale[..., 0, 0] ** 2, "binder": 1}
    # Sums about the mean keep their digits when the variance is tiny, as it is for a huge crowd.
    centre = (np.where(counted, values, 0).sum((-2, -1)) / weights.sum(-1))[..., None]
    offsets = np.where(counted, values - centre[..., None], 0)
    sums = np.stack([weights, *((offsets**power).sum(axis=-1) for power in range(1, 5))])

    def moments(sums: FloatArray) -> dict[str, FloatArray]:
        m1, m2, m3, m4 = sums[1:] / sums[0]
        square = centre**2 + 2 * centre * m1 + m2
        # <v^4> - <v^2>^2, with the large terms cancelled by hand.
        spread = 4 * centre**2 * (m2 - m1**2) + 4 * centre * (m3 - m1 * m2) + m4 - m2**2
        return {"mean": m1, "variance": m2 - m1**2, "binder": -spread / square**2 / 3}

    total = sums.sum(axis=-1, keepdims=True)
    present = weights > 0
    count, found, without_one = present.sum(axis=-1), {}, moments(total - sums)
    bases = {"mean": centre, "variance": 0, "binder": 2 / 3}
    for name, estimate in moments(total).items():
        others = np.where(present, without_one[name], 0)
        squares = np.where(
            present, (others - others.sum(-1, keepdims=True) / count[..., None]) ** 2, 0
        )
        found[name] = units[name] * (bases[name] + estimate)[..., 0]
        found[f"{name}_error"] = units[name] * np.where(
            count > 1, np.sqrt(squares.sum(-1) * (count - 1) / count), np.nan
        )
    return found
