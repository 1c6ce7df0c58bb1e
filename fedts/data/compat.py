"""What differs between pandas 2 and pandas 3. Nothing else in fedts asks which one it has.

Inside fedts, text has the dtype `TEXT` under both. What goes back to the user has the dtypes
that their pandas would choose: under pandas 2, objects and nanoseconds.
"""

import contextlib
import datetime as dt
import re
import zoneinfo
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

_VERSION = tuple(int(part) for part in pd.__version__.split(".")[:2])
_PANDAS_3 = _VERSION >= (3, 0)
# A year that nanoseconds do not cover, or not all of.
_FAR_YEAR = re.compile(r"(?<!\d)(?:0\d{3}|1[0-6]\d\d|2[2-9]\d\d|[3-9]\d{3})")

# Text held by Arrow, with NaN where it is missing: what pandas 3 calls "str".
TEXT: Any = (
    pd.StringDtype("pyarrow", na_value=np.nan)
    if _VERSION >= (2, 3)
    else pd.api.types.pandas_dtype("string[pyarrow_numpy]")
)
_TEXT_ARRAY = TEXT.construct_array_type()

if _PANDAS_3:
    from pandas.api.internals import create_dataframe_from_blocks  # type: ignore[import-not-found]


def is_text(column: pd.Series) -> bool:
    """Return whether a column has the dtype that text gets when it is read."""
    return bool(column.dtype.name == "str" or column.dtype == TEXT)


def text_array(cells: pa.Array | pa.ChunkedArray) -> Any:
    """Wrap Arrow's large strings as `TEXT`, with no copy."""
    return _TEXT_ARRAY(cells, dtype=TEXT) if _PANDAS_3 else _TEXT_ARRAY(cells)


def with_text(column: pd.Series) -> pd.Series:
    """Return a column of strings as `TEXT`, as pandas 3 would have made it; others as they are."""
    if _PANDAS_3 or column.dtype != object or pd.api.types.infer_dtype(column) != "string":
        return column
    try:
        return pd.Series(column.astype(TEXT))
    except UnicodeError:
        return column


def user_text(texts: NDArray[np.object_]) -> Any:
    """Return strings as the array that a user's own frame would hold."""
    if _PANDAS_3 or pd.get_option("future.infer_string"):
        return text_array(pa.array(texts, pa.large_string()))
    return texts


def user_stamps(stamps: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return microsecond stamps in the unit that a user's own have, if that unit can hold them."""
    if not _PANDAS_3:
        with contextlib.suppress(pd.errors.OutOfBoundsDatetime):
            return stamps.as_unit("ns")
    return stamps


def read_stamps(texts: pd.Series | pd.Index | Sequence[str], form: str) -> pd.DatetimeIndex:
    """Return the stamp of each text in a strptime format with no zone, or NaT if it does not fit.

    pandas 2 parses to nanoseconds, so the years that those do not cover are parsed here.
    """
    stamps = pd.DatetimeIndex(pd.to_datetime(pd.Index(texts), format=form, errors="coerce"))
    if _PANDAS_3:
        return stamps
    values = stamps.to_numpy("M8[us]", copy=True)
    if "%Y" in form or "%G" in form:
        cells = np.asarray(texts, dtype=object)
        for at in np.flatnonzero(stamps.isna()):
            if isinstance(cells[at], str) and _FAR_YEAR.search(cells[at]):
                with contextlib.suppress(ValueError):
                    values[at] = dt.datetime.strptime(cells[at], form)
    return pd.DatetimeIndex(values)


def standard_zone(zone: dt.tzinfo) -> dt.tzinfo:
    """Return a zone that has an offset for skipped and repeated times, which pytz's refuse."""
    name = getattr(zone, "zone", None)
    return zoneinfo.ZoneInfo(name) if name else zone


def frame_of(keys: Sequence[Any], values: NDArray[Any] | None, header: pd.Index) -> pd.DataFrame:
    """Return the arrays `keys`, then the rows of `values`, as columns, with no copy or check."""
    rows = pd.RangeIndex(len(keys[0]))
    if not _PANDAS_3:
        columns = [*keys, *(() if values is None else values)]
        frame = pd.DataFrame(dict(enumerate(columns)), rows, copy=False)
        frame.columns = header
        return frame
    blocks: list[Any] = [(_block(key), np.array([place])) for place, key in enumerate(keys)]
    if values is not None:
        blocks.append((values, np.arange(len(keys), len(header))))
    whole: pd.DataFrame = create_dataframe_from_blocks(blocks, rows, header)
    return whole


def _block(column: Any) -> Any:
    """Integers go in as a row of their own, since an index's memory is read-only."""
    return np.array(column)[None] if type(column) is pd.arrays.NumpyExtensionArray else column
