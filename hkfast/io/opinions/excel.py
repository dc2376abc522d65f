"""Converts a workbook's sheet to CSV, since it has titles and headers just as a text table has.

calamine reads an error cell, or a formula with no stored value, as an empty cell. In .xlsx these
are first replaced by text. In .xls they cannot be, so an empty row gives a warning.
"""

import csv
import datetime
import io
import itertools
import re
import zipfile
from xml.etree import ElementTree

from hkfast.io.opinions.binary_tables import library_errors
from hkfast.io.opinions.codebook import NO_STORED_VALUE, normalize
from hkfast.io.opinions.column_parser import ColumnParser
from hkfast.io.opinions.columns import Column, list_names, position
from hkfast.support.machine import available_memory
from hkfast.support.warnings import InputWarning, warn

_FORMULA_OR_ERROR = re.compile(rb"""[<:]f[\s/>]|t=["']e["']""")
_FILLED_CELL = re.compile(rb"""\sr=["']([A-Za-z]+)(\d+)["'][^>]*(?<!/)>""")
_MEMORY_PER_CELL = 100
# Replaces a sheet that is too large, so that the workbook's other sheets can still be read.
_TOO_LARGE = b'<sheetData><c r="A1" t="str"><v>#too-large!</v></c></sheetData>'


def sheet_as_csv(data: bytes, sheet: Column, parser: ColumnParser) -> bytes:
    """One line per row, so that messages give the sheet's own row numbers."""
    is_xlsx, column = data.startswith(b"PK"), parser.column
    with library_errors("Excel"):
        from python_calamine import SheetTypeEnum, load_workbook

        book = load_workbook(_prepare_xlsx(data) if is_xlsx else io.BytesIO(data))
    names = [one.name for one in book.sheets_metadata if one.typ == SheetTypeEnum.WorkSheet]
    names, sheets = names if sheet is None else [_find_sheet(names, sheet)], {}
    with library_errors("Excel"):
        for name in names:
            cells = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            sheets[name] = [list(map(_as_text, row)) for row in cells]
    if [["#too-large!"]] in sheets.values():
        raise ValueError("a sheet would fill the memory; delete any cell far from the table")
    filled = [name for name in names if any(map(any, sheets[name]))]
    if len(filled) > 1 and isinstance(column, str) and not column.isdecimal():
        texts = {name: map(normalize, set().union(*sheets[name])) for name in filled}
        filled = [name for name in filled if normalize(column) in texts[name]] or filled
    if len(filled) > 1:
        raise ValueError(f"it has the sheets {list_names(filled)}; choose one with --sheet")
    rows, text = sheets[filled[0]] if filled else [], io.StringIO()
    for number, (row, below) in enumerate(() if is_xlsx else itertools.pairwise([*rows, None]), 1):
        if not any(row or ()) and (below is None or any(map(parser.codebook.is_answer, below))):
            warn(
                f"row {number} was skipped as empty, but in an .xls file an error cell also looks "
                "empty; delete the row, or save the workbook as .xlsx",
                InputWarning,
            )
            break
    csv.writer(text).writerows(row if any(row) else [] for row in rows)
    return text.getvalue().encode()


def _prepare_xlsx(data: bytes) -> io.BytesIO:
    """A copy that calamine can read in full, with errors and uncalculated formulas as text."""
    source, result = zipfile.ZipFile(io.BytesIO(data)), io.BytesIO()
    # XlsxWriter stores 0 for every formula, and sets this flag to have Excel calculate them.
    may_be_stale = b'fullCalcOnLoad="1"' in source.read("xl/workbook.xml")
    with zipfile.ZipFile(result, "w") as copy:
        for name in source.namelist():
            part = source.read(name)
            if name.endswith(".xml") and b"sheetData" in part:
                part = _mark_cells(part, may_be_stale) if _FORMULA_OR_ERROR.search(part) else part
                part = part if _fits_in_memory(part) else _TOO_LARGE
            copy.writestr(name, part)
    return io.BytesIO(result.getvalue())


def _fits_in_memory(xml: bytes) -> bool:
    """calamine allocates every empty cell between the filled ones, and aborts if it cannot."""
    cells = _FILLED_CELL.findall(xml) or [(b"A", b"1")]
    letters = max({cell[0].upper() for cell in cells}, key=lambda name: (len(name), name))
    width = sum((letter - ord("@")) * 26**power for power, letter in enumerate(letters[::-1]))
    return _MEMORY_PER_CELL * width * max(int(cell[1]) for cell in cells) < available_memory()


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


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        # A fourth decimal shows that the point in 1.125 is not a thousands separator.
        text = str(int(cell) if cell.is_integer() else cell)
        return text + "0" if re.fullmatch(r"-?[1-9]\d*\.\d{3}", text) else text
    # A date may name a column, and is spelled as pandas does.
    return f"{cell} 00:00:00" if type(cell) is datetime.date else " ".join(str(cell).split())


def _find_sheet(names: list[str], sheet: str | int) -> str:
    for name in names:
        if isinstance(sheet, str) and normalize(name) == normalize(sheet):
            return name
    if (index := position(sheet, len(names))) is None:
        raise ValueError(f"it has no sheet {sheet!r}; give --sheet one of {list_names(names)}")
    return names[index]
