"""Calls calamine and ReadStat in a child process, because a damaged file can crash either.

The child runs this file as a script. To start quickly, it imports nothing from hkfast.
"""

import csv
import datetime
import io
import os
import pickle
import re
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any


def call_in_child(function: Callable[..., Any], *arguments: object, if_crashed: str) -> Any:
    """Returns the result of one of this module's functions, or raises ValueError."""
    child = subprocess.run(
        [sys.executable, "-P", __file__, function.__name__],
        input=pickle.dumps(arguments),
        capture_output=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
    )
    if child.returncode:
        cause = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        crashed = child.returncode != 1 or re.search("MemoryError|Cell limit|Panic", cause)
        raise ValueError(if_crashed if crashed else cause)
    return pickle.loads(child.stdout)


def read_with_readstat(path: Path, options: dict[str, Any]) -> Any:
    """The data and metadata of a .dta, .sav or .por file."""
    import pyreadstat

    read = getattr(pyreadstat, f"read_{path.suffix[1:]}")
    try:
        return read(str(path), **options)
    except (pyreadstat.ReadstatError, UnicodeDecodeError):
        if path.suffix == ".por":  # which has no choice of encoding
            raise
        return read(str(path), encoding="latin1", **options)  # in which every byte is valid


def read_sheets(data: bytes, chosen: list[str] | None, memory: int) -> dict[str, str]:
    """Each worksheet as CSV with one line a row, or as "" if it is not among those chosen."""
    from python_calamine import SheetTypeEnum, load_workbook

    if sys.platform == "linux":  # calamine allocates every empty cell between the filled ones
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
    book = load_workbook(io.BytesIO(data))
    texts = {
        s.name: io.StringIO() for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet
    }
    for name in texts if chosen is None else chosen:
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        csv.writer(texts[name]).writerows(
            map(_as_text, row) if row.count("") < len(row) else [] for row in rows
        )
    return {name: text.getvalue() for name, text in texts.items()}


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        # A fourth decimal shows that the point in 1.125 is not a thousands separator.
        text = str(int(cell) if cell.is_integer() else cell)
        return text + "0" if re.fullmatch(r"-?[1-9]\d*\.\d{3}", text) else text
    if type(cell) is datetime.date:
        return f"{cell} 00:00:00"  # as pandas spells it, should it name a column
    return " ".join(str(cell).split())


if __name__ == "__main__":
    pickle.dump(globals()[sys.argv[1]](*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
