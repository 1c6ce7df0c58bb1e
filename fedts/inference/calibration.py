"""Turn the network's two spreads into intervals at any level, from a series' own errors.

An error is measured in spreads: divided by the upper one if positive, by the lower one if not.
A calibration is one vector: the typical size of that measure at the first and the last step of
the horizon, then its quantiles, in typical sizes, at fixed normal scores. The size comes from the
held-back errors; the shape, which needs more points than are held back, from all recent ones.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import logit, ndtr, ndtri

from fedts.data.panel import Floats
from fedts.models.state import CALIBRATION_SIZE

_SCORES = np.linspace(-2.5, 2.5, CALIBRATION_SIZE - 2)
_SHARES = ndtr(_SCORES)
# The logistic law with a mean absolute value of 1, which counts as this many points of evidence.
_PRIOR = logit(_SHARES) / math.log(4)
_TAIL_SCORE = 1.7
PRIOR_POINTS = 100
HELD_BACK_POINTS = 40
# Errors to come are larger than those that were fitted, the more so the fewer those were.
WIDEN, WIDEN_FEW = 1.05, 1.2
_DISAGREEMENT = 1.15

Values = NDArray[np.floating]


def prior() -> Floats:
    """Return the calibration of a series with no errors to learn from."""
    return np.concatenate([[1.0, 1.0], _PRIOR])


def in_spreads(error: Values, below: Values, above: Values) -> Values:
    """Return errors measured in spreads."""
    spread = np.where(error > 0, above, below)
    measured: Values = error / np.maximum(spread, 1e-6)  # in float32, a spread can round to zero
    return measured


def calibrate(
    measured: Values, mask: Values, points: int, surprise: float, held_points: int, widen: float
) -> Floats:
    """Fit a calibration to errors in spreads, shape (origins, h), that cover `points` targets.

    `surprise` is how many times larger errors were on `held_points` targets that no training had
    seen, or NaN. `widen` multiplies the result.
    """
    ones = np.ones(len(mask), mask.dtype)  # a product sums a short row's columns faster than `sum`
    counts = (ones @ mask).astype(np.float64)
    sizes = ones @ (np.abs(measured) * mask) / np.maximum(counts, 1)
    if not sizes.any():
        return prior()
    weights, along = counts / counts.sum(), _along(len(sizes))
    ends = np.full(2, mean := weights @ sizes)
    if np.count_nonzero(counts) > 2:  # the ends of the weighted least-squares line
        away = along - weights @ along
        slope = (weights * away) @ sizes / (weights @ away**2)
        ends = np.maximum(mean + slope * away[[0, -1]], 0.2 * mean)
    typical = (ends[0] + (ends[1] - ends[0]) * along).astype(measured.dtype)
    ordered = np.sort((measured / typical)[mask > 0])  # beats np.quantile
    shape = np.interp(_SHARES * (len(ordered) - 1), np.arange(len(ordered)), ordered)
    trust = points / (points + PRIOR_POINTS)
    ends *= widen * (1 + WIDEN_FEW * math.sqrt(len(sizes)) / points)
    if math.isfinite(surprise):
        ends *= max(surprise, 0.1) ** (held_points / (held_points + HELD_BACK_POINTS))
    table = trust * shape + (1 - trust) * _PRIOR
    # In the tails the prior may widen an interval, but not hide spikes that were really seen.
    table = np.where(_SCORES >= _TAIL_SCORE, np.maximum(table, shape), table)
    table = np.where(_SCORES <= -_TAIL_SCORE, np.minimum(table, shape), table)
    return np.concatenate([ends, table])


def multiples(calibration: Floats, levels: Floats, h: int) -> tuple[Floats, Floats]:
    """Return how many spreads each level reaches below and above the median, shape (level, h).

    Neither is negative and both grow with the level, so intervals are nested. A series that was
    never calibrated has NaN for a calibration, and gets the prior.
    """
    calibration = prior() if np.isnan(calibration[0]) else calibration
    scores, table = ndtri(0.5 + levels / 200), calibration[2:]
    size = np.interp(_along(h), [0, 1], calibration[:2])
    beyond = np.maximum(logit(0.5 + levels / 200) / logit(_SHARES[-1]), 1)
    down = np.maximum(-np.interp(-scores, _SCORES, table), 0) * beyond
    up = np.maximum(np.interp(scores, _SCORES, table), 0) * beyond
    return np.outer(down, size), np.outer(up, size)


def with_disagreement(reach: Values, disagreement: Values, levels: Floats) -> Floats:
    """Widen each level's `reach`, shape (..., level, h), as if by an independent normal error.

    Past errors cannot show that a trend may end. Forecasts that disagree about it can.
    """
    found: Floats = np.hypot(
        reach, ndtri(0.5 + levels / 200)[:, None] * (_DISAGREEMENT * disagreement)
    )
    return found


def _along(h: int) -> Floats:
    """Place the steps on [0, 1] by their square root, as a random walk's error grows."""
    roots = np.sqrt(np.arange(1, h + 1)) - 1
    placed: Floats = roots / max(roots[-1], 1e-9)
    return placed
