"""The order parameter of a crowd with no order, to read a measured one against."""

from typing import TYPE_CHECKING

from hkfast.io.results import model_of
from hkfast.model import Model, formulas

if TYPE_CHECKING:
    import xarray as xr


def uniform_order_parameter(model: Model, n: float) -> float:
    """The mean Q of n agents spread at random over the box of side L."""
    return 1 / n + (1 - 1 / n) * formulas.chance_of_neighbours(model)


def uniform_reference(result: "xr.Dataset") -> float | None:
    """That value for a run. An open domain has a box only if the run was started in it."""
    model = model_of(result)
    if model.boundary == "open" and result.attrs.get("start") != "uniform":
        return None
    return uniform_order_parameter(model, result.attrs.get("n", float("inf")))
