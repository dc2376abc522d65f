"""`read_opinions`: checks its arguments, then rescales, filters and resamples what was read."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hkfast.io.opinions.binary_tables import read_frame
from hkfast.io.opinions.codebook import (
    Codebook,
    Scale,
    check_range,
    check_scales,
    warn_of_labelled_codes,
)
from hkfast.io.opinions.column_parser import ColumnParser
from hkfast.io.opinions.columns import Column
from hkfast.io.opinions.formats import read_file
from hkfast.io.opinions.rows import DELIMITERS
from hkfast.support import checks
from hkfast.support.checks import FloatArray, PathLike
from hkfast.support.docstrings import documented
from hkfast.support.warnings import InputWarning, warn


@documented
def read_opinions(
    path: "PathLike | pd.DataFrame | pd.Series[Any]",
    column: str | int | Sequence[str | int] | None = None,
    *,
    scale: tuple[float, float] | Sequence[tuple[float, float]] | None = None,
    L: float | None = 1.0,
    delimiter: str | None = None,
    decimal: str | None = None,
    missing: str | Sequence[str | float] | None = None,
    levels: Sequence[str | float] | None = None,
    weights: str | int | None = None,
    skip: int | None = None,
    sheet: str | int | None = None,
) -> FloatArray:
    """Read the agents' opinions from a table, with one agent in each row.

    The table may be a pandas object, or a file of text, .npy, Excel, Stata, SPSS or Parquet. A
    file's format, compression, encoding, delimiter, decimal mark, title and header are detected. If
    it could be read in two ways, there is a warning or an error that says which argument settles
    the matter. A cell that is not a valid opinion raises an error that names its row.

    Parameters
    ----------
    path : str, path, pandas.DataFrame or pandas.Series
        The file to read, or the table itself. Excel and Parquet need the ``formats`` extra.
    column : str, int or list, optional
        The column's name, in any case, or its number counting from 1. It is needed if several
        columns hold numbers. Give a list for several opinions per agent. If a DataFrame has that
        integer as a column's label, it means that column.
    scale : tuple of float, or list of tuples, optional
        The two ends of the file's own scale, such as (1, 7), which are mapped to 0 and L. Give a
        list if the columns have different scales.
    L : float or None, default 1
        The opinions must lie in [0, L]. None accepts any value, for an open domain.
    delimiter : {",", ";", "|", "tab", "space"}, optional
        The delimiter of a text file, if it is ambiguous.
    decimal : {".", ","}, optional
        The decimal mark, if it is ambiguous.
    missing : "drop" or list, optional
        "drop" leaves out the rows whose answer is blank, NA, NaN or ".", and warns of how many
        there were. A list of codes, such as [98, 99, "Don't know"], leaves out those rows too.
    levels : list, optional
        The labels of the possible answers, lowest first. They are spread evenly over [0, L].
    weights : str or int, optional
        A column of survey weights. Rows are repeated or left out in proportion to their weights, by
        systematic resampling. That keeps their number, and involves no randomness.
    skip : int, optional
        The number of lines at the top that hold no agents, including any header.
    sheet : str or int, optional
        The sheet of a workbook, by name or by number counting from 1.

    Returns
    -------
    numpy.ndarray
        The opinions, with shape (n,) for one column and (n, dim) for several.

    See Also
    --------
    simulate : Takes these as its `x0`.

    Examples
    --------
    >>> import pandas as pd
    >>> hk.read_opinions(pd.Series([1, 4, 7]), scale=(1, 7))
    array([0. , 0.5, 1. ])

    >>> from pathlib import Path
    >>> _ = Path("survey.csv").write_text("name,answer\\nA,1\\nB,4\\nC,7\\n")
    >>> hk.read_opinions("survey.csv", "answer", scale=(1, 7))
    array([0. , 0.5, 1. ])
    """
    is_frame = isinstance(path, pd.DataFrame | pd.Series)
    source = f"the {type(path).__name__}" if is_frame else checks.check_path("path", path)
    for name, value in {"delimiter": delimiter, "skip": skip, "sheet": sheet}.items():
        if is_frame and value is not None:
            raise ValueError(f"{name} is for reading a file; leave it out for {source}")
    first = 0 if is_frame else 1  # pandas labels columns from 0
    listed = checks.as_list(checks.unwrap_scalar(column))
    columns = [_check_name_or_number("column", one, first) for one in listed or [None]]
    if delimiter is not None:
        delimiter = DELIMITERS[checks.check_choice("delimiter", delimiter, DELIMITERS)]
    if decimal is not None:
        checks.check_choice("decimal", decimal, (".", ","))
    skip = None if skip is None else checks.check_count("skip", skip, at_least=0)
    sheet = _check_name_or_number("sheet", sheet)
    L = None if L is None else checks.check_positive("L", L)
    codebook = Codebook.checked(levels, missing)
    scales = check_scales(scale, len(codebook.ranks), L, len(columns))
    mapped = scale is not None or levels is not None

    parsers = [
        ColumnParser("opinion", one, codebook, decimal, ends)
        for one, ends in zip(columns, scales, strict=True)
    ]
    if weights is not None:
        # A code such as 99 is a valid weight.
        without_codes = Codebook(drops_missing=codebook.drops_missing)
        weights = _check_name_or_number("weights", weights, first)
        parsers.append(ColumnParser("weight", weights, without_codes, decimal, Scale(0, math.inf)))

    try:
        if isinstance(path, pd.DataFrame | pd.Series):
            read_frame(path, parsers)
        else:
            read_file(Path(source), parsers, delimiter, skip, sheet)
        found = [parser.values() for parser in parsers]
        for parser, values, ends in zip(parsers, found, scales, strict=False):
            check_range(values, ends, parser.row, given=mapped)
            warn_of_labelled_codes(values, ends, parser.labels)
            if mapped and L is not None:
                values -= ends.low
                values /= ends.high - ends.low
                values *= L
        if weights is not None:
            _check_weights(found[-1], parsers[-1].row)
        if codebook.drops_missing:
            found = _without_missing(found)
        opinions = found[0] if len(columns) == 1 else np.column_stack(found[: len(columns)])
        return opinions if weights is None else _resample(opinions, found[-1])
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None


def _check_name_or_number(name: str, value: object, first: int = 1) -> Column:
    if isinstance(value, str | None):
        return value
    return checks.check_count(name, value, at_least=first)


def _without_missing(columns: list[FloatArray]) -> list[FloatArray]:
    absent = np.logical_or.reduce([np.isnan(values) for values in columns])
    count = np.count_nonzero(absent)
    if count == len(absent):
        raise ValueError(f"all {count:,} rows have a missing answer; check --column and --missing")
    if count:
        warn(f"left out {count:,} of {len(absent):,} rows for a missing answer", InputWarning)
    return [values[~absent] for values in columns]


def _check_weights(weights: FloatArray, row_of: Callable[[int], int]) -> None:
    if len(bad := np.flatnonzero((weights < 0) | np.isinf(weights))):
        raise ValueError(
            f"row {row_of(bad[0])}: the weight {weights[bad[0]]:g} is negative or infinite; "
            "correct the cell, or leave it blank if it is missing"
        )


def _resample(opinions: FloatArray, weights: FloatArray) -> FloatArray:
    """Systematic resampling of the rows, with its points at the middles of n equal steps.

    The steps run along the sorted opinions, so a pattern in the file's order cannot bias them.
    """
    if not weights.any():
        raise ValueError("its weights are all zero; give --weights another column")
    n = len(weights)
    order = np.lexsort(opinions.reshape(n, -1).T[::-1])
    reached = np.cumsum(weights[order] / weights.max())
    points_passed = np.floor(reached / reached[-1] * n + 0.5).astype(np.intp)
    copies = np.empty(n, np.intp)
    copies[order] = np.diff(points_passed, prepend=0)
    return np.repeat(opinions, copies, axis=0)
