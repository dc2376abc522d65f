"""Radicals, also called zealots or stubborn agents: opinions that attract others but never move."""

import json
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hkfast.support.checks import FloatArray, abbreviate, finite_array
from hkfast.support.docstrings import documented

_MAX_MASS = 1e6


@documented
class Radicals:
    """Fixed opinions that attract the agents, also called zealots or stubborn agents.

    A radical of mass m attracts as strongly as m N agents would. It is not counted in Q or in the
    density.

    Parameters
    ----------
    at : array_like
        The opinions of one radical or of k. The shape is () or (k,) in one dimension, and (dim,) or
        (k, dim) otherwise.
    mass : float or array_like
        The mass of each radical, or one total that they share equally. The agents' total mass is 1.

    See Also
    --------
    Model : Takes these as its `radicals`.

    Examples
    --------
    >>> model = hk.Model(R=0.2, radicals=hk.Radicals(0.8, mass=0.1))
    >>> hk.drift(model, [0.7]).round(6)
    array([0.01])
    """

    def __init__(self, at: ArrayLike, mass: ArrayLike) -> None:
        self._at, self._mass = np.atleast_1d(finite_array("at", at)), finite_array("mass", mass)
        if self._at.ndim > 2:
            raise ValueError(f"at must be a list of opinions, got shape {self._at.shape}")
        if self._mass.size > 1 and self._mass.shape != self._at.shape[:1]:
            raise ValueError(
                f"mass must be a total, or one for each of the {len(self._at)} radicals; got shape "
                f"{self._mass.shape}"
            )
        if self._mass.min() < 0 or self._mass.sum() > _MAX_MASS:
            raise ValueError(f"mass must be from 0 to {_MAX_MASS:g}, got {abbreviate(self._mass)}")
        self._at.flags.writeable = self._mass.flags.writeable = False

    @property
    def at(self) -> FloatArray:
        """The radicals' opinions."""
        return self._at

    @property
    def mass(self) -> FloatArray:
        """The mass of each radical."""
        count = len(self._at)
        return np.full(count, self._mass.item() / count) if self._mass.size == 1 else self._mass

    def _key(self) -> tuple[Any, ...]:
        return tuple(self._at.ravel().tolist()), tuple(self.mass.tolist())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Radicals) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[Any, ...]:
        return Radicals, (self._at, self._mass)

    def __str__(self) -> str:
        at = self._at[0] if len(self._at) == 1 else self._at
        return f"{abbreviate(self._mass.squeeze())} at {abbreviate(at)}"

    def __repr__(self) -> str:
        return f"Radicals({abbreviate(self._at)}, {abbreviate(self._mass)})"

    # The remaining members are internal to hkfast.

    def in_dimensions(self, dim: int) -> "Radicals":
        """The same radicals, with `at` in the shape that positions have in that dimension."""
        shape = self._at.shape
        if dim > 1 and shape == (dim,) and self._mass.size == 1:
            return Radicals(self._at[None], self._mass)
        if dim == 1 and shape[1:] == (1,):
            return Radicals(self._at[:, 0], self._mass)
        if shape[1:] != ((dim,) if dim > 1 else ()):
            raise ValueError(
                f"radicals must hold {dim} opinions each when dim = {dim}; got {self!r}"
            )
        return self

    @property
    def points(self) -> FloatArray:
        """The opinions, always with shape (radicals, dim)."""
        return self._at.reshape(len(self._at), -1)

    def to_text(self) -> str:
        return json.dumps({"at": self._at.tolist(), "mass": self._mass.tolist()})

    @classmethod
    def from_text(cls, text: str, label: str) -> Self:
        return cls(**json.loads(text))
