"""Reads tables with typed columns: .npy, Stata, SPSS and Parquet files, and pandas objects."""

import contextlib
import subprocess
import sys
import tempfile
from collections.abc import Callable, Container, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hkfast.io.files import open_input
from hkfast.io.opinions.codebook import is_number
from hkfast.io.opinions.column_parser import ColumnParser
from hkfast.io.opinions.columns import find_indices, list_names
from hkfast.support.machine import require_memory
from hkfast.support.warnings import InputWarning, warn

_MEMORY_PER_VALUE = 32
_READ_ONE_ROW = "import pyreadstat as p; p.read_{}({!r}, row_limit=1, output_format='dict')"


class BinaryTable(NamedTuple):
    """An open file, whose columns are loaded on demand because a survey may have thousands."""

    names: list[str]
    length: int  # the number of rows, or an upper bound
    read: Callable[[list[str]], pd.DataFrame]
    labels: dict[str, dict[Any, str]]  # for each column that has them, the label of each code


@contextlib.contextmanager
def library_errors(kind: str) -> Iterator[None]:
    """Names the extra if the library is lacking, and the kind of file if it is damaged."""
    try:
        yield
    except ImportError as error:
        library = str(error.name).partition(".")[0]
        remedy = f"pip install 'hkfast[formats]' ({error})"
        raise ImportError(f"reading {kind} files needs {library}; {remedy}") from None
    except Exception as error:  # each library fails in many ways of its own
        raise ValueError(f"it cannot be read as {kind} ({error!s:.200}); save it again") from None


def read_binary_table(data: bytes, kind: str, parsers: Sequence[ColumnParser]) -> None:
    def read(names: list[str]) -> pd.DataFrame:
        size = _MEMORY_PER_VALUE * table.length * (len(names) + len(parsers))
        require_memory(size, f"its {table.length:,} rows", "name a column, or use fewer rows")
        with library_errors(kind):
            return table.read(names)

    with tempfile.TemporaryDirectory() as folder:
        with library_errors(kind):
            table = _open_parquet(data) if kind == "Parquet" else _open_readstat(data, kind, folder)
        columns = [parser.column for parser in parsers]
        must_choose = None in columns and len(table.names) != 1
        candidates = (
            _candidates(read(table.names), table.labels, parsers[0]) if must_choose else [0]
        )
        hint = f"it names {list_names(table.names)}"
        indices = find_indices(columns, table.names, len(table.names), candidates, hint)
        for parser, index in zip(parsers, indices, strict=True):
            name = table.names[index]
            cells = read([name]).iloc[:, 0]
            _add_column(parser, cells, table.labels.get(name, {}), range(1, len(cells) + 1))


def read_frame(table: "pd.DataFrame | pd.Series[Any]", parsers: Sequence[ColumnParser]) -> None:
    """Fills each of `parsers` from its column. Messages name a row by its label in the index."""
    frame = table.to_frame() if isinstance(table, pd.Series) else table
    if frame.empty:
        raise ValueError("it is empty")
    names, columns = list(map(str, frame.columns)), [parser.column for parser in parsers]
    numbers = [column for column in columns if isinstance(column, int)]
    if any(str(number) in names for number in numbers):
        if absent := [number for number in numbers if str(number) not in names]:
            raise ValueError(f"no column has the label {absent[0]}; it names {list_names(names)}")
        if 0 not in numbers and any(names.index(str(k)) != k - 1 for k in numbers):
            warn(
                f"{numbers[0]} was taken as a column's label, not as its number counting from 1; "
                f"write {str(numbers[0])!r} to confirm that",
                InputWarning,
            )
        columns = [None if column is None else str(column) for column in columns]
    must_choose = None in columns and len(names) != 1
    candidates = _candidates(frame, {}, parsers[0]) if must_choose else [0]
    indices = find_indices(columns, names, len(names), candidates, f"it names {list_names(names)}")
    for parser, index in zip(parsers, indices, strict=True):
        _add_column(parser, frame.iloc[:, index], {}, cast(Sequence[int], frame.index))


def _candidates(frame: pd.DataFrame, labelled: Container[Any], parser: ColumnParser) -> list[int]:
    """The columns that could be meant when none is named."""
    numeric = [i for i, dtype in enumerate(frame.dtypes) if dtype.kind in "fiu"]
    if parser.codebook.ranks:
        return [i for i, name in enumerate(frame) if i not in numeric or name in labelled]
    for index, (name, cells) in enumerate(frame.head(100).items()):
        if len(numeric) == 1 and index not in numeric and any(is_number(str(c)) for c in cells):
            warn(
                f"{name!r} was not read, as its numbers are stored as text; name a --column",
                InputWarning,
            )
    return numeric


