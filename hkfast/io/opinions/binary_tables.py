"""Files whose columns have types of their own: .npy, Stata, SPSS and Parquet."""

import contextlib
import importlib
import io
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hkfast.io.files import open_input
from hkfast.io.opinions.column_parser import ColumnParser
from hkfast.io.opinions.columns import find_indices, list_names
from hkfast.support.machine import require_memory

_MEMORY_PER_VALUE = 32
_SPSS_TRIAL = (
    "import sys, pyreadstat as p; p.read_sav(sys.argv[1], row_limit=1, output_format='dict')"
)


class BinaryTable(NamedTuple):
    names: list[str]
    length: int
    read: Callable[[list[str], bool], pd.DataFrame]  # those columns, with labels or else codes


@contextlib.contextmanager
def library_errors(kind: str, library: str) -> Iterator[None]:
    """Names the extra if the library is lacking, and the kind of file if it is damaged."""
    try:
        importlib.import_module(library)
        yield
    except ImportError as error:
        raise ImportError(
            f"reading {kind} files needs {library}; pip install 'hkfast[formats]' ({error})"
        ) from None
    except Exception as error:  # each library fails in many ways of its own
        raise ValueError(f"it cannot be read as {kind} ({str(error)[:200]})") from None


def read_binary_table(data: bytes, kind: str, parsers: Sequence[ColumnParser]) -> None:
    library, open_table = _KINDS[kind]
    with contextlib.ExitStack() as cleanup:
        with library_errors(kind, library):
            table = open_table(data, cleanup)

        def read(names: list[str], labelled: bool) -> pd.DataFrame:
            size = _MEMORY_PER_VALUE * table.length * (len(names) + len(parsers))
            require_memory(size, f"its {table.length:,} rows", "name a column, or use fewer rows")
            with library_errors(kind, library):
                return table.read(names, labelled)

        columns, numeric = [parser.column for parser in parsers], []
        if None in columns:
            labelled = bool(parsers[0].codebook.ranks)
            kinds = [dtype.kind for dtype in read(table.names, labelled).dtypes]
            numeric = [
                i for i, k in enumerate(kinds) if len(kinds) == 1 or (k in "fiu") != labelled
            ]
        hint = f"it names {list_names(table.names)}"
        indices = find_indices(columns, table.names, len(table.names), numeric, hint)
        for parser, index in zip(parsers, indices, strict=True):
            book, parser.may_be_in_header = parser.codebook, False
            cells = read([table.names[index]], bool(book.ranks)).iloc[:, 0]
            if kind != "Parquet" and any(
                isinstance(c, str) != bool(book.ranks) for c in book.codes
            ):
                # An answer has both a code and a label, and `missing` may give either.
                other = read([table.names[index]], not book.ranks).iloc[:, 0]
                absent = [value for value in other.unique() if book.is_code(str(value))]
                cells = cells.mask(other.isin(absent))
            if cells.dtype == object:  # which may hold anything, hashable or not
                cells = cells.map(str, na_action="ignore")
            parser.add(cells, range(1, len(cells) + 1))


def _stata(data: bytes, cleanup: contextlib.ExitStack) -> BinaryTable:
    def read(names: list[str], labelled: bool) -> pd.DataFrame:
        return pd.read_stata(io.BytesIO(data), columns=names, convert_categoricals=labelled)

    with pd.read_stata(io.BytesIO(data), iterator=True) as reader:
        names = list(reader.variable_labels())
    return BinaryTable(names, len(data) // max(len(names), 1), read)  # a value takes a byte or more


def _spss(data: bytes, cleanup: contextlib.ExitStack) -> BinaryTable:
    import pyreadstat

    path = Path(cleanup.enter_context(tempfile.TemporaryDirectory()), "table.sav")
    path.write_bytes(data)  # the reader takes only a path
    # A damaged dictionary can crash the reader, so another process goes first.
    trial = subprocess.run([sys.executable, "-P", "-c", _SPSS_TRIAL, path], capture_output=True)
    if trial.returncode not in (0, 1):  # an ordinary error is raised again below
        raise ValueError("its list of variables is damaged")
    about = pyreadstat.read_sav(str(path), metadataonly=True)[1]
    return BinaryTable(
        list(about.column_names),
        about.number_rows or 0,
        lambda names, labelled: pd.read_spss(path, names, convert_categoricals=labelled),
    )


def _parquet(data: bytes, cleanup: contextlib.ExitStack) -> BinaryTable:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data))
    return BinaryTable(
        [name for name in file.schema_arrow.names if not name.startswith("__index_level_")],
        file.metadata.num_rows,
        lambda names, _: file.read(names, use_threads=False).to_pandas(ignore_metadata=True),
    )


_KINDS = {
    "Stata": ("pandas", _stata),
    "SPSS": ("pyreadstat", _spss),
    "Parquet": ("pyarrow", _parquet),
}


def open_npy(path: Path) -> NDArray[Any]:
    """The file as a table, one agent a row."""
    open_input(path).close()
    try:
        # Mapping checks the header's claims against the file before anything is allocated.
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # a damaged header fails in many ways
        raise ValueError(f"it is not a whole .npy file of numbers ({error})") from None
    if array.dtype.kind not in "fiu" or array.ndim not in (1, 2) or array.size == 0:
        raise ValueError(
            f"it holds {array.dtype} values of shape {array.shape}; save real numbers, a row each"
        )
    return np.asarray(array).reshape(len(array), -1)


def read_npy(path: Path, parsers: Sequence[ColumnParser]) -> None:
    table, columns = open_npy(path), [parser.column for parser in parsers]
    if len(table) == 1 and columns == [None]:
        table = table.T
    length, width = table.shape
    hint = f"its shape is {table.shape}, so give a number from 1 to {width}"
    indices = find_indices(columns, [], width, range(min(width, len(parsers) + 1)), hint)
    require_memory(20 * length * len(parsers), f"its {length} opinions", "use fewer")
    for parser, index in zip(parsers, indices, strict=True):
        with np.errstate(over="ignore", invalid="ignore"):
            values = table[:, index].astype(np.float32 if table.dtype == np.float32 else np.float64)
        parser.add(pd.Series(values, copy=False), range(1, length + 1))
