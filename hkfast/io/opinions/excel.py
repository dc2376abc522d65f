"""Converts a workbook's sheet to CSV, since it has titles and headers just as a text table has.

calamine reads an error cell, or a formula with no stored value, as an empty cell. In .xlsx these
are first replaced by text. In .xls they cannot be, so an empty row gives a warning.
"""

import csv
import io
import itertools
import re
import zipfile
from xml.etree import ElementTree

from hkfast.io.opinions.binary_tables import library_errors
from hkfast.io.opinions.child_process import call_in_child, read_sheets
from hkfast.io.opinions.codebook import NO_STORED_VALUE, normalize
from hkfast.io.opinions.column_parser import ColumnParser
from hkfast.io.opinions.columns import Column, list_names, position
from hkfast.support import machine
from hkfast.support.feedback import warn

_FORMULA = re.compile(rb"f(?<=[<:]f)[\s/>]")
_ERROR_TYPE = re.compile(rb"""t=["']e["']""")


def sheet_as_csv(data: bytes, sheet: Column, parser: ColumnParser) -> bytes:
    """One line a row, so that messages give the sheet's own row numbers."""
    is_xlsx, memory = data.startswith(b"PK"), machine.available_memory() // 2
    crash = (
        f"it is damaged, or spans too many cells for {memory / 1e9:.3g} GB of memory; "
        "delete any cell far from the table, or save the sheet as CSV"
    )

    def read(chosen: list[str] | None) -> dict[str, str]:
        with library_errors("Excel", "python_calamine"):
            readable = _with_errors_as_text(data) if is_xlsx and chosen != [] else data
            return dict(call_in_child(read_sheets, readable, chosen, memory, if_crashed=crash))

    sheets = read(None if sheet is None else [_find_sheet(list(read([])), sheet)])
    filled, column = [name for name, text in sheets.items() if text.strip()], parser.column
    if len(filled) > 1 and isinstance(column, str) and not column.isdecimal():
        filled = [name for name in filled if _mentions(sheets[name], column)] or filled
    if len(filled) > 1:
        raise ValueError(f"it has the sheets {list_names(filled)}; choose one with --sheet")
    text = sheets[filled[0]] if filled else ""
    if not is_xlsx:
        _warn_of_empty_row(text, parser)
    return text.encode()


def _with_errors_as_text(data: bytes) -> bytes:
    source, result = zipfile.ZipFile(io.BytesIO(data)), io.BytesIO()
    # XlsxWriter stores 0 for every formula, and sets this flag to have Excel calculate them.
    may_be_stale = b'fullCalcOnLoad="1"' in source.read("xl/workbook.xml")
    with zipfile.ZipFile(result, "w") as copy:
        for name in source.namelist():
            part = source.read(name)
            is_sheet = name.endswith(".xml") and b"sheetData" in part
            if is_sheet and (_FORMULA.search(part) or _ERROR_TYPE.search(part)):
                part = _mark_cells(part, may_be_stale)
            copy.writestr(name, part)
    return result.getvalue()


def _mark_cells(xml: bytes, may_be_stale: bool) -> bytes:
    sheet = ElementTree.fromstring(xml)
    formulas = sheet.findall(".//{*}c[{*}f]")
    is_stale = may_be_stale and all(cell.findtext("{*}v") in ("0", "", None) for cell in formulas)
    for cell in formulas:
        value = cell.findtext("{*}v")  # which for a text formula may really be empty
        if value is None or (value == "" and cell.get("t") != "str") or (is_stale and value):
            cell[:] = [ElementTree.Element("v")]
            cell[0].text, cell.attrib["t"] = f"{NO_STORED_VALUE}{cell.get('r', '')}!", "str"
    for cell in sheet.iterfind(".//{*}c[@t='e']"):
        cell.set("t", "str")
    return bytes(ElementTree.tostring(sheet))


def _warn_of_empty_row(text: str, parser: ColumnParser) -> None:
    rows = itertools.chain(csv.reader(io.StringIO(text)), [None])
    for number, (row, below) in enumerate(itertools.pairwise(rows), 1):
        if not row and (below is None or any(map(parser.codebook.is_answer, below))):
            warn(
                f"row {number} was skipped as empty, but in an .xls file an error cell also looks "
                "empty; delete the row, or save the workbook as .xlsx"
            )
            break


def _mentions(text: str, name: str) -> bool:
    cells = set(itertools.chain.from_iterable(csv.reader(io.StringIO(text))))
    return normalize(name) in map(normalize, cells)


def _find_sheet(names: list[str], sheet: str | int) -> str:
    for name in names:
        if isinstance(sheet, str) and normalize(name) == normalize(sheet):
            return name
    if (index := position(sheet, len(names))) is None:
        raise ValueError(f"it has no sheet {sheet!r}, only {list_names(names)}")
    return names[index]
