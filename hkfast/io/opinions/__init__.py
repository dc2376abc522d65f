"""Opinions from a user's file.

`read` is the way in. `containers` finds what kind of file it is, and has `delimited` or `typed`
pour the wanted columns into `answers`, which turns cells into numbers.
"""

from hkfast.io.opinions.read import read_opinions

__all__ = ["read_opinions"]
