"""SHAP values of the network's inputs, and the refit on those that matter; see docs/explain.md.

After Al-Tahmeesschi et al. 2021, sections VI-C and VII-B. Their DeepExplainer cannot see through
a compiled recurrence or a hard gate, so captum samples permutations instead. That needs only
forward passes, and every permutation sums to the forecast's departure from its reference.
"""

import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from fedts.data.panel import Floats, Panel, SeriesId, picked
from fedts.errors import DataError, FedtsError, SettingsError
from fedts.features.inputs import TARGET, kept
from fedts.fitting import fit
from fedts.history import Progress
from fedts.inference.blend import History, blend
from fedts.inference.fitted import Fitted
from fedts.inference.forecast import Futures
from fedts.inference.safety_net import combine, rule_forecasts
from fedts.kernels.compiled import F32, I64, steady_arithmetic
from fedts.models.hybrid import Hybrid
from fedts.models.prepared import PreparedSeries
from fedts.models.spec import STATIC_SLOTS, ModelSpec
from fedts.models.windows import WindowRun, first_origin, stack
from fedts.options import check_count

SHARE = 0.05
PERMUTATIONS = 4
_FORECASTS = 32  # explained in all, if the cutoffs are left open and there are fewer series
_CELLS = 2**19  # network inputs in one forward pass


@dataclass(frozen=True, eq=False)
class Attribution:
    """Tables of SHAP values, in units of y. Lag 0 is the cutoff, the last point a forecast saw.

    forecasts   unique_id, cutoff, ds, forecast, reference
    by_feature  unique_id, cutoff, ds, feature, shap: these sum to forecast - reference
    by_lag      unique_id, cutoff, feature, lag, value, shap: the mean over the h steps
    shares      feature, lag, importance: mean |shap|, as a share of its series' total
    """

    forecasts: pd.DataFrame
    by_feature: pd.DataFrame
    by_lag: pd.DataFrame
    shares: pd.DataFrame

    @property
    def importance(self) -> pd.DataFrame:
        """Each feature's share over all its lags, largest first."""
        summed = self.shares.groupby("feature", sort=False)["importance"].sum().reset_index()
        return summed.sort_values("importance", ascending=False, kind="stable", ignore_index=True)

    def important(self, share: float = SHARE) -> list[str]:
        """Return the features with at least `share` of the importance, largest first."""
        check_share(share)
        table = self.importance
        return list(table["feature"][table["importance"] >= share])


class _Players(NamedTuple):
    """The (feature, lag) pairs that share a forecast, and the one that each input belongs to."""

    features: I64
    lags: I64
    cells: I64  # (windows, inputs)


def check_share(share: float) -> None:
    """Refuse what is no share of the importance."""
    if not (isinstance(share, numbers.Real) and 0 <= share <= 1):
        raise SettingsError(f"A share is from 0 to 1, such as 0.05 for 5%, not {share!r}.")


@steady_arithmetic()
def attribute(
    fitted: Fitted,
    futures: Futures | None = None,
    ids: Iterable[SeriesId] | None = None,
    cutoffs: int | None = None,
    permutations: int = PERMUTATIONS,
) -> Attribution:
    """Explain each series' forecast, and earlier ones spread over its history: `cutoffs` in all."""
    spec, jobs = fitted.spec, _chosen(fitted, ids)
    cutoffs = math.ceil(_FORECASTS / len(jobs)) if cutoffs is None else cutoffs
    check_count("cutoffs", cutoffs)
    check_count("permutations", permutations)
    names, players = np.array([TARGET, *spec.past_names, *spec.static_names]), _players(spec)
    pairs = {"feature": names[players.features], "lag": players.lags}
    starts = np.flatnonzero(np.diff(players.features, prepend=-1))
    forecasts, by_feature, by_lag = [], [], []
    shares = np.zeros(len(players.lags))
    for weights, prepared in jobs:
        sizes, series = np.zeros_like(shares), prepared.series
        for run in _runs(prepared, cutoffs, futures):
            found, reference, values, shap = _explain(
                fitted.model, weights, run, players, permutations
            )
            stamps = spec.timeline.stamps(
                spec.timeline.shift(series.start, run.end - 1), spec.h + 1
            )
            keys, ds = {"unique_id": series.id, "cutoff": stamps[0]}, stamps[1:]
            summed = {
                "ds": ds.repeat(len(names)),
                "feature": np.tile(names, spec.h),
                "shap": np.add.reduceat(shap, starts, axis=1).ravel(),
            }
            forecasts.append(keys | {"ds": ds, "forecast": found, "reference": reference})
            by_feature.append(keys | summed)
            by_lag.append(keys | pairs | {"value": values, "shap": shap.mean(0)})
            sizes += np.abs(shap).sum(0)
        shares += _unit(sizes)
    tables = (
        pd.concat(map(pd.DataFrame, parts), ignore_index=True)
        for parts in (forecasts, by_feature, by_lag, [pairs | {"importance": _unit(shares)}])
    )
    return Attribution(*tables)


def _unit(shares: Floats) -> Floats:
    return shares / (float(shares.sum()) or 1.0)


