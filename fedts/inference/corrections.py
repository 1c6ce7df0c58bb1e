"""Fit what each series adds to the trained model: its blend, safety net and calibration."""

from collections.abc import Iterator, Sequence

import numpy as np

from fedts.data.panel import Floats
from fedts.inference.blend import History, fit_blend, spacing
from fedts.inference.calibration import WIDEN, calibrate
from fedts.inference.predictions import Predictions, end_to_end, predict_runs
from fedts.inference.safety_net import combine, fit_shares, rule_forecasts
from fedts.kernels.compiled import F32
from fedts.models.hybrid import Hybrid
from fedts.models.prepared import PreparedSeries
from fedts.models.windows import first_origin, tile

RECENT_ORIGINS = 512
_CELLS = 8000  # the errors, origins times steps, on which the safety net is fitted

Job = tuple[F32, PreparedSeries]
"""A series, and the flat weights that forecast it."""


def fit_corrections(model: Hybrid, jobs: Sequence[Job]) -> None:
    """Fit each series' blend, safety net and intervals, under the weights beside it."""
    jobs = [job for job in jobs if not job[1].fallback]
    for (weights, prepared), predicted in zip(jobs, recent_predictions(model, jobs), strict=True):
        _fit(prepared, predicted, model.effects(weights, prepared))


def recent_predictions(model: Hybrid, jobs: Sequence[Job]) -> Iterator[Predictions]:
    """Yield the network's forecasts from each series' newest origins that have a target."""
    tiles = []
    for _, prepared in jobs:
        end = prepared.length
        low = max(first_origin(prepared, end), end - 1 - RECENT_ORIGINS)
        tiles.append(tile(prepared, low, end - 1, end))
    placed = [(job[0], run) for job, runs in zip(jobs, tiles, strict=True) for run in runs]
    found = predict_runs(model, placed)
    for runs in tiles:
        oldest_first = reversed([next(found) for _ in runs])
        yield end_to_end(oldest_first)


def corrected(model: Hybrid, job: Job, predicted: Predictions) -> Predictions:
    """Return the predictions with the series' blend and safety net applied to `network`."""
    weights, prepared = job
    effects = model.effects(weights, prepared)
    blended, shares = predicted.blended(prepared, effects), prepared.private.shares
    if not shares.any():
        return blended
    given = predicted.origins, predicted.targets, prepared.length
    rules = rule_forecasts(prepared, effects, *given)
    return blended.combined(rules, shares)


def _fit(prepared: PreparedSeries, predicted: Predictions, effects: F32) -> None:
    spec, private = prepared.spec, prepared.private
    usual = _mean(np.abs(predicted.measured), predicted.mask)
    if spec.settings.blend:
        given = predicted.windows, predicted.network, predicted.targets, predicted.mask
        private.blend = fit_blend(*given, History(prepared.z, effects), predicted.origins, spec)

    stride = spacing(predicted.mask.size // _CELLS, spec.season_length)
    rows = slice((len(predicted.mask) - 1) % stride, None, stride)
    few = predicted.at(rows).blended(prepared, effects)
    rules = rule_forecasts(prepared, effects, few.origins, few.targets, prepared.length)
    missed = np.abs(np.concatenate([few.network[None], rules]) - few.targets)
    private.scores = _scores(prepared, few, rules, missed)
    if spec.safety_net:
        private.shares = fit_shares(prepared, missed, few.mask, few.origins)
        final = few.combined(rules, private.shares)
    else:
        final = predicted.blended(prepared, effects)
    private.calibration = calibrate(
        final.measured,
        final.mask,
        int(prepared.observed[predicted.origins[0] + 1 :].sum()),
        private.held_back_error / usual if usual else np.nan,
        int(prepared.observed[prepared.length - prepared.held_back :].sum()),
        1.0 if spec.safety_net else WIDEN,  # the net's disagreement takes its place
    )


def _scores(prepared: PreparedSeries, few: Predictions, rules: F32, missed: F32) -> Floats:
    """Return the errors on the held-back points: the forecast's, and then each rule's.

    For this, the safety net is fitted without those points.
    """
    steps = few.origins[:, None] + 1 + np.arange(prepared.spec.h)
    held = few.mask * (steps >= prepared.length - prepared.held_back)
    shares = np.zeros(len(rules))
    if prepared.spec.safety_net:
        shares = fit_shares(prepared, missed, few.mask - held, few.origins)
    found = (missed.reshape(len(missed), -1) @ held.ravel() / max(held.sum(), 1)).astype(np.float64)
    found[0] = _mean(np.abs(combine(few.network, rules, shares) - few.targets), held)
    return found


def _mean(values: F32, mask: F32) -> float:
    return float(np.vdot(values, mask) / max(mask.sum(), 1))
