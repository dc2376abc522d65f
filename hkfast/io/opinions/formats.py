"""Detects a file's format from its first bytes, decompresses it, and calls the format's reader."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

from hkfast.io.files import open_input
from hkfast.io.opinions.binary_tables import read_binary_table, read_npy
from hkfast.io.opinions.column_parser import ColumnParser
from hkfast.io.opinions.columns import Column, list_names
from hkfast.io.opinions.excel import sheet_as_csv
from hkfast.io.opinions.text_tables import read_text_table, to_utf8
from hkfast.support.machine import require_memory

_SIGNATURES = {
    "npy": rb"\x93NUMPY",
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](?:1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\x00",
    "zip": rb"PK\x03\x04",
    "Excel": rb"\xd0\xcf\x11\xe0",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]|(?s:.{40})ASCII SPSS PORT FILE",
    "Parquet": rb"PAR1[\x00-\x08\x0e-\x1f]",
}
_LONGEST_SIGNATURE = 60
_UNPACKERS: dict[str, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
_ZIP_ERRORS = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def read_file(
    path: Path, parsers: list[ColumnParser], delimiter: str | None, skip: int | None, sheet: Column
) -> None:
    """Fills each of `parsers` from its column."""
    with open_input(path) as file:
        kind, data = _detect_format(file.read(_LONGEST_SIGNATURE)), b""
    if kind != "npy":
        _require_memory_to_read(path.stat().st_size)
        kind, data = _unpack(kind, path.read_bytes())
    if sheet is not None and kind != "Excel":
        raise ValueError("it is not an Excel workbook, so leave out --sheet")
    if skip and kind not in ("text", "Excel"):
        raise ValueError(f"it is in {kind} format, which has no title rows, so leave out --skip")

    if kind == "text":
        read_text_table(data, parsers, delimiter, skip)
    elif kind == "Excel":
        read_text_table(sheet_as_csv(data, sheet, parsers[0]), parsers, ",", skip)
    elif kind == "npy":
        read_npy(path, parsers)
    else:
        read_binary_table(data, kind, parsers)


def read_text(path: Path) -> str:
    """The text of a file that may be compressed, in any usual encoding, with LF line ends."""
    with open_input(path) as file:
        _require_memory_to_read(path.stat().st_size)
        data = file.read()
    kind, data = _unpack(_detect_format(data), data)
    if kind != "text":
        raise ValueError(f"it is in {kind} format; save it as CSV")
    return to_utf8(data).replace(b"\r\n", b"\n").decode()


def _detect_format(data: bytes) -> str:
    return next((kind for kind, start in _SIGNATURES.items() if re.match(start, data)), "text")


def _require_memory_to_read(size: int) -> None:
    # At worst a file is held as bytes, as characters and as a list of cells.
    require_memory(
        16 * size, "reading it", "save the opinions alone as .npy, or use a smaller file"
    )


def _unpack(kind: str, data: bytes) -> tuple[str, bytes]:
    """The format and bytes of a compressed file's content. Other files are returned unchanged."""
    try:
        if kind == "zip":
            archive = zipfile.ZipFile(io.BytesIO(data))
            if "xl/workbook.xml" in archive.namelist():
                _require_memory_to_read(sum(part.file_size for part in archive.infolist()))
                return "Excel", data
            stream = archive.open(_only_member(archive))
        elif kind in _UNPACKERS:
            stream = _UNPACKERS[kind](io.BytesIO(data))
        else:
            return kind, data
        # 16 MB at a time, as a small file can unpack to more than any memory.
        unpacked = io.BytesIO()
        with stream:
            while unpacked.write(stream.read(2**24)):
                _require_memory_to_read(unpacked.tell())
    except _ZIP_ERRORS as error:
        what = "workbook or zip archive" if kind == "zip" else f"{kind} file"
        raise ValueError(f"it cannot be unpacked as a {what} ({error}); get a new copy") from None
    data = unpacked.getvalue()
    inner = _detect_format(data)
    if inner in ("npy", "zip", *_UNPACKERS) or data[257:262] == b"ustar":
        raise ValueError("it holds an array, a workbook or another archive; unpack it first")
    return inner, data


def _only_member(archive: zipfile.ZipFile) -> str:
    files = [name for name in archive.namelist() if not name.endswith("/")]
    names = [name for name in files if not Path(name).name.startswith(".")]  # macOS adds these
    if len(names) != 1:
        raise ValueError(
            f"it is an archive of {len(names)} files ({list_names(names)}); unpack the table, "
            "or if it is a spreadsheet save it as .xlsx or CSV"
        )
    return names[0]
