"""The order parameter of uniformly random agents, as a baseline for measured values."""

from typing import TYPE_CHECKING

from hkfast.io.results import stored_model
from hkfast.model import Model, formulas

if TYPE_CHECKING:
    import xarray as xr


def uniform_order_parameter(model: Model, n: float) -> float:
    """The mean Q of n agents spread at random over the box of side L."""
    return 1 / n + (1 - 1 / n) * formulas.neighbour_probability(model)


def uniform_reference(result: "xr.Dataset") -> float | None:
    """The baseline for a run. On an open domain it exists only if the run began uniform."""
    model = stored_model(result)
    if model.boundary == "open" and result.attrs.get("start") != "uniform":
        return None
    return uniform_order_parameter(model, result.attrs.get("n", float("inf")))
