"""A series' scale and first private parameters, chosen by a search before any gradient step."""

import functools
import itertools
import math
from typing import NamedTuple, Self

import numpy as np

from fedts.data.panel import Floats, Series
from fedts.kernels.compiled import F32, I64
from fedts.kernels.holt_winters import FIRST_CYCLES, forecast_errors
from fedts.kernels.seasons import median_pattern
from fedts.models.scaling import Scaling, fill, without_gross_outliers
from fedts.models.spec import ModelSpec
from fedts.models.unsmoothed import rescaled
from fedts.models.yearly import first_loading

OFFSETS = (0.05, 1.0, math.inf)
ALPHAS = (0.01, 0.04, 0.12, 0.3, 0.6, 0.9)
GAMMAS = (0.02, 0.08, 0.25, 0.6)
DELTAS = (0.02, 0.3, 0.7)
FAST_ALPHAS, OPEN_DELTAS = (*ALPHAS, 0.99), (0.003, 0.3, 0.7)
_CYCLES = 20  # a season's strength is judged on this many
# A sharper log would turn the spikes of a series that is often zero into vast upper bounds.
_OFTEN_ZERO, _GENTLE_OFFSET = 0.25, 2.0
_ORIGINS = 150
_PENALTIES = (1e5, 3e3, 300.0, 30.0, 3.0, 0.3)
_NEVER = 1e-5  # a smoothing coefficient under which a season stays at zero
# Over the root of the number of points: the gains that outweigh the log, and earn a season.
_LOG_PRIOR, _SEASON_PROOF = 0.6, 0.1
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
    values, median = np.array(values[: cycles * m], np.float64), np.empty(m)
    return Pattern(median, *median_pattern(values, fill(values), median))


def first_effects(values: Floats, columns: Floats, m: int, plain: int) -> Floats:
    """Regress a series' changes over a season on those of the columns.

    The first `plain` columns get a light ridge penalty. The others get the one of least error by
    generalised cross-validation, so that they count only as far as they help.
    """
    if not columns.shape[1]:
        return np.zeros(0)
    lag = m if len(values) > 3 * m else 1
    change, design = values[lag:] - values[:-lag], columns[lag:] - columns[:-lag]
    seen = np.isfinite(change)
    change, design = change[seen], design[seen]
    products, further = design.T @ design, np.arange(columns.shape[1]) >= plain

    def fit(penalty: float) -> tuple[float, Floats]:
        ridge = products + np.diag(np.where(further, penalty, 1.0))
        found = np.linalg.solve(ridge, design.T @ change).astype(np.float64)
        # Neighbouring changes share their noise, so a coefficient costs more than one of them.
        spare = max(len(change) - 2 * np.trace(np.linalg.solve(ridge, products)), 1e-3)
        return float(np.square(change - design @ found).sum() / spare**2), found

    return min(map(fit, _PENALTIES[: None if further.any() else 1]), key=lambda one: one[0])[1]


