"""A series' private blend: a few linear terms that mend what the shared network gets wrong for it.

One term is the network's own output, so a series that the federation does not suit can turn it
down and fall back on smoothing. Eight carry the window's residuals into the forecast, and two what
the series did a year before. An adaptive model has two more: the change from season to season,
carried on, and the shared effects, which some series feel more than others. The coefficients are
fitted on the client once training ends, and are kept only as far as they help.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from fedts.data.panel import Floats
from fedts.data.time.calendar import DAY
from fedts.kernels.compiled import F32, I64
from fedts.models.spec import ModelSpec
from fedts.models.state import BLEND_TERMS

_ORIGINS = 100
_HALF_LIFE, _MEMORY = 6, 200  # of an origin's weight: in horizons, and at least in steps
# In independent errors: the prior's weight towards zero, and the gain that earns half trust.
_RIDGE, _PROOF = 1.5, 1.5
_PLAIN_TERMS = 11
_DRIFT, _DRIFT_CYCLES, _LONG = 11, 10, 512


class History(NamedTuple):
    """A whole scaled series, and its linear effects, which reach h steps further."""

    z: F32
    effects: F32


def _yearly(z: F32, origins: I64, spec: ModelSpec) -> list[F32]:
    """Return two terms: how the series moved on from here a year ago, and its pull back.

    Both are measured from the mean of the last eight weeks. There are none unless steps are days or
    shorter, where no season covers the year, and the series has more than a year behind it.
    """
    week = round(7 * DAY / (spec.timeline.seconds or math.inf))
    year = 52 * week
    if week < 5 or len(z) < year + 2 * week or spec.h > 50 * week:
        return []
    low = max(int(origins.min()) - year - 8 * week, 0)
    sums = np.concatenate([[0], np.cumsum(z[low:], dtype=np.float64)])
    ends = origins[:, None] + 1 - low

    def mean(stop: I64, points: int) -> F32:
        stop = np.maximum(stop, 1)
        start = np.maximum(stop - points, 0)
        found: F32 = ((sums[stop] - sums[start]) / (stop - start)).astype(np.float32)
        return found

    oldest = int(ends.min())
    middles = np.arange(oldest, ends.max() + spec.h) - year + (3 * week + 1) // 2
    around = mean(middles, 3 * week)[ends - oldest + np.arange(spec.h)]
    moved = (around - mean(ends - year, 8 * week)) * (origins[:, None] >= year + 2 * week)
    return [moved, mean(ends, year) - mean(ends, 8 * week)]


@functools.lru_cache(maxsize=4)
def _filters(size: int, m: int, h: int) -> F32:
    """Return (term, size, h): what each point of a window adds to each term."""
    x, step, lead = np.eye(size, dtype=np.float32), np.arange(h), np.arange(h, dtype=np.float32)
    last, mean = x[:, -1:], x.mean(1, keepdims=True)
    filters = np.zeros((BLEND_TERMS, size, h), np.float32)
    filters[1] = last * np.exp(-lead / max(h / 8, 1))
    filters[2] = last * np.exp(-lead / max(h / 2, 1))
    filters[3] = x[:, -max(m, 3) :].mean(1, keepdims=True)
    filters[4] = mean
    filters[5] = mean * (lead / h)
    if 1 < m <= size // 2:
        latest, before, phase = x[:, -m:], x[:, -2 * m : -m], np.arange(m)
        filters[6] = latest[:, step % m]
        filters[7] = ((latest[:, phase - 1] + latest[:, (phase + 1) % m]) / 2)[:, step % m]
        filters[8] = (latest - before)[:, step % m] * (lead // m / max((h - 1) // m, 1))
        filters[_DRIFT] = filters[6] + (latest - before)[:, step % m] * (lead // m + 1)
    return filters


def _parts(
    network: F32, history: History, origins: I64, spec: ModelSpec
) -> tuple[F32, dict[int, F32]]:
    """Return the terms in two parts: `_filters` of the window, and by term, all else."""
    size, m = spec.input_size, spec.season_length
    filters, rest = _filters(size, m, spec.h), {0: network}
    rest |= enumerate(_yearly(history.z, origins, spec), 9)
    if not spec.adaptive:
        return filters[:_PLAIN_TERMS], rest
    if 1 < m <= size // 2 and len(history.z) >= _DRIFT_CYCLES * m:
        rest[_DRIFT] = -network
    else:
        filters = filters * (np.arange(BLEND_TERMS) != _DRIFT)[:, None, None]
    if history.effects.any():
        sums, ends = np.append(0, np.cumsum(history.effects, dtype=float)), origins[:, None] + 1
        starts = np.maximum(ends - size, 0)
        usual = ((sums[ends] - sums[starts]) / (ends - starts)).astype(np.float32)
        rest[12] = history.effects[ends + np.arange(spec.h)] - usual
    return filters, rest


def blend(
    windows: F32,
    network: F32,
    history: History,
    origins: I64,
    coefficients: Floats,
    spec: ModelSpec,
) -> F32:
    """Return what the blend adds to `network`, the network's forecasts of shape (origins, h).

    `windows` are the network's inputs at those `origins`.
    """
    if not coefficients.any():
        return np.zeros_like(network)
    filters, rest = _parts(network, history, origins, spec)
    own = coefficients[: len(filters)].astype(np.float32)
    combined = (own @ filters.reshape(len(own), -1)).reshape(filters.shape[1:])
    added: F32 = windows[:, : spec.input_size] @ combined
    for term, values in rest.items():
        added += own[term] * values
    return added


def spacing(least: int, season: int) -> int:
    """Return a stride of `least` or a little more, at which origins visit all of a season."""
    stride = least | 1
    while math.gcd(stride, season) > 1:
        stride += 1
    return stride


def fit_blend(
    windows: F32,
    network: F32,
    targets: F32,
    mask: F32,
    history: History,
    origins: I64,
    spec: ModelSpec,
) -> Floats:
    """Return the coefficients of least absolute error over consecutive origins, newest last."""
    h, half_life = spec.h, _HALF_LIFE * spec.h
    stride = spacing(len(mask) // _ORIGINS, spec.season_length)
    if spec.adaptive:  # a short horizon needs every origin, and more than a few of them
        stride, half_life = (
            min(stride, spacing(h // 2, spec.season_length)),
            max(half_life, _MEMORY),
        )
    ages = np.arange(0, len(mask), stride)
    rows = len(mask) - 1 - ages
    weight = (mask[rows] * 0.5 ** (ages[:, None] / half_life)).ravel()
    target = (targets - network)[rows].ravel().astype(np.float64)
    if not (weight * target).any():
        return np.zeros(BLEND_TERMS)
    filters, rest = _parts(network[rows], history, origins[rows], spec)
    terms = windows[rows, : spec.input_size] @ filters
    for term, values in rest.items():
        terms[term] += values
    design, coefficients = np.zeros((BLEND_TERMS, len(target))), np.zeros(BLEND_TERMS)
    design[: len(terms)] = terms.reshape(len(terms), -1)
    # Errors of neighbouring origins overlap, so they are worth fewer independent ones.
    evidence = weight.sum() * stride / h**1.5
    evidence *= 1 + spec.adaptive * (len(mask) / _LONG) ** 2  # a relation that lasted will last
    weight /= weight.sum()
    before = np.abs(target) @ weight
    ridge = _RIDGE / evidence * before
    for _ in range(3):  # reweighted least squares
        missed = np.maximum(np.abs(target - coefficients @ design), 0.3 * before)
        weighted = design * (weight / missed)
        products = weighted @ design.T
        # Terms can be equal, so the ridge must not be lost in the rounding of large ones.
        products.flat[:: BLEND_TERMS + 1] += ridge + 1e-14 * products.trace()
        coefficients = np.linalg.solve(products, weighted @ target).astype(np.float64)
    gain = max(1 - np.abs(target - coefficients @ design) @ weight / before, 0) * evidence
    kept: Floats = coefficients * gain / (gain + _PROOF)
    return kept
