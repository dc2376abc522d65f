"""Converts a column's cells to numbers, by the same rules for every file format."""

import itertools
import math
import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hkfast.io.opinions.codebook import (
    NO_RANGE,
    NO_STORED_VALUE,
    Codebook,
    Scale,
    cell_key,
    is_error,
    is_missing,
    is_number,
    to_number,
)
from hkfast.io.opinions.columns import Column
from hkfast.support.checks import FloatArray

_MAYBE_THOUSANDS = re.compile(r"[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_HOW_TO_DROP = "leave out such rows with missing='drop' (--missing drop)"


class ColumnParser:
    """Converts one column to numbers, a block of rows at a time. Missing answers become NaN.

    `noun` is "opinion" or "weight", for messages. `scale` can settle whether 1.250 means 1250.
    """

    def __init__(
        self, noun: str, column: Column, codebook: Codebook, decimal: str | None, scale: Scale
    ) -> None:
        self.column, self.codebook, self.decimal, self.scale = column, codebook, decimal, scale
        self.may_be_in_header = True  # until the first answer
        self.labels: dict[Any, str] = {}  # the value labels of a Stata or SPSS variable
        self._noun = noun
        self._ambiguity: str | None = None  # why the mark may be one that groups thousands
        self.missing_markers = {"", "NA", "NaN", "nan", "."} if codebook.drops_missing else set()
        self._values: list[FloatArray] = []
        self._rows: list[Sequence[int]] = []

    def known_decimal_mark(self) -> str | None:
        """With it, pandas can parse the numbers directly. None while cells must be seen as text."""
        return None if self._ambiguity or self.codebook.ranks else self.decimal

    def add(self, cells: "pd.Series[Any]", rows: Sequence[int]) -> None:
        if cells.dtype.kind in "fiu" and not self.codebook.ranks:
            values, self.may_be_in_header = self._from_numbers(cells, rows), False
        else:
            values = self._from_text(cells, rows)
        self._values.append(values)
        self._rows.append(rows)

    def values(self) -> FloatArray:
        if self._ambiguity:
            raise ValueError(self._ambiguity)
        if not any(map(len, self._values)):
            raise ValueError("it has no rows below its header; check the file and --skip")
        return np.concatenate(self._values)

    def row(self, index: int) -> int:
        """The number in the file of the row that gave `values()[index]`."""
        return next(itertools.islice(itertools.chain(*self._rows), index, None))

    def _from_numbers(self, cells: "pd.Series[Any]", rows: Sequence[int]) -> FloatArray:
        precision = np.float32 if cells.dtype == np.float32 else np.float64
        codes = [code for code in self.codebook.codes if isinstance(code, float)]
        with np.errstate(over="ignore", invalid="ignore"):
            values: FloatArray = cells.to_numpy(np.float64, na_value=np.nan)
            if not self.codebook.drops_missing and np.isnan(values).any():
                row = rows[int(np.isnan(values).argmax())]
                raise ValueError(f"row {row}: nan marks a missing {self._noun}; {_HOW_TO_DROP}")
            if codes:  # in the column's own precision, or 99.9 would not match a 32-bit float
                values = np.where(np.isin(values, np.array(codes, precision)), np.nan, values)
        if precision is np.float32 and self.scale.excludes(values).any():
            # As a 32-bit float, 0.3 exceeds 0.3, so recover the decimals that were entered.
            return values.astype(precision).astype(str).astype(np.float64)
        return values

    def _from_text(self, cells: "pd.Series[Any]", rows: Sequence[int]) -> FloatArray:
        which, distinct = pd.factorize(cells, use_na_sentinel=False)
        texts = np.where(distinct.isna(), "", distinct.astype(object))

        def first_row(kind: int) -> int:
            return rows[int(np.argmax(which == kind))]

        values = [self._value(str(t).strip(), partial(first_row, k)) for k, t in enumerate(texts)]
        return np.array(values, np.float64).take(which)

    def _value(self, cell: str, row: Callable[[], int]) -> float:
        book = self.codebook
        if book.is_label(cell):
            self.may_be_in_header = False
            return book.ranks[cell_key(cell)]
        if book.is_code(cell) or (book.drops_missing and is_missing(cell)):
            self.missing_markers.add(cell)
            return math.nan
        if is_number(cell) and not book.ranks:
            if "." in cell or "," in cell:
                self._check_decimal_mark(cell, row)
            self.may_be_in_header = False
            return to_number(cell)

        if cell.startswith(NO_STORED_VALUE):
            raise ValueError(
                f"row {row()}: the formula in cell {cell[len(NO_STORED_VALUE) : -1]} has no stored "
                "value; recalculate the workbook in a spreadsheet program, and save it"
            )
        kind = "among the levels" if book.ranks else "a number"
        fault = f"{cell[:60]!r} is not {kind}" if cell else f"the {self._noun} is missing"
        if is_error(cell):
            fault, remedy = f"{cell!r} is an error cell", f"correct it, or {_HOW_TO_DROP}"
        elif is_missing(cell):
            remedy = _HOW_TO_DROP
        elif self._noun == "weight":
            remedy = "correct the cell"
        else:
            remedy = "correct the cell, or list it in --missing (no answer) or --levels (a label)"
            if self.may_be_in_header:
                remedy += f". If the row is part of the header, say --skip {row()}"
        raise ValueError(f"row {row()}: {fault}; {remedy}")

    def _check_decimal_mark(self, cell: str, row: Callable[[], int]) -> None:
        """Requires one decimal mark throughout, and notes if it could be a thousands separator."""
        may_group = _MAYBE_THOUSANDS.fullmatch(cell)
        if self.decimal is None:
            self.decimal = "," if "," in cell else "."
            grouped = cell.replace(self.decimal, "")
            largest = 0 if self.scale == NO_RANGE else max(map(abs, self.scale))
            if may_group and abs(to_number(grouped)) <= largest:
                self._ambiguity = (
                    f"row {row()}: {cell!r} may be a decimal or {grouped}; say --decimal "
                    f"{self.decimal!r} if it is a decimal, or else remove the thousands separators"
                )
        elif self.decimal not in cell:
            raise ValueError(
                f"row {row()}: {cell!r} does not use the decimal mark {self.decimal!r}; "
                "write every number one way, with no thousands separator"
            )
        elif not may_group:
            self._ambiguity = None
