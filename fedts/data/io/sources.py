"""Open a file of any format, or a frame, as a Table."""

import io
import re
from datetime import date, datetime, time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from fedts.data.compat import TEXT, with_text
from fedts.data.conventions import Conventions, usual
from fedts.data.io.decoding import read_bytes, to_utf8
from fedts.data.io.delimited import read_delimited
from fedts.data.io.foreign import Content, to_pandas
from fedts.data.io.table import Table, check_size, name_columns
from fedts.data.io.tsf import parse_tsf
from fedts.data.options import ReadOptions
from fedts.data.parse.header import HEAD_ROWS, body_table, column_names, find_header
from fedts.data.wording import listed
from fedts.errors import DataError

_SUFFIX = re.compile(
    r"\.(csv|tsv|tab|txt|dat|tsf|parquet|pq|xls[xmb]?|ods)(\.(gz|bz2|xz|zip))?$", re.IGNORECASE
)


def site_of(path: Path) -> str:
    """Return the site that a file stands for: its name less the suffix."""
    return _SUFFIX.sub("", path.name)


def folder_files(folder: Path) -> dict[str, Path]:
    """Return a folder's data files by the site that each stands for."""
    try:
        paths = sorted(path for path in folder.iterdir() if path.is_file())
    except OSError as error:
        raise DataError(f"Cannot list the folder {folder}: {error.strerror}.") from error
    files: dict[str, Path] = {}
    for path in paths:
        site = site_of(path)
        aside = path.name.startswith((".", "~$")) or site.lower() in ("readme", "license")
        if site == path.name or aside:
            continue
        if site in files:
            raise DataError(f"{files[site]} and {path} are both the site {site!r}. Keep one.")
        files[site] = path
    if not files:
        raise DataError(f"The folder {folder} holds no CSV, TSV, Excel, Parquet or .tsf file.")
    return files


def open_file(
    file: Path | Content, options: ReadOptions, conventions: Conventions = frozenset()
) -> Table:
    """Read a file, telling its format from its content."""
    if isinstance(file, Path):
        data, source, encoding = read_bytes(file), str(file), options.encoding
    else:
        data, source, encoding = file.data, file.name, "utf-8" if file.decoded else options.encoding
    if re.match(rb"PAR1(?![\t\r\n -~])", data):  # and not a header that starts so
        return _parquet(data, source)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _workbook(data, options, source)
    data, guessed = to_utf8(data, encoding, source, usual(conventions, "encoding"))
    if ".tsf" in Path(source).name.lower()[-8:] or re.search(rb"(?m)^@data\s", data[:20_000]):
        table = Table(parse_tsf(data.decode(), source), source)
        if all(name.isascii() for name in table.frame["unique_id"].cat.categories):
            return table  # Only comments can depend on the encoding.
    elif re.match(rb'\s*(\[\s*[{\[]|\{\s*"|<[?!a-zA-Z][^\n,;]*>\s*[<\n]|%PDF)', data[:200]):
        raise DataError(f"{source} is JSON, markup or PDF. Save it as CSV, Excel or Parquet.")
    else:
        table = read_delimited(data, options, source)
    table.notes[:0] = guessed.values()
    table.shown |= {("encoding", name) for name in guessed}
    return table


def open_frame(data: pd.DataFrame | pd.Series, source: str = "the frame") -> Table:
    """Turn an index that carries meaning into columns. Rows are numbered from 0, as by `iloc`."""
    if isinstance(data, pd.Series):
        index = data.index
        rising = index.dtype.kind in "iu" and index.is_monotonic_increasing and index.is_unique
        data = data.to_frame("y" if data.name is None else data.name)
        data = data.rename_axis("ds") if rising and index.name is None else data
    labels: list[object] = [
        "/".join(str(part) for part in label if part != "") if isinstance(label, tuple) else label
        for label in data.columns
    ]
    columns = [data.iloc[:, n].reset_index(drop=True) for n in range(data.shape[1])]
    for level in reversed(range(data.index.nlevels)):
        values = data.index.get_level_values(level)
        counter = values.name is None and values.dtype.kind in "iu" and data.index.nlevels == 1
        if not counter and values.name not in labels:
            unnamed = "index" if data.index.nlevels == 1 else f"level_{level}"
            labels.insert(0, unnamed if values.name is None else values.name)
            columns.insert(0, pd.Series(values))
    names, own = name_columns(labels)
    frame = pd.DataFrame(dict(zip(names, map(with_text, columns), strict=True)), copy=False)
    return Table(frame, source, typed=True, labels=own)