def _add_column(
    parser: ColumnParser, cells: "pd.Series[Any]", labels: dict[Any, str], rows: Sequence[int]
) -> None:
    book, parser.may_be_in_header = parser.codebook, False
    # An answer has both a code and a label, and `missing` may give either.
    if absent := [c for c, label in labels.items() if book.is_code(label) or book.is_code(str(c))]:
        cells = cells.mask(cells.isin(absent))
    if not book.ranks:
        parser.labels = labels
    elif labels:
        cells = cells.astype("category").map(lambda code: labels.get(code, code))
    if cells.dtype == object:  # which may hold anything, hashable or not
        cells = cells.map(str, na_action="ignore")
    parser.add(cells, rows)


def _open_readstat(data: bytes, kind: str, folder: str) -> BinaryTable:
    """Opens a Stata or SPSS file, through a copy in `folder`, as pyreadstat needs a path."""
    import pyreadstat

    suffix = "dta" if kind == "Stata" else "sav" if data.startswith(b"$FL") else "por"
    load, path = getattr(pyreadstat, f"read_{suffix}"), str(Path(folder, "table"))
    Path(path).write_bytes(data)
    # A damaged SPSS header can crash the library, so another process tries it first.
    trial = [sys.executable, "-P", "-c", _READ_ONE_ROW.format(suffix, path)]
    if kind == "SPSS" and subprocess.run(trial, capture_output=True).returncode not in (0, 1):
        raise ValueError("its list of variables is damaged")

    def load_any_encoding(**options: object) -> Any:
        try:
            return load(path, **options)
        except (pyreadstat.ReadstatError, UnicodeError):  # in Latin-1, every byte is valid
            return load(path, **options, **({} if suffix == "por" else {"encoding": "latin1"}))

    def read(names: list[str]) -> pd.DataFrame:
        # pyreadstat gives integers with missing values as objects, and widens 32-bit floats.
        frame: pd.DataFrame = load_any_encoding(usecols=names)[0][names].infer_objects()
        types = info.readstat_variable_types
        return frame.astype({n: "f4" for n in frame.select_dtypes(float) if types[n] == "float"})

    info = load_any_encoding(metadataonly=True)[1]
    return BinaryTable(info.column_names, info.number_rows or 0, read, info.variable_value_labels)


def _open_parquet(data: bytes) -> BinaryTable:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data))

    def read(names: list[str]) -> pd.DataFrame:
        frame: pd.DataFrame = file.read(names, use_threads=False).to_pandas(ignore_metadata=True)
        decimals = [name for name in frame if pd.api.types.infer_dtype(frame[name]) == "decimal"]
        return frame.astype(dict.fromkeys(decimals, float))

    names = [name for name in file.schema_arrow.names if not name.startswith("__index_level_")]
    return BinaryTable(names, file.metadata.num_rows, read, {})


def open_npy(path: Path) -> NDArray[Any]:
    """The file as a table, one agent per row."""
    open_input(path).close()
    try:
        # Mapping checks the header's claims against the file before anything is allocated.
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # a damaged header fails in many ways
        raise ValueError(f"it is not a whole .npy file of numbers ({error}); resave it") from None
    if array.dtype.kind not in "fiu" or array.ndim not in (1, 2) or array.size == 0:
        found = f"{array.dtype} values of shape {array.shape}"
        raise ValueError(f"it holds {found}; save real numbers, with one row per agent")
    return np.asarray(array).reshape(len(array), -1)


def read_npy(path: Path, parsers: Sequence[ColumnParser]) -> None:
    table, columns = open_npy(path), [parser.column for parser in parsers]
    if len(table) == 1 and columns == [None]:
        table = table.T
    length, width = table.shape
    hint = f"its shape is {table.shape}, so give a number from 1 to {width}"
    indices = find_indices(columns, [], width, range(min(width, len(parsers) + 1)), hint)
    require_memory(20 * length * len(parsers), f"its {length} opinions", "use fewer rows")
    for parser, index in zip(parsers, indices, strict=True):
        with np.errstate(over="ignore", invalid="ignore"):
            values = table[:, index].astype(np.float32 if table.dtype == np.float32 else np.float64)
        parser.add(pd.Series(values, copy=False), range(1, length + 1))
