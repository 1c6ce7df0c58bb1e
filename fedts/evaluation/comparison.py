"""Score the three training schedules and the baselines on the same held-back points."""

import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from fedts.data.panel import Panel, SeriesId
from fedts.evaluation.backtest import Split, split
from fedts.evaluation.metrics import DECILE_LEVELS, METRICS, score_series, summarise
from fedts.evaluation.names import MODELS, SCHEDULES, pick_models
from fedts.fitting import fit
from fedts.models.baselines import forecast_baseline
from fedts.models.spec import Outline, Spec, resolve
from fedts.settings import Settings
from fedts.training.forecast import components, forecast
from fedts.training.log import Progress, Round, no_progress
from fedts.workers import available_cores

LEVELS = (*DECILE_LEVELS, 95)

Watch = Callable[[str], AbstractContextManager[Progress]]
"""Entered with a model's name while that model is worked on."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """What one model gave. `forecasts` has unique_id, ds, the model's column and its bounds.

    `seconds` is the wall time to train and forecast. The fields after `remarks` are those of
    `Fitted` and `components`, and are empty for a baseline.
    """

    forecasts: pd.DataFrame
    seconds: float
    remarks: dict[SeriesId, str]
    parts: pd.DataFrame | None = None
    log: list[Round] = field(default_factory=list)
    validation: float | None = None
    traffic: dict[str, int] = field(default_factory=dict)
    parameters: int | None = None


@dataclass(frozen=True, eq=False)
class Comparison:
    """`scores` has a row for each model and series, and `metrics` a row a model."""

    held: Split
    spec: Spec
    outcomes: dict[str, Outcome]
    forecasts: pd.DataFrame
    scores: pd.DataFrame
    metrics: pd.DataFrame
    cores: int
    seconds: float


def _unwatched(_: str) -> AbstractContextManager[Progress]:
    return nullcontext(no_progress)


def compare(
    panel: Panel, settings: Settings, models: Sequence[str] = MODELS, watch: Watch = _unwatched
) -> Comparison:
    """Hold back each series' last h points and score `models` on them; `mode` is not used."""
    began, models = time.perf_counter(), pick_models(models)
    held = split(panel, settings.h, season_length=settings.season_length)
    spec = resolve(settings, Outline.of(held.train))
    cores = settings.workers or available_cores()
    outcomes = {}
    for name in models:
        with watch(name) as progress:
            if name in SCHEDULES:
                outcomes[name] = _trained(name, held, settings, progress)
            else:
                outcomes[name] = _baseline(name, held, settings.h, cores)
    columns = [held.beside(o.forecasts).drop(columns=list(held.actuals)) for o in outcomes.values()]
    forecasts = pd.concat([held.actuals, *columns], axis=1)
    scores = score_series(forecasts, held.scales)
    metrics = summarise(scores)
    metrics.insert(1 + len(METRICS), "seconds", [outcomes[m].seconds for m in metrics["model"]])
    seconds = time.perf_counter() - began
    return Comparison(held, spec, outcomes, forecasts, scores, metrics, cores, seconds)


def _trained(name: str, held: Split, settings: Settings, progress: Progress) -> Outcome:
    began = time.perf_counter()
    fitted = fit(held.train, settings.replace(mode=name.lower()), progress)
    forecasts = forecast(fitted, LEVELS, held.futures, name)
    return Outcome(
        forecasts,
        time.perf_counter() - began,
        fitted.remarks(),
        components(fitted, held.futures, "forecast"),
        fitted.log,
        fitted.validation,
        fitted.traffic,
        fitted.shared.size,
    )


def _baseline(name: str, held: Split, h: int, workers: int) -> Outcome:
    began, series = time.perf_counter(), held.train.series
    found = forecast_baseline(name, [s.y for s in series], h, held.season_length, LEVELS, workers)
    columns = {name: found.point}
    for at, level in reversed(list(enumerate(LEVELS))):
        columns[f"{name}-lo-{level}"] = found.lower[:, at]
    for at, level in enumerate(LEVELS):
        columns[f"{name}-hi-{level}"] = found.upper[:, at]
    flat = {column: np.ravel(values) for column, values in columns.items()}
    forecasts = held.actuals[["unique_id", "ds"]].assign(**flat)
    remarks = {series[at].id: reason for at, reason in found.fallbacks.items()}
    return Outcome(forecasts, time.perf_counter() - began, remarks)
