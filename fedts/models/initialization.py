"""A series' scale and first private parameters, chosen by a search before any gradient step."""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fedts.data.panel import Floats
from fedts.kernels.compiled import F32
from fedts.kernels.holt_winters import FIRST_CYCLES, forecast_errors
from fedts.models.scaling import Scaling, fill
from fedts.models.spec import ModelSpec
from fedts.models.unsmoothed import rescaled

OFFSETS = (0.05, 1.0, math.inf)
ALPHAS = (0.01, 0.04, 0.12, 0.3, 0.6, 0.9)
GAMMAS = (0.02, 0.08, 0.25, 0.6)
DELTAS = (0.02, 0.3, 0.7)
_CYCLES = 20  # a season's strength is judged on this many
# A sharper log would turn the spikes of a series that is often zero into vast upper bounds.
_OFTEN_ZERO, _GENTLE_OFFSET = 0.25, 2.0
_ORIGINS = 150
_TINY = 1e-12


class Pattern(NamedTuple):
    """A seasonal pattern: at each phase, the median of `cycles` detrended cycles.

    `noise_ratio` is the variance of the noise over that of the pattern, or infinite for no pattern.
    """

    median: Floats
    cycles: float
    noise_ratio: float

    def shrunk(self, noise_ratio: float | None = None) -> Floats:
        """Return the pattern less the share of it that noise would explain."""
        return (
            self.median
            * self.cycles
            / (self.cycles + (self.noise_ratio if noise_ratio is None else noise_ratio))
        )


def seasonal_pattern(values: Floats, m: int, cycles: int = _CYCLES) -> Pattern:
    """Return the pattern of the first `cycles` cycles of length m."""
    if m == 1 or len(values) <= m:
        return Pattern(np.zeros(m), 1, math.inf)
    values = values[: cycles * m]
    sums = np.concatenate([[0], np.cumsum(fill(values))])
    means = (sums[m:] - sums[:-m]) / m
    trend = np.interp(np.arange(len(values)), np.arange(len(means)) + (m - 1) / 2, means)
    table = np.pad(values - trend, (0, -len(values) % m), constant_values=np.nan).reshape(-1, m)
    seen = np.isfinite(table).sum(0)
    ordered, phases = np.sort(table, axis=0), np.arange(m)
    middle = ordered[np.maximum(seen - 1, 0) // 2, phases] + ordered[seen // 2, phases]
    median, count = np.nan_to_num(middle / 2), max(float(seen.mean()), 1)
    spare = seen.sum() - np.count_nonzero(seen)
    noise = np.pi / 2 * (np.nansum(np.abs(table - median)) / spare) ** 2 if spare else math.inf
    signal = median.var() - noise / count
    return Pattern(median - median.mean(), count, noise / signal if signal > 0 else math.inf)


def first_effects(values: Floats, columns: Floats, m: int) -> Floats:
    """Regress a series' changes over a season on those of the columns, with a light ridge."""
    lag = m if len(values) > 3 * m else 1
    change, design = values[lag:] - values[:-lag], columns[lag:] - columns[:-lag]
    seen = np.isfinite(change)
    change, design = change[seen], design[seen]
    ridge = design.T @ design + np.eye(columns.shape[1])
    return np.linalg.solve(ridge, design.T @ change).astype(np.float64)


def start(y: Floats, columns: Floats, known: int, spec: ModelSpec) -> tuple[Scaling, F32]:
    """Choose a series' scaling and first private parameters from its first `known` points.

    The offset is the one under which smoothing alone forecasts best, and `spread` is that error,
    so that every series asks the network for corrections of about 1. Parameters are three logits,
    the seasons, and a coefficient for each of `columns`.
    """
    sizes = np.abs(y[:known] if np.nansum(np.abs(y[:known])) else y)
    unit = float(np.nanmean(sizes)) or 1.0
    fixed = spec.settings.log_offset or _GENTLE_OFFSET * (np.mean(y[:known] == 0) >= _OFTEN_ZERO)
    offsets = (float(fixed),) if fixed else OFFSETS
    m = spec.season_length
    recent = slice(max(known - spec.span, 0) // m * m, known)
    trials = [
        _trial(y[recent], columns[recent], Scaling(unit, offset), spec)
        for offset in (offsets if np.nanmin(y) >= 0 else (math.inf,))
    ]
    _, scaling, parameters = min(trials, key=lambda trial: trial[0])
    if not spec.settings.smoothing:
        return rescaled(y[recent], scaling, parameters, spec)
    return scaling, parameters


def _logit(share: Floats) -> Floats:
    return np.log(share / (1 - share))


def _trial(
    y: Floats, columns: Floats, scaling: Scaling, spec: ModelSpec
) -> tuple[float, Scaling, F32]:
    """Return the error of smoothing under one offset, comparable between offsets, and its start."""
    m, long, h = spec.season_length, spec.long_season, min(spec.h, len(y))
    v = scaling.apply(y)
    effects = first_effects(v, columns, m)
    plain = v - columns @ effects
    # Only the strength of the season is judged on many cycles. Seasons taken from those would let
    # the network learn from errors that already know their own future.
    whole = seasonal_pattern(plain, m)
    seasons = seasonal_pattern(plain, m, FIRST_CYCLES).shrunk(whole.noise_ratio)
    plain = fill(plain, whole.shrunk())
    centre, flat = float(np.median(plain)), plain.std() <= _TINY
    size = float(plain.std()) if not flat else 1.0
    z, first = ((plain - centre) / size).astype(np.float32), (seasons / size).astype(np.float32)

    stride = next(s for s in itertools.count(max(len(z) // _ORIGINS, 1)) if math.gcd(s, m) == 1)
    origins = np.arange(0, max(len(z) - 1, 1), stride)
    errors = np.zeros((len(origins), h), np.float32)
    weight = (np.isfinite(y) * np.linspace(0.2, 1, len(z))).astype(np.float32)
    honest = len(z) >= (FIRST_CYCLES + 1) * m + 2
    weight[: FIRST_CYCLES * m * honest] = 0

    def score(coefficients: Floats) -> F32:
        rows = _logit(coefficients).astype(np.float32)
        return forecast_errors(z, weight, rows, first, whole.noise_ratio, long, h, stride, errors)

    # The mean of a grid, weighted by the evidence for each point, beats its best point.
    choices = ALPHAS, GAMMAS[: None if m > 1 else 1], DELTAS[: None if long > 1 else 1]
    grid = np.array(list(itertools.product(*choices)))
    scores = score(grid).astype(np.float64) + _TINY
    belief = np.exp((1 - scores / scores.min()) * len(z) / math.sqrt(h))
    chosen = belief @ grid / belief.sum()
    # A series that smoothing explains exactly would otherwise have no unit of error.
    spread = size * max(float(score(chosen[None])[0]), 1e-3 if honest and not flat else 0.3)

    targets = origins[:, None] + np.arange(1, h + 1)
    inside, targets = targets < len(z), np.minimum(targets, len(z) - 1)
    actual = fill(y)[targets]
    missed = np.abs(scaling.invert(fill(v)[targets] - size * errors) - actual)
    # Halfway between an absolute and a relative error, since users score with both.
    missed /= np.sqrt(np.abs(actual) + 0.1 * scaling.unit)
    parameters = np.concatenate([_logit(chosen), seasons / spread, effects / spread])
    return (
        float((missed * weight[targets] * inside).sum()),
        replace(scaling, centre=centre, spread=spread, noise_ratio=whole.noise_ratio),
        parameters.astype(np.float32),
    )
