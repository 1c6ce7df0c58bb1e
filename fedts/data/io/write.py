"""Output as Parquet, or as CSV whose text cannot run as a formula, with the reader's inverse."""

import csv
import re
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa

from fedts.errors import StorageError
from fedts.files import PathLike, atomic_path

# Both patterns look through apostrophes, so that text which seems escaped is escaped again.
_FORMULA = re.compile(r"'*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_PADDED = re.compile(r"\A'*\s|\s'*\Z")


def escape(text: str) -> str:
    """Put an apostrophe before a would-be formula, and a pair around text with outer spaces."""
    if _PADDED.search(text):
        return f"'{text}'"
    return f"'{text}" if _FORMULA.match(text) else text


def unescape(text: str) -> str:
    """Invert `escape`."""
    if not text.startswith("'"):
        return text
    if text.endswith("'") and _PADDED.search(text[1:-1]):
        return text[1:-1]
    return text[1:] if _FORMULA.match(text) else text


def write_table(frame: pd.DataFrame, path: PathLike) -> None:
    """Write a frame without its index, atomically: Parquet if `path` ends so, and otherwise CSV."""
    if Path(path).suffix.lower() not in (".parquet", ".pq"):
        write_csv(frame, path)
        return
    import pyarrow.parquet

    columns = [_arrow(column) for _, column in frame.items()]
    table = pa.table(columns, names=[str(name) for name in frame.columns])
    with atomic_path(path) as scratch, scratch.open("wb") as stream:
        pyarrow.parquet.write_table(table, stream)


def _arrow(column: pd.Series) -> pa.Array | pa.ChunkedArray:
    """A column has one type, so one that mixes several, such as ids, is written as text."""
    try:
        cells = pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        return pa.array(column.astype(object).map(str, na_action="ignore"), from_pandas=True)
    # A column that is left to be filled in is one of numbers.
    return cells.cast(pa.float64()) if pa.types.is_null(cells.type) else cells


def write_csv(frame: pd.DataFrame, path: PathLike) -> None:
    """Write a frame without its index as UTF-8 CSV, atomically, escaping text cells and names."""
    if Path(path).suffix.lower() in (".xlsx", ".xls", ".ods", ".parquet", ".json"):
        raise StorageError(f"The output is CSV, which {path} does not suggest. End it in .csv.")
    safe = frame.copy(deep=False)
    fragile = False
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind in "OU":
            codes, values = pd.factorize(frame.iloc[:, position])
            cells = np.array([*map(_cell, values), None], dtype=object)
            fragile |= any(re.search("[\r\t;]", str(value)) for value in values)
            safe.isetitem(position, cells[codes])
    safe.columns = pd.Index([_cell(name) for name in frame.columns])
    # Spreadsheets also start a cell at these marks, but the csv module would not quote for them.
    quoting: Literal[0, 2] = csv.QUOTE_NONNUMERIC if fragile else csv.QUOTE_MINIMAL
    with atomic_path(path) as scratch:
        safe.to_csv(scratch, index=False, encoding="utf-8", compression=None, quoting=quoting)


def _cell(value: object) -> object:
    return escape(value) if isinstance(value, str) else value
