"""What a user may ask of a forecast, checked; and frames in the form that they ask for."""

import contextlib
import numbers
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fedts.data.conventions import NAME_OF, usual
from fedts.data.future import align_future
from fedts.data.panel import Series
from fedts.errors import SettingsError
from fedts.inference.forecast import Futures
from fedts.models.spec import ModelSpec
from fedts.options import check_count
from fedts.settings import Settings

Numbers = float | Iterable[float] | None
_ROLES = {"unique_id": "id", "ds": "time", "y": "target"}


def levels_of(level: Numbers) -> list[float]:
    """Return the levels of intervals in rising order."""
    return _sorted(level, 1, 100, "A level is a percentage from 1 to below 100, such as 80")


def quantiles_of(quantiles: Numbers) -> list[float]:
    """Return the quantiles in rising order."""
    return _sorted(quantiles, 1e-9, 1, "A quantile lies between 0 and 1, such as 0.9")


def _sorted(given: Numbers, low: float, high: float, rule: str) -> list[float]:
    if given is None:
        return []
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for value in values:
        if (
            isinstance(value, bool)
            or not isinstance(value, numbers.Real)
            or not low <= value < high
        ):
            raise SettingsError(f"{rule}, not {value!r}.")
    return sorted({float(value) for value in values})


def horizon(h: Any, spec: ModelSpec) -> int:
    """Return the steps to forecast: `h`, or else all that the model can."""
    if h is None:
        return spec.h
    check_count("h", h)
    if h > spec.h:
        raise SettingsError(f"The model forecasts {spec.h} steps. For {h}, fit with h={h}.")
    return int(h)


def futures_for(
    table: pd.DataFrame | None, series: Sequence[Series], spec: ModelSpec, h: int
) -> Futures:
    """Return the future covariates, of which only the first `h` steps need be given."""
    found = align_future(table, series, spec.timeline, h, spec.future_names)
    return {name: np.pad(rows, ((0, spec.h - h), (0, 0)), "edge") for name, rows in found.items()}


def first_steps(frame: pd.DataFrame, h: int, spec: ModelSpec) -> pd.DataFrame:
    """Return the first `h` rows of each series' forecast."""
    if h == spec.h:
        return frame
    return frame[np.arange(len(frame)) % spec.h < h].reset_index(drop=True)


def own_names_of(series: Sequence[Series], settings: Settings) -> dict[str, str]:
    """Return what the training table called unique_id, ds and y, where it had such columns."""
    conventions = frozenset().union(*(one.conventions for one in series))
    found = {
        column: usual(conventions, NAME_OF + role) or getattr(settings, f"{role}_col")
        for column, role in _ROLES.items()
    }
    return {column: own for column, own in found.items() if own}


def polars_schema(source: object) -> Mapping[str, Any] | None:
    """Return the types of a polars frame's columns, or None for any other table."""
    polars = sys.modules.get("polars")
    if polars is None or not isinstance(source, polars.DataFrame | polars.LazyFrame):
        return None
    return dict(source.collect_schema())


def to_polars(frame: pd.DataFrame, schema: Mapping[str, Any], names: Mapping[str, str]) -> Any:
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
