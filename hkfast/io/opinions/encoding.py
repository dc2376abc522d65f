"""Converts a text file to UTF-8 with ordinary line ends, and refuses one that is not text."""

import codecs
import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_TAB, _LF, _CR, _SPACE = b"\t\n\r "
_NOT_CONTROLS = bytes([*range(_TAB, _CR + 1), *range(_SPACE, 256)])
_COLOUR_CODE = re.compile(rb"\x1b\[[0-9;]*[A-Za-z]")
_NOT_TEXT = "it is neither .npy nor text, nor an Excel, Stata, SPSS or Parquet file"
_PIECE = 2**17  # fits the cache


def to_utf8(data: bytes) -> bytes:
    """Every line ends in LF or CRLF, and it holds no control characters."""
    if encoding := _wide_encoding(data):
        try:
            data = data.decode(encoding).encode()
        except UnicodeDecodeError:
            raise ValueError(f"{_NOT_TEXT}, or it is {encoding} that was cut short") from None
    if not data.isascii():
        data = data.replace(codecs.BOM_UTF8, b"")
        try:
            data.decode()
        except UnicodeDecodeError:
            # Every legacy code page has ASCII's digits, so a wrong guess garbles only words.
            data = data.decode("cp1252", "replace").encode()
    data = data.rstrip(b"\x1a")
    if b"\r" in data and any(map(_has_lone_return, _pieces(data))):
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not data.endswith(b"\n"):
        data = data.removesuffix(b"\r") + b"\n"
    if any(map(_has_control, _pieces(data))):
        raise ValueError(_describe_controls(data))
    return data


def _pieces(data: bytes) -> Iterator[NDArray[np.uint8]]:
    """Each with the first byte of the next. NumPy scans these far faster than `re` can."""
    view = np.frombuffer(data, np.uint8)
    return (view[start : start + _PIECE + 1] for start in range(0, len(view), _PIECE))


def _has_lone_return(piece: NDArray[np.uint8]) -> bool:
    return bool(((piece[:-1] == _CR) & (piece[1:] != _LF)).any())


def _has_control(piece: NDArray[np.uint8]) -> bool:
    # The subtraction wraps round, which leaves only the bytes between CR and space small.
    return bool(piece.min() < _TAB or (piece - (_CR + 1)).min() < _SPACE - (_CR + 1))


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 has a zero on the same side of each ASCII character.
    top = data[:200]
    excess = top[::2].count(0) - top[1::2].count(0)
    if abs(excess) > len(top) / 8 and top.count(0) > (len(top) > 2):
        return "utf-16-be" if excess > 0 else "utf-16-le"
    return None


def _describe_controls(data: bytes) -> str:
    controls = data.translate(None, _NOT_CONTROLS)
    if len(set(controls[:1000])) > 2:
        return _NOT_TEXT
    where = data.index(controls[0])
    row = data.count(b"\n", 0, where) + 1
    if _COLOUR_CODE.match(data, where):
        return f"row {row} holds terminal colour codes; write the file without colour"
    if controls[0] == 0:
        return f"row {row} holds a NUL byte; the file may be damaged or half written"
    return f"row {row} holds the control character {chr(controls[0])!r}; remove it"
