"""Hand a result back in the library of the user's table, and under its names."""

import contextlib
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from fedts.data.conventions import NAME_OF, usual
from fedts.data.panel import Series
from fedts.settings import Settings

Schema = Mapping[str, Any]
"""The types of a polars frame's columns."""
_ROLES = {"unique_id": "id", "ds": "time", "y": "target"}


def as_users(
    frame: pd.DataFrame,
    schema: Schema | None,
    series: Sequence[Series],
    settings: Settings,
    *,
    own_names: bool,
) -> Any:
    """Return a frame on `series`: in polars if there is a `schema`, and if asked, renamed."""
    names = _own_names(series, settings) if own_names or schema else {}
    made = frame if schema is None else _to_polars(frame, schema, names)
    if not own_names:
        return made
    free = {ours: own for ours, own in names.items() if ours in frame and own not in frame}
    return made.rename(free) if schema else made.rename(columns=free)


def _own_names(series: Sequence[Series], settings: Settings) -> dict[str, str]:
    """Return what the training table called unique_id, ds and y, where it had such columns."""
    conventions = frozenset().union(*(one.conventions for one in series))
    found = {
        column: usual(conventions, NAME_OF + role) or getattr(settings, f"{role}_col")
        for column, role in _ROLES.items()
    }
    return {column: own for column, own in found.items() if own}


def polars_schema(source: object) -> Schema | None:
    """Return the types of a polars frame's columns, or None for any other table."""
    polars = sys.modules.get("polars")
    if polars is None or not isinstance(source, polars.DataFrame | polars.LazyFrame):
        return None
    return dict(source.collect_schema())


def _to_polars(frame: pd.DataFrame, schema: Schema, names: Mapping[str, str]) -> Any:
    """Return a polars frame that joins with the user's, whose columns have `names` for ours."""
    polars = sys.modules["polars"]
    found = polars.from_pandas(frame)
    for column, like in (("unique_id", "unique_id"), ("ds", "ds"), ("cutoff", "ds")):
        kind = schema.get(like, schema.get(names.get(like, "")))
        if column in found.columns and kind is not None and _holds(kind, found[column], polars):
            with contextlib.suppress(polars.exceptions.InvalidOperationError):  # it is too narrow
                found = found.cast({column: kind})
    return found


def _holds(kind: Any, column: Any, polars: Any) -> bool:
    """Whether a column means the same under the type `kind`."""
    own = column.dtype
    if own == polars.Datetime and kind == polars.Date:
        return bool(own.time_zone is None and (column.dt.truncate("1d") == column).all())
    if own == polars.Datetime and kind == polars.Datetime:
        return bool(kind.time_zone == own.time_zone)
    return bool(kind.is_integer() if own.is_integer() else kind == polars.Categorical)
