"""What a user may ask of a fit or a forecast, checked."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fedts.data.future import align_future
from fedts.data.options import COVARIATES, ReadOptions
from fedts.data.panel import Series
from fedts.errors import SettingsError
from fedts.files import PathLike
from fedts.inference.forecast import Futures
from fedts.models.spec import ModelSpec
from fedts.options import check_count
from fedts.settings import Settings

Numbers = float | Iterable[float] | None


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


def check_resume(settings: Settings, checkpoint: PathLike | None, *, resume: bool) -> None:
    """Refuse a request to resume that names no run."""
    if resume and checkpoint is None:
        raise SettingsError("To resume, name the interrupted run's folder: checkpoint=FOLDER.")
    if resume:
        need_federation(settings, "resume")


def need_federation(settings: Settings, name: str) -> None:
    """Refuse the option `name` in any other mode."""
    if settings.mode != "federated":
        raise SettingsError(f"Only a federated run has {name}. Drop it, or mode {settings.mode}.")


def later_reading(settings: Settings, read_options: Mapping[str, Any]) -> Settings:
    """As `with_reading`, for a table that follows the one which a model was fitted on."""
    options = with_reading(settings, read_options)
    for name in COVARIATES:
        if getattr(options, name) != getattr(settings, name):
            raise SettingsError(f"A model keeps its {name}. Drop that, or fit again with it.")
    return options


def with_reading(settings: Settings, read_options: Mapping[str, Any]) -> Settings:
    """Return the settings with a call's options for reading its table."""
    if not read_options:
        return settings
    for name in read_options.keys() & vars(settings).keys() - vars(ReadOptions()).keys():
        raise SettingsError(f"Set {name} when you make the model: FederatedForecaster({name}=...).")
    for name in read_options.keys() & {"X_df", "level"}:  # as in statsforecast
        mend = "Use futr_df" if name == "X_df" else "`predict` and `cross_validation` have it"
        raise SettingsError(f"This method takes no {name}. {mend}.")
    return settings.replace(**read_options)
