"""A series' private change of units, and where its smoothing starts from."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.special import logit

from fedts.data.panel import Floats
from fedts.models.compiled import F32
from fedts.models.smoothing import forecast_errors, gains
from fedts.models.spec import Spec

OFFSETS = (0.05, 1.0, math.inf)
ALPHAS = (0.01, 0.04, 0.12, 0.3, 0.6, 0.9)
GAMMAS = (0.02, 0.08, 0.25, 0.6)
DELTAS = (0.02, 0.3, 0.7)
CYCLES = 20
LIMIT = 4.0
_ORIGINS = 150


@dataclass(frozen=True)
class Scaling:
    """z = (log(1 + y / (offset unit)) - centre) / spread, or y / unit for an infinite offset."""

    unit: float
    offset: float
    centre: float = 0.0
    spread: float = 1.0

    def covers(self, y: Floats) -> bool:
        """Return whether `y` can be scaled: the log form is not for negative values."""
        return math.isinf(self.offset) or not (y < 0).any()

    def apply(self, y: Floats) -> Floats:
        """Return z."""
        u = y / self.unit
        v = u if math.isinf(self.offset) else np.log1p(u / self.offset)
        return (v - self.centre) / self.spread

    def invert(self, z: NDArray[np.floating]) -> Floats:
        """Return y, finite for any finite z."""
        v = z.astype(np.float64) * self.spread + self.centre
        u = v if math.isinf(self.offset) else np.expm1(np.minimum(v, 30)) * self.offset
        return u * self.unit


def fill(values: Floats, seasons: NDArray[np.floating] | None = None) -> Floats:
    """Fill gaps linearly, around the seasonal pattern if one is given; all gaps gives zeros."""
    gaps = np.isnan(values)
    if not gaps.any():
        return values
    if gaps.all():
        return np.zeros_like(values)
    steps = np.arange(len(values))
    pattern = np.zeros(len(values)) if seasons is None else seasons[steps % len(seasons)]
    line = np.interp(steps, steps[~gaps], (values - pattern)[~gaps])
    return np.where(gaps, line + pattern, values)


def first_seasons(values: Floats, m: int) -> Floats:
    """Return the median pattern of the first cycles, shrunk as far as noise could explain it."""
    if m == 1 or len(values) <= m:
        return np.zeros(m)
    values = values[: CYCLES * m]
    sums = np.concatenate([[0], np.cumsum(fill(values))])
    means = (sums[m:] - sums[:-m]) / m
    trend = np.interp(np.arange(len(values)), np.arange(len(means)) + (m - 1) / 2, means)
    table = np.pad(values - trend, (0, -len(values) % m), constant_values=np.nan).reshape(-1, m)
    seen = np.isfinite(table).sum(0)
    ordered, phases = np.sort(table, axis=0), np.arange(m)
    middle = ordered[np.maximum(seen - 1, 0) // 2, phases] + ordered[seen // 2, phases]
    pattern = np.nan_to_num(middle / 2)
    spare = seen.sum() - np.count_nonzero(seen)
    if spare <= 0 or pattern.var() == 0:
        return np.zeros(m)
    noise = np.pi / 2 * (np.nansum(np.abs(table - pattern)) / spare) ** 2 / seen.mean()
    shrunk: Floats = (pattern - pattern.mean()) * max(0.0, 1 - noise / pattern.var())
    return shrunk


def first_effects(values: Floats, columns: Floats, m: int) -> Floats:
    """Regress a series' changes over a season on those of the columns, with a light ridge."""
    lag = m if len(values) > 3 * m else 1
    change, design = values[lag:] - values[:-lag], columns[lag:] - columns[:-lag]
    seen = np.isfinite(change)
    change, design = change[seen], design[seen]
    ridge = design.T @ design + np.eye(columns.shape[1])
    return np.linalg.solve(ridge, design.T @ change).astype(np.float64)


def start(y: Floats, columns: Floats, known: int, spec: Spec) -> tuple[Scaling, F32]:
    """Choose a series' scaling and first private parameters from its first `known` points.

    The offset and the coefficients are those of a coarse grid whose smoothing alone forecasts
    best, and `spread` is that error, so that every series asks for corrections of about 1.
    Parameters are three logits, the seasons, and a coefficient for each of `columns`.
    """
    sizes = np.abs(y[:known] if np.nansum(np.abs(y[:known])) else y)
    unit = float(np.nanmean(sizes)) or 1.0
    offsets = OFFSETS if spec.settings.log_offset is None else (spec.settings.log_offset,)
    m = spec.season_length
    recent = slice(max(known - spec.span, 0) // m * m, known)
    trials = [
        _trial(y[recent], columns[recent], Scaling(unit, offset), spec)
        for offset in (offsets if np.nanmin(y) >= 0 else (math.inf,))
    ]
    _, scaling, parameters = min(trials, key=lambda trial: trial[0])
    return scaling, parameters


def _trial(y: Floats, columns: Floats, scaling: Scaling, spec: Spec) -> tuple[float, Scaling, F32]:
    """Return the least error in units of y under one offset, and what gives it."""
    m, long, h = spec.season_length, spec.long_season, min(spec.h, len(y))
    v, observed = scaling.apply(y), np.isfinite(y)
    effects = first_effects(v, columns, m)
    seasons = first_seasons(v - columns @ effects, m)
    plain = fill(v - columns @ effects, seasons)
    centre, size = float(np.median(plain)), float(plain.std())
    size = size if size > 1e-12 else max(float(np.nanstd(v)) if observed.any() else 0, 1e-3)
    z = ((plain - centre) / size).astype(np.float32)

    stride = next(s for s in itertools.count(max(len(z) // _ORIGINS, 1)) if math.gcd(s, m) == 1)
    origins = np.arange(0, max(len(z) - 1, 1), stride)
    errors = np.zeros((len(origins), h), np.float32)
    weight = (observed * np.linspace(0.2, 1, len(z))).astype(np.float32)
    logits, grid = _grid(m, long)
    pattern = (seasons / size).astype(np.float32)

    def score(rows: F32, limit: float) -> F32:
        return forecast_errors(z, weight, rows, pattern, long, limit, h, stride, errors)

    scores = score(grid, math.inf)
    best = int(scores.argmin())
    # A series that smoothing explains exactly would otherwise have no unit of error.
    spread = size * max(float(scores[best]), 1e-3 if len(z) > 2 * m + 2 else 0.3)
    score(grid[best : best + 1], math.inf)
    targets = origins[:, None] + np.arange(1, h + 1)
    inside, targets = targets < len(z), np.minimum(targets, len(z) - 1)
    missed = np.abs(scaling.invert(fill(v)[targets] - size * errors) - fill(y)[targets])
    parameters = np.concatenate([logits[best], seasons / spread, effects / spread])
    return (
        float((missed * weight[targets] * inside).sum()),
        replace(scaling, centre=centre, spread=spread),
        parameters.astype(np.float32),
    )


def _grid(m: int, long: int) -> tuple[F32, F32]:
    choices = ALPHAS, GAMMAS[: None if m > 1 else 1], DELTAS[: None if long > 1 else 1]
    logits = logit(np.array(list(itertools.product(*choices)), np.float32))
    return logits, gains(torch.from_numpy(logits), m, long).numpy()