def _chosen(fitted: Fitted, ids: Iterable[SeriesId] | None) -> list[tuple[F32, PreparedSeries]]:
    jobs = fitted.jobs()
    if ids is not None:
        wanted = {one.id for one in picked(ids, [prepared.series for _, prepared in jobs])}
        jobs = [job for job in jobs if job[1].series.id in wanted]
    if all(prepared.fallback for _, prepared in jobs):
        _, prepared = jobs[0]
        raise DataError(
            "There is nothing to explain, since the network forecasts none of these series. "
            f"For series {prepared.series.id!r}, {prepared.fallback}."
        )
    return [job for job in jobs if not job[1].fallback]


def _players(spec: ModelSpec) -> _Players:
    """Give each lag of the newest window a player, which holds that point in every window.

    Older points act through the backbone's memory. They are one more player for each feature.
    """
    age = np.arange(spec.settings.batch)[::-1, None]
    lags, cells = list[int](), []
    features: list[int] = []
    for feature, size in enumerate(
        [spec.input_size, *[spec.covariate_lags] * len(spec.past_names)]
    ):
        cells.append(len(lags) + np.minimum(age + np.arange(size)[::-1], size))
        lags += range(size + 1)
        features += [feature] * (size + 1)
    for _ in spec.static_names:
        cells.append(np.full((len(age), STATIC_SLOTS), len(lags)))
        lags.append(0)
        features.append(features[-1] + 1)
    return _Players(np.array(features), np.array(lags), np.hstack(cells))


def _runs(prepared: PreparedSeries, count: int, futures: Futures | None) -> list[WindowRun]:
    """Return the runs that end at the series' last point and at earlier cutoffs, oldest first."""
    length, spec = prepared.length, prepared.spec
    earliest = min(first_origin(prepared, length) + spec.input_size + 1, length)
    runs, prepared = [], prepared.with_future(futures[prepared.series.id]) if futures else prepared
    for end in np.unique(np.linspace(length, earliest, min(count, length)).astype(int)).tolist():
        first = max(end - spec.settings.batch, first_origin(prepared, end))
        runs.append(WindowRun(prepared, first, end - first, end))
    return runs


def _explain(
    model: Hybrid, flat: F32, run: WindowRun, players: _Players, permutations: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the forecast and its reference (h,), the inputs (player,) and SHAP (h, player)."""
    spec, weights, prepared = model.spec, model.unpack(flat[None]), run.prepared
    scaling, count = prepared.private.scaling, len(players.lags)
    with torch.no_grad():
        out = model(weights, stack([[run]], spec))
    x, targets = out.windows[0, 0, : run.size], out.targets[0, 0, run.size - 1].double().numpy()
    plain, owners = torch.zeros_like(x), torch.from_numpy(players.cells[-run.size :])
    if spec.settings.difference:
        plain[:, : spec.input_size] = x[:, spec.input_size - 1, None]

    # The simple rules, like smoothing, are part of the reference.
    given = np.array([run.end - 1]), targets[None].astype(np.float32), run.end
    history = History(prepared.z, model.effects(flat, prepared))
    rules = rule_forecasts(prepared, history.effects, *given)

    @torch.no_grad()
    def forecast(present: Tensor) -> Floats:
        windows = plain + present[:, owners] * (x - plain)
        median = model.network(weights, windows[None]).median[0, :, -1].numpy()
        last, origins = windows[:, -1].numpy(), np.full(len(median), run.end - 1)
        median = median + blend(last, median, history, origins, prepared.private.blend, spec)
        median = combine(median, rules, prepared.private.shares)
        return prepared.bounded(prepared.invert(median - targets), run.end)

    everyone = torch.ones(1, count)
    (found,), (reference,) = forecast(everyone), forecast(0 * everyone)
    # captum adds in single precision, so it gets departures in units of the series' size.
    sampler = shapley_sampling()(
        lambda on: torch.from_numpy((forecast(on) - reference) / scaling.unit)
    )
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed((spec.settings.seed + run.end) % 2**63)
        shap = sampler.attribute(
            everyone, n_samples=permutations, perturbations_per_eval=max(_CELLS // x.numel(), 1)
        )
    values = np.full(count, np.nan)
    values[players.cells[-1]] = (x - plain)[-1].numpy()
    values[count - len(spec.static_names) :] = np.nan
    return found, reference, values, shap.double().numpy().reshape(spec.h, count) * scaling.unit


def shapley_sampling() -> Any:
    """Return captum's sampler class, or say how to install it."""
    try:
        from captum.attr import ShapleyValueSampling
    except ImportError as error:
        raise FedtsError("SHAP values need captum. Install it: pip install captum") from error
    return ShapleyValueSampling


def refit(fitted: Fitted, features: Iterable[str] | None, progress: Progress) -> Fitted:
    """Train afresh on the model's own history, with just those past covariates in `features`.

    With None, the features are those that have at least `SHARE` of the importance.
    """
    spec = fitted.spec
    if not spec.past_names:
        raise SettingsError("The model has no past covariates or block features to prune.")
    if features is None:
        features = attribute(fitted).important()
    named = [features] if isinstance(features, str) else features
    names = [name for name in dict.fromkeys(named) if name not in (TARGET, *spec.static_names)]
    series = tuple(prepared.series for _, prepared in fitted.jobs())
    panel = Panel(series, spec.timeline, spec.past_names, spec.future_names, spec.static_names)
    note = f"Kept {len(names)} of {len(spec.past_names)} past covariates: {', '.join(names)}"
    panel = replace(kept(panel, names), notes=(note.removesuffix(": ") + ".",))
    return fit(panel, spec.settings.replace(keep=(TARGET, *names), select=None), progress)