def start(series: Series, columns: Floats, known: int, spec: ModelSpec) -> tuple[Scaling, F32]:
    """Choose a series' scaling and first private parameters from its first `known` points.

    The offset is the one under which smoothing alone forecasts best, and `spread` is that error,
    so that every series asks the network for corrections of about 1. Parameters are three logits,
    the seasons, and a coefficient for each of `columns`.
    """
    y = np.append(without_gross_outliers(series.y[:known]), series.y[known:])
    sizes = np.abs(y[:known] if (np.abs(y[:known]) > 0).any() else y)
    unit = float(sizes[sizes >= 0].mean()) or 1.0
    fixed = spec.settings.log_offset or _GENTLE_OFFSET * (np.mean(y[:known] == 0) >= _OFTEN_ZERO)
    offsets = (float(fixed),) if fixed else OFFSETS
    m = spec.season_length
    recent = slice(max(known - spec.span, 0) // m * m, known)
    test = _Backtest.of(y[recent], unit, spec)
    trials = [
        _trial(series, test, columns[recent], Scaling(unit, offset), spec)
        for offset in ((math.inf,) if (series.y < 0).any() else offsets)
    ]
    # Seasons and errors usually grow with the level, so the log stays unless it is clearly worse.
    margin = _LOG_PRIOR * spec.adaptive / math.sqrt(recent.stop - recent.start)
    _, (_, scaling, parameters) = min(
        enumerate(trials), key=lambda t: t[1][0] * (1 + margin * t[0] / 2)
    )
    if not spec.settings.smoothing:
        return rescaled(y[recent], scaling, parameters, spec)
    return scaling, parameters


def _own_effects(
    series: Series, v: Floats, columns: Floats, scaling: Scaling, spec: ModelSpec
) -> Floats:
    """Return the first coefficients of `columns` for `v`, a stretch of the transformed series."""
    count = columns.shape[1] - bool(spec.yearly_pattern)
    effects = first_effects(v, columns[:, :count], spec.season_length, 2 * len(spec.future_names))
    if not spec.yearly_pattern:
        return effects
    # The pattern is in log ratios; `usual` is its size in the units of v, at the series' mean.
    slope = 1 if math.isinf(scaling.offset) else 1 / (1 + scaling.offset)
    usual = float(np.std(spec.yearly_pattern)) * slope * (np.nanmin(series.y) >= 0)
    rest = v - columns[:, :count] @ effects
    return np.append(effects, first_loading(rest, columns[:, -1], usual, series, spec.timeline))


def _logit(share: Floats) -> Floats:
    return np.log(share / (1 - share))


@functools.cache
def _grid(*choices: tuple[float, ...]) -> tuple[Floats, F32]:
    """Return every combination of smoothing coefficients, and their logits."""
    grid = np.array(list(itertools.product(*choices)))
    return grid, _logit(grid).astype(np.float32)


class _Backtest(NamedTuple):
    """The forecasts by which a start is judged: of `y`, h steps from every `stride`-th point."""

    y: Floats
    stride: int
    honest: bool  # whether enough points follow those that set the first seasons
    weight: F32  # of each point
    targets: I64  # (origins, h): places in y
    actual: Floats  # at those places
    cost: Floats  # of a unit of error there

    @classmethod
    def of(cls, y: Floats, unit: float, spec: ModelSpec) -> Self:
        n, m = len(y), spec.season_length
        stride = next(s for s in itertools.count(max(n // _ORIGINS, 1)) if math.gcd(s, m) == 1)
        weight = (np.isfinite(y) * np.linspace(0.2, 1, n)).astype(np.float32)
        honest = n >= (FIRST_CYCLES + 1) * m + 2
        weight[: FIRST_CYCLES * m * honest] = 0
        steps = np.arange(0, max(n - 1, 1), stride)[:, None] + np.arange(1, min(spec.h, n) + 1)
        targets, full = np.minimum(steps, n - 1), fill(y)
        # Halfway between an absolute and a relative error, since users score with both.
        cost = (weight / np.sqrt(np.abs(full) + 0.1 * unit))[targets] * (steps < n)
        return cls(y, stride, honest, weight, targets, full[targets], cost)


def _trial(
    series: Series, test: _Backtest, columns: Floats, scaling: Scaling, spec: ModelSpec
) -> tuple[float, Scaling, F32]:
    """Return the error of smoothing under one offset, comparable between offsets, and its start."""
    m, long, h = spec.season_length, spec.long_season, test.targets.shape[1]
    v = scaling.apply(test.y)
    effects = _own_effects(series, v, columns, scaling, spec)
    plain = v - columns @ effects
    # Only the strength of the season is judged on many cycles. Seasons taken from those would let
    # the network learn from errors that already know their own future.
    whole = seasonal_pattern(plain, m)
    seasons = seasonal_pattern(plain, m, FIRST_CYCLES).shrunk(whole.noise_ratio)
    plain = fill(plain, whole.shrunk())
    ordered, deviation = np.sort(plain), float(plain.std())
    centre = float(ordered[(len(plain) - 1) // 2] + ordered[len(plain) // 2]) / 2
    flat = deviation <= _TINY
    size = 1.0 if flat else deviation
    z, first = ((plain - centre) / size).astype(np.float32), (seasons / size).astype(np.float32)

    errors, noise_ratio = np.zeros(test.targets.shape, np.float32), whole.noise_ratio

    def score(rows: F32) -> F32:
        return forecast_errors(z, test.weight, rows, first, noise_ratio, long, test.stride, errors)

    # The mean of a grid, weighted by the evidence for each point, beats its best point.
    def believed(*choices: tuple[float, ...]) -> tuple[Floats, float]:
        grid, rows = _grid(*choices)
        scores = score(rows).astype(np.float64) + _TINY
        least = scores.min()
        belief = np.exp((1 - scores / least) * (len(z) / math.sqrt(h)))
        return belief @ grid / belief.sum(), least

    alphas, deltas = (FAST_ALPHAS, OPEN_DELTAS) if spec.adaptive else (ALPHAS, DELTAS)
    chosen, least = believed(
        alphas, GAMMAS[: None if m > 1 else 1], deltas[: None if long > 1 else 1]
    )
    if spec.adaptive and m > 1 and not spec.settings.season_length:
        with_season, first, noise_ratio = first, np.zeros_like(first), math.inf
        without, error = believed(alphas, (_NEVER,), (_NEVER,))
        if error <= least * (1 + _SEASON_PROOF / math.sqrt(len(z))):
            chosen, seasons = without, np.zeros(m)
        else:
            first, noise_ratio = with_season, whole.noise_ratio
    logits = _logit(chosen)
    error = float(score(logits[None].astype(np.float32))[0])
    # A series that smoothing explains exactly would otherwise have no unit of error.
    spread = size * max(error, 1e-3 if test.honest and not flat else 0.3)
    missed = np.abs(scaling.invert(fill(v)[test.targets] - size * errors) - test.actual)
    return (
        float(np.vdot(missed, test.cost)),
        Scaling(scaling.unit, scaling.offset, centre, spread, noise_ratio),
        np.concatenate([logits, seasons / spread, effects / spread], dtype=np.float32),
    )
