"""What a user may ask of a forecast, checked; and frames in the form that they ask for."""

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


def with_own_names(
    frame: pd.DataFrame, series: Sequence[Series], settings: Settings
) -> pd.DataFrame:
    """Call unique_id, ds and y as the training table did, where it had such columns."""
    conventions = frozenset().union(*(one.conventions for one in series))
    names: dict[str, str] = {}
    for column, role in _ROLES.items():
        own = usual(conventions, NAME_OF + role) or getattr(settings, f"{role}_col")
        if own and own not in (*frame.columns, *names.values()):
            names[column] = own
    return frame.rename(columns=names)


def is_polars(source: object) -> bool:
    """Whether a table is a polars frame. This does not import polars."""
    polars = sys.modules.get("polars")
    return polars is not None and isinstance(source, polars.DataFrame | polars.LazyFrame)


def delivered(frame: pd.DataFrame, *, polars: bool, attrs: Mapping[str, Any] | None = None) -> Any:
    """Return a frame in the user's library. Only pandas has `attrs`."""
    if polars:
        return sys.modules["polars"].from_pandas(frame)
    frame.attrs.update(attrs or {})
    return frame
