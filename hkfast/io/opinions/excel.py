"""A workbook's sheet as CSV, since it has titles and headers just as a text table has."""

import csv
import io
import zipfile
from typing import Literal

import pandas as pd

from hkfast.io.opinions.binary_tables import library_errors
from hkfast.io.opinions.codebook import normalize
from hkfast.io.opinions.columns import Column, list_names, position
from hkfast.support.machine import require_memory

_MEMORY_PER_CELL = 100
_MEMORY_PER_BYTE_OF_XML = 10


def sheet_as_csv(data: bytes, sheet: str | int | None, column: Column) -> bytes:
    """One line a row, so that messages give the sheet's own row numbers."""
    is_xlsx = data.startswith(b"PK")
    engine: Literal["openpyxl", "calamine"] = "openpyxl" if is_xlsx else "calamine"
    library = "openpyxl" if is_xlsx else "python_calamine"
    if is_xlsx:
        size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        require_memory(_MEMORY_PER_BYTE_OF_XML * size, "its sheets", "save one as CSV")
    with library_errors("Excel", library):
        book = pd.ExcelFile(io.BytesIO(data), engine=engine)
    with book:
        names = list(map(str, book.sheet_names))
        names = names if sheet is None else [_find_sheet(names, sheet)]
        if is_xlsx:  # whose sheets may span 10^10 cells, and pandas fills in the empty ones
            pages = [book.book[name] for name in names]
            cells = sum((page.max_row or 1) * (page.max_column or 1) for page in pages)
            require_memory(_MEMORY_PER_CELL * cells, "its cells", "delete any far from the table")
        with library_errors("Excel", library):
            sheets = pd.read_excel(book, names, header=None, dtype=object, na_filter=False)

    filled = [name for name in names if not sheets[name].empty]
    if len(filled) > 1 and isinstance(column, str) and not column.isdecimal():
        filled = [name for name in filled if _mentions(sheets[name], column)] or filled
    if len(filled) > 1:
        raise ValueError(f"it has the sheets {list_names(filled)}; choose one with --sheet")
    text = io.StringIO()
    writer = csv.writer(text)
    for row in sheets[filled[0]].to_numpy() if filled else []:
        line = [" ".join(str(cell).split()) for cell in row]
        writer.writerow(line if any(line) else [])
    return text.getvalue().encode()


def _mentions(cells: pd.DataFrame, name: str) -> bool:
    return normalize(name) in {normalize(str(cell)) for cell in set(cells.to_numpy().flat)}


def _find_sheet(names: list[str], sheet: str | int) -> str:
    for name in names:
        if isinstance(sheet, str) and normalize(name) == normalize(sheet):
            return name
    if (index := position(sheet, len(names))) is None:
        raise ValueError(f"it has no sheet {sheet!r}, only {list_names(names)}")
    return names[index]