def _parquet(data: bytes, source: str) -> Table:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        check_size(file.metadata.num_rows, file.metadata.num_columns, source)
        frame = to_pandas(file.read(use_threads=False), source)
    except (pa.ArrowException, OSError) as error:
        raise DataError(
            f"{source} is a damaged Parquet file ({error}). Export it again."
        ) from error
    return open_frame(frame, source)


def _workbook(data: bytes, options: ReadOptions, source: str) -> Table:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if options.sheet is not None and options.sheet not in book.sheet_names:
            sheets = listed(book.sheet_names)
            raise DataError(f"{source} has no sheet {options.sheet!r}; it has {sheets}.")
        shown = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
        rows: list[list[object]] = []
        for name in [options.sheet] if options.sheet else shown:
            rows = [list(row) for row in book.get_sheet_by_name(name).to_python(False)]
            if sum(isinstance(cell, int | float) for row in rows[:HEAD_ROWS] for cell in row) > 1:
                break  # not an empty sheet or a cover
        else:
            name = options.sheet or book.sheet_names[0]
            rows = [list(row) for row in book.get_sheet_by_name(name).to_python(False)]
    except CalamineError as error:
        raise DataError(
            f"Cannot read the workbook {source} ({error}). Save it again, with no password."
        ) from error
    text = [[_spelt(cell) for cell in row] for row in rows]
    at, named = find_header(
        text[: HEAD_ROWS + (options.header_row or 0)], options.header_row, source
    )
    start = at + named
    index = pd.RangeIndex(start + 1, len(rows) + 1)
    cells = pd.DataFrame(text[start:], index=index, dtype=TEXT)
    header = text[at] if named else None
    table = body_table(cells, header, source)
    raw = pd.DataFrame(rows[start:], index=index, dtype=object)
    raw = raw.set_axis(column_names(header, raw.shape[1])[0], axis=1).loc[table.frame.index]
    for column in table.names:
        _check_dates(table, column, raw[column])
        # Fractions go back as numbers, so that no decimal mark is looked for in them.
        exact = np.array([isinstance(c, float) and not c.is_integer() for c in raw[column]])
        if exact.any():
            table.frame[column] = raw[column].where(exact, table.frame[column])
    if len(shown) > 1 and options.sheet is None:
        table.note(f"Read the sheet {name!r} of {listed(shown)}; --sheet chooses another.")
    return table


def _spelt(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e18:
        return str(int(cell))
    if isinstance(cell, datetime):  # A spreadsheet's stamps are fractions of a day, a little off.
        return str(pd.Timestamp(cell).round("s") if cell.microsecond in (1000, 999000) else cell)
    return cell.isoformat() if isinstance(cell, date | time) else str(cell)


def _check_dates(table: Table, name: str, raw: pd.Series) -> None:
    """A spreadsheet set to the other order converts the dates that fit it and leaves the rest."""
    days = [cell.day for cell in raw if isinstance(cell, date)]
    left = table.frame[name].str.match(r"\s*\d\d?[./-]\d\d?[./-]\d").to_numpy()
    if days and max(days) <= 12 and left.any():
        problem = (
            "is text among date cells, whose day and month may have been swapped. "
            "Use the file that the sheet was imported from."
        )
        raise table.refuse(name, left, problem)
