"""Sources that are not pandas' or a path: polars, Arrow and open files, each taken in once."""

import os
import sys
from dataclasses import dataclass, field
from typing import Any, Protocol

import pandas as pd
import pyarrow as pa

from fedts.data.io.decoding import read_stream
from fedts.data.io.table import check_size
from fedts.errors import DataError


class ArrowStream(Protocol):
    """A table that offers Arrow's C stream, as those of pyarrow, polars and DuckDB do."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


class ToArrow(Protocol):
    """A table or a column that converts itself to Arrow."""

    def to_arrow(self) -> Any: ...


class LazyFrame(Protocol):
    """A polars LazyFrame."""

    def collect(self) -> Any: ...

    def collect_schema(self) -> Any: ...


class OpenFile(Protocol):
    """A file that is open for reading text or bytes."""

    def read(self, size: int, /) -> str | bytes: ...


Foreign = ArrowStream | ToArrow | LazyFrame | OpenFile


@dataclass(frozen=True)
class Content:
    """What an open file held, unpacked. `decoded` says that it gave text, which is now UTF-8."""

    data: bytes = field(repr=False)
    name: str
    decoded: bool


def take_in(source: object) -> pd.DataFrame | pd.Series | Content:
    """Return a source in a form that can be read many times, which a stream cannot."""
    polars = sys.modules.get("polars")  # A frame of polars means that it has been imported.
    if polars and isinstance(source, polars.LazyFrame):
        try:
            source = source.collect()
        except (polars.exceptions.PolarsError, OSError) as error:
            raise DataError(f"Cannot collect the LazyFrame: {error}") from error
    if polars and isinstance(source, polars.DataFrame):
        # Arrow would get only the addresses of Python objects, and pyarrow has no such integers.
        objects = [name for name, kind in source.schema.items() if kind == polars.Object]
        wide = [name for name, kind in source.schema.items() if str(kind).endswith("Int128")]
        source = source.with_columns(
            *(polars.Series(name, _spelt(source[name]), polars.String) for name in objects),
            *(source[name].cast(polars.String) for name in wide),
        )
    if hasattr(type(source), "to_arrow") or hasattr(source, "__arrow_c_stream__"):
        return _from_arrow(source)
    if callable(getattr(source, "read", None)):
        name = getattr(source, "name", None)
        name = os.fspath(name) if name and isinstance(name, str | os.PathLike) else "the open file"
        data, decoded = read_stream(source, name)
        return Content(data, name, decoded)
    raise DataError(
        "Pass a path, an open file, or a frame of pandas, polars or Arrow, "
        f"not a {type(source).__name__}."
    )


def _spelt(cells: Any) -> list[str | None]:
    return [None if cell is None else str(cell) for cell in cells]


def _from_arrow(source: Any) -> pd.DataFrame | pd.Series:
    try:
        found = source.to_arrow() if hasattr(type(source), "to_arrow") else source
        if isinstance(found, pa.Array | pa.ChunkedArray) and not pa.types.is_struct(found.type):
            name = getattr(source, "name", None) or None
            return to_pandas(pa.table({"y": found}), "the frame")["y"].rename(name)
        if not isinstance(found, pa.Table):
            found = pa.RecordBatchReader.from_stream(found).read_all()
        return to_pandas(found, "the frame")
    except (pa.ArrowException, OSError, TypeError) as error:
        raise DataError(
            f"Cannot read the {type(source).__name__} as an Arrow table ({error}). "
            "Keep only its columns of text, numbers and dates."
        ) from error


def to_pandas(table: pa.Table, source: str) -> pd.DataFrame:
    """Return an Arrow table as a frame, with its dates as stamps."""
    check_size(table.num_rows, table.num_columns, source)
    for at, column in enumerate(table.schema):
        if pa.types.is_dictionary(column.type) or pa.types.is_string_view(column.type):
            table = table.set_column(at, column.name, _plain(table.column(at)))
    frame: pd.DataFrame = table.to_pandas(date_as_object=False, use_threads=False)
    return frame


def _plain(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Recast the string views and unsigned codes of polars, which not every pyarrow converts."""
    kind = cells.type
    if pa.types.is_string_view(kind):
        return cells.cast(pa.large_string())
    views = pa.types.is_string_view(kind.value_type)
    if not views and pa.types.is_signed_integer(kind.index_type):
        return cells
    words = pa.large_string() if views else kind.value_type
    return cells.cast(pa.dictionary(pa.int64(), words, kind.ordered))
