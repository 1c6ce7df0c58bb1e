"""Score the three training schedules and the baselines on the same held-back points."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from fedts.baselines.methods import forecast_baseline
from fedts.data.panel import Panel, SeriesId
from fedts.errors import DataError
from fedts.evaluation.attribution import Attribution, attribute, shapley_sampling
from fedts.evaluation.backtest import Split, split
from fedts.evaluation.fallbacks import count_fallbacks
from fedts.evaluation.metrics import DECILE_LEVELS, METRICS, score_series, summarise
from fedts.evaluation.names import SCHEDULES
from fedts.evaluation.plan import Plan
from fedts.fitting import fit
from fedts.history import Progress, Round, no_progress
from fedts.inference.fitted import Fitted
from fedts.inference.forecast import components, forecast
from fedts.inference.gate_scores import gate_table
from fedts.models.spec import DataSummary, ModelSpec, resolve
from fedts.settings import Settings
from fedts.training.rolling import Rolling
from fedts.workers import available_cores

LEVELS = (*DECILE_LEVELS, 95)
EXPLAINED = 32
"""The most series whose SHAP values are worked out."""

Watch = Callable[[str, str], AbstractContextManager[Progress]]
"""Entered with a model's name, and words such as ", seed 1", while that model is worked on."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """What one model gave. `forecasts` has unique_id, ds, the model's column and its bounds.

    `seconds` is the wall time to train and forecast. `substitutes` names the simpler method that
    forecast a series in the model's place. The fields after it are those of `Fitted`,
    `components`, `gate_table` and `attribute`, and are empty for a baseline.
    """

    forecasts: pd.DataFrame
    seconds: float
    remarks: dict[SeriesId, str]
    substitutes: dict[SeriesId, str]
    parts: pd.DataFrame | None = None
    log: list[Round] = field(default_factory=list)
    validation: float | None = None
    traffic: dict[str, int] = field(default_factory=dict)
    parameters: int | None = None
    notes: list[str] = field(default_factory=list)
    variate_scores: dict[str, float] = field(default_factory=dict)
    variates_kept: tuple[str, ...] = ()
    gates: pd.DataFrame | None = None
    shap: Attribution | None = None


@dataclass(frozen=True, eq=False)
class Comparison:
    """`scores` has a row for each model, seed, window and series, and `metrics` a row a model.

    `held`, `spec`, `outcomes` and `forecasts` are those of the first seed in the last window.
    """

    plan: Plan
    held: Split
    spec: ModelSpec
    outcomes: dict[str, Outcome]
    forecasts: pd.DataFrame
    scores: pd.DataFrame
    metrics: pd.DataFrame
    cores: int
    seconds: float
    sweep: pd.DataFrame | None = None


def unwatched(model: str, detail: str) -> AbstractContextManager[Progress]:
    """Show nothing."""
    return nullcontext(no_progress)


def compare(panel: Panel, settings: Settings, plan: Plan, watch: Watch = unwatched) -> Comparison:
    """Hold back each series' last h points and score the models on them; `mode` is not used.

    Further windows end h points earlier each, and further seeds count up from `settings.seed`.
    """
    began, cores = time.perf_counter(), settings.workers or available_cores()
    _check(panel, settings, plan)
    tables, times, first = [], [], None
    rollers: dict[Settings, Rolling] = {}

    def trained(train: Panel, own: Settings, progress: Progress) -> Fitted:
        if not plan.fit_once:
            return fit(train, own, progress)
        if own not in rollers:
            earliest = split(panel, own.h, (plan.windows - 1) * own.h).train
            rollers[own] = Rolling(fit(earliest, own, progress))
        return rollers[own].at(train)

    for window in range(plan.windows, 0, -1):
        offset = (plan.windows - window) * settings.h
        held = split(panel, settings.h, offset, season_length=settings.season_length)
        outcomes: dict[str, Outcome] = {}
        for seed in range(settings.seed, settings.seed + plan.seeds):
            detail = f", seed {seed}" * (plan.seeds > 1) + f", window {window}" * (plan.windows > 1)
            # A baseline has no seed, so it keeps its outcome.
            for name in [m for m in plan.models if m in SCHEDULES or m not in outcomes]:
                with watch(name, detail) as progress:
                    if name in SCHEDULES:
                        explain = plan.explain and first is None and not outcomes
                        own = settings.replace(mode=name.lower(), seed=seed)
                        train = partial(trained, held.train, own, progress)
                        outcomes[name] = _trained(name, held, train, explain=explain)
                    else:
                        outcomes[name] = _baseline(name, held, settings, cores)
            columns = [held.beside(o.forecasts).iloc[:, 4:] for o in outcomes.values()]
            forecasts = pd.concat([held.actuals, *columns], axis=1)
            first = first or (held, dict(outcomes), forecasts)
            table = score_series(forecasts, held.scales).assign(seed=seed, window=window)
            rows = zip(table["model"], table["unique_id"], strict=True)
            table["fallback"] = [outcomes[name].substitutes.get(series) for name, series in rows]
            tables.append(table)
            times.append({name: outcome.seconds for name, outcome in outcomes.items()})
    held, outcomes, forecasts = first or (held, outcomes, forecasts)
    scores = pd.concat(tables, ignore_index=True)
    metrics = summarise(scores)
    metrics.insert(1 + len(METRICS), "seconds", metrics["model"].map(pd.DataFrame(times).mean()))
    if settings.classes:
        means = scores.groupby("model")[["half_smape", "misclassification"]].mean()
        metrics = metrics.join(means, on="model")
    metrics = metrics.join(count_fallbacks(scores), on="model")
    summary = DataSummary.of(held.train, settings.replace(mode="federated"))
    if lead := next((outcomes[name] for name in SCHEDULES if name in outcomes), None):
        summary = replace(summary, past_names=lead.variates_kept)
    spec = resolve(settings.replace(mode="federated"), summary)
    seconds = time.perf_counter() - began
    return Comparison(plan, held, spec, outcomes, forecasts, scores, metrics, cores, seconds)


def _check(panel: Panel, settings: Settings, plan: Plan) -> None:
    """Refuse now what would fail after the first models are trained."""
    if plan.explain:
        shapley_sampling()
    cut = plan.windows * settings.h
    if plan.windows > 1 and not any(np.isfinite(s.y[:-cut]).any() for s in panel.series):
        raise DataError(
            f"{plan.windows:,} windows hold back {cut:,} points, which leaves nothing to train on: "
            f"the longest series has {max(map(len, panel.series)):,}. Lower --windows or --h."
        )
    resolve(settings, DataSummary.of(panel))


def _trained(name: str, held: Split, train: Callable[[], Fitted], *, explain: bool) -> Outcome:
    began = time.perf_counter()
    fitted = train()
    forecasts = forecast(fitted, LEVELS, held.futures, name)
    known = {*held.train.notes, fitted.spec.describe()}
    notes = [note for note in fitted.notes if note not in known]
    seconds = time.perf_counter() - began
    shap = _explained(fitted, held) if explain else None
    if explain and shap is None:
        notes.append("There are no SHAP values, since the network forecasts none of the series.")
    return Outcome(
        forecasts,
        seconds,
        fitted.remarks(),
        {prepared.series.id: "Naive" for _, prepared in fitted.jobs() if prepared.fallback},
        components(fitted, held.futures, "forecast"),
        fitted.log,
        fitted.validation,
        fitted.traffic,
        fitted.shared.size,
        notes,
        fitted.variate_scores,
        fitted.spec.past_names,
        None if fitted.model.gate is None else gate_table(fitted),
        shap,
    )


def _explained(fitted: Fitted, held: Split) -> Attribution | None:
    """Explain series spread evenly over those that the network forecasts, if there are any."""
    ids = [prepared.series.id for _, prepared in fitted.jobs() if not prepared.fallback]
    if not ids:
        return None
    places = np.linspace(0, len(ids) - 1, min(len(ids), EXPLAINED)).astype(int)
    return attribute(fitted, held.futures, [ids[place] for place in places])


def _baseline(name: str, held: Split, settings: Settings, workers: int) -> Outcome:
    began, series = time.perf_counter(), held.train.series
    values = [s.y for s in series]
    found = forecast_baseline(name, values, settings.h, held.season_length, LEVELS, workers)
    columns = {name: found.point}
    for at, level in reversed(list(enumerate(LEVELS))):
        columns[f"{name}-lo-{level}"] = found.lower[:, at]
    for at, level in enumerate(LEVELS):
        columns[f"{name}-hi-{level}"] = found.upper[:, at]
    flat = {column: np.ravel(values) for column, values in columns.items()}
    if settings.classes:  # or else nearly every forecast would count as misclassified
        classes = np.sort(settings.classes)
        edges = (classes[1:] + classes[:-1]) / 2
        flat = {column: classes[np.searchsorted(edges, own)] for column, own in flat.items()}
    forecasts = held.actuals[["unique_id", "ds"]].assign(**flat)
    remarks = {series[at].id: reason for at, reason in found.fallbacks.items()}
    substitutes = {series[at].id: method for at, method in found.substitutes.items()}
    return Outcome(forecasts, time.perf_counter() - began, remarks, substitutes)
