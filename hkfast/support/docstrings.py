"""The descriptions of parameters that several public functions share."""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

_Public = TypeVar("_Public", bound=Callable[..., Any])

_TEXT = """
model : Model
    The parameters of the model.
x : array_like
    The agents' opinions, with shape (n,) in one dimension and (n, dim) otherwise.
n : int, optional
    The number of agents. Without another initial condition, their opinions are drawn uniformly
    from [0, L].
x0 : array_like or float, optional
    The initial opinions, with shape (n,) in one dimension and (n, dim) otherwise. A single number
    puts all `n` agents at that opinion. The array is not modified.
rule : {"sde", "synchronous", "asynchronous", "deffuant"}, default "sde"
    How opinions change. "sde" is the stochastic differential equation. The others are in discrete
    time, where a step is one unit of time, or N updates. In the Hegselmann-Krause rules an agent
    moves to the mean of its neighbours, either together with all the others ("synchronous") or
    alone ("asynchronous"). In "deffuant", two random agents meet. Sigma is then the size of a
    normal kick after each step.
mu : float, optional
    For "deffuant", the fraction of their difference by which two agents move. The default is 0.5.
jump_probability : float, default 0
    For a discrete-time rule, the chance that an update is a random jump instead.
jump_size : float, optional
    The longest jump along each axis. By default a jump goes anywhere in [0, L].
dt : float, optional
    The time step of the SDE, which must be at most 1. The default is 0.05. To check a result, halve
    it. A discrete-time rule takes none.
seed : int, optional
    A non-negative integer that fixes all the random numbers. By default a new one is drawn, and
    stored in the result.
scheme : {"euler", "heun", "leimkuhler-matthews"}, optional
    The time-stepping scheme of the SDE. The default, "euler", is Euler-Maruyama. "heun" is of
    second order: a step costs twice as much, but can be about ten times as long.
    "leimkuhler-matthews" costs the same as "euler", and is the most accurate for long-run averages.
threads : int, optional
    The most threads to use. The default is the number of usable cores. It never changes the result.
resolution : int, optional
    For the mesh, the number of grid cells across R. The default is 256 in one dimension, 16 to 40
    in two, and 8 in three.
radii : array_like or Uniform, optional
    Heterogeneous confidence radii: one for each agent, or a `Uniform` from which to draw them.
    The mesh and the lattice refuse them. Q is still measured with the model's R.
network : Network, graph or callable, optional
    Who listens to whom: a `Network`, anything that it accepts, or a function of the seed that
    returns one. It supplies `n`, and needs the exact method. `x0` and `radii` may then be dicts or
    pandas Series, which are matched to the nodes by label. An array must be in the order of the
    network's `nodes`.
progress : bool, optional
    Whether to show a progress bar. By default, long runs show one in a terminal or a notebook.
replicas : int, default 1
    The number of independent runs at each parameter point.
workers : int, optional
    The number of runs to make at once on this machine. The default is the number of usable cores.
    It never changes the result.
client : dask.distributed.Client, optional
    Makes the runs on this client's cluster instead of on this machine.
out : str or path, optional
    A NetCDF file in which the runs are stored as they finish. Repeat the call to resume from it.
rho : array_like
    The density on an even grid, with the same number of points along each of the `dim` axes. The
    points are at j L / m on a periodic domain, and at the cell centres between walls. It is
    rescaled to have mass 1.
ax : matplotlib.axes.Axes, optional
    The axes to draw on. By default a new figure is created.
"""

_PARAMETERS = {
    entry.partition(" ")[0]: entry.rstrip() for entry in re.split(r"\n(?=\w)", _TEXT.strip())
}
_PLACEHOLDER = re.compile(r"^( *)<shared: (.*)>$", re.MULTILINE)


def _expand(match: re.Match[str]) -> str:
    entries = [_PARAMETERS[name] for name in match[2].split(", ")]
    return textwrap.indent("\n".join(entries), match[1])


def documented(public: _Public) -> _Public:
    """Prepares a public function or class for `help`.

    A line `<shared: n, dt>` in the docstring is replaced by those parameters' descriptions. The
    annotations are left out of the signature that is shown, since NumPy's expand to many lines.
    """
    if public.__doc__:
        public.__doc__ = _PLACEHOLDER.sub(_expand, public.__doc__)
    function = vars(public)["__init__"] if isinstance(public, type) else public
    parameters = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters]
    vars(function)["__signature__"] = inspect.Signature(bare)
    return public
