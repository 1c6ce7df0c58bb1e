"""A series' private blend: a few linear terms that mend what the shared network gets wrong for it.

One term is the network's own output, so a series that the federation does not suit can turn it
down and fall back on smoothing. Eight carry the window's residuals into the forecast, and two what
the series did a year before. An adaptive model has two more: the change from season to season,
carried on, and the shared effects, which some series feel more than others. The coefficients are
fitted on the client once training ends, and are kept only as far as they help.
"""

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
_DRIFT_CYCLES, _LONG = 10, 512


class History(NamedTuple):
    """A whole scaled series, and its linear effects, which reach h steps further."""

    z: F32
    effects: F32


def _yearly(z: F32, origins: I64, spec: ModelSpec) -> F32:
    """Return (2, origins, h): how the series moved on from here a year ago, and its pull back.

    Both are measured from the mean of the last eight weeks. They are zero unless steps are days or
    shorter, where no season covers the year, and the series has more than a year behind it.
    """
    week = round(7 * DAY / (spec.timeline.seconds or math.inf))
    year, terms = 52 * week, np.zeros((2, len(origins), spec.h), np.float32)
    if week < 5 or len(z) < year + 2 * week or spec.h > 50 * week:
        return terms
    low = max(int(origins.min()) - year - 8 * week, 0)
    sums = np.concatenate([[0], np.cumsum(z[low:], dtype=np.float64)])
    ends = origins[:, None] + 1 - low

    def mean(stop: I64, points: int) -> Floats:
        stop = np.maximum(stop, 1)
        start = np.maximum(stop - points, 0)
        found: Floats = (sums[stop] - sums[start]) / (stop - start)
        return found

    around = mean(ends - year + np.arange(spec.h) + (3 * week + 1) // 2, 3 * week)
    terms[0] = (around - mean(ends - year, 8 * week)) * (origins[:, None] >= year + 2 * week)
    terms[1] = mean(ends, year) - mean(ends, 8 * week)
    return terms


def _terms(windows: F32, network: F32, history: History, origins: I64, spec: ModelSpec) -> F32:
    """Return (term, origins, h), from windows (origins, inputs) and the network's output."""
    size, m, h = spec.input_size, spec.season_length, spec.h
    x, step, lead = windows[:, :size], np.arange(h), np.arange(h, dtype=np.float32)
    last, mean = x[:, -1:], x.mean(1, keepdims=True)
    terms = np.zeros((BLEND_TERMS, *network.shape), np.float32)
    terms[0] = network
    terms[1] = last * np.exp(-lead / max(h / 8, 1))
    terms[2] = last * np.exp(-lead / max(h / 2, 1))
    terms[3] = x[:, -max(m, 3) :].mean(1, keepdims=True)
    terms[4] = mean
    terms[5] = mean * (lead / h)
    if 1 < m <= size // 2:
        latest, before, phase = x[:, -m:], x[:, -2 * m : -m], np.arange(m)
        terms[6] = latest[:, step % m]
        terms[7] = ((latest[:, phase - 1] + latest[:, (phase + 1) % m]) / 2)[:, step % m]
        terms[8] = (latest - before)[:, step % m] * (lead // m / max((h - 1) // m, 1))
        if len(history.z) >= _DRIFT_CYCLES * m:
            terms[11] = terms[6] + (latest - before)[:, step % m] * (lead // m + 1) - network
    terms[9:11] = _yearly(history.z, origins, spec)
    if not spec.adaptive:
        return terms[:_PLAIN_TERMS]
    if history.effects.any():
        sums, ends = np.append(0, np.cumsum(history.effects, dtype=float)), origins[:, None] + 1
        starts = np.maximum(ends - size, 0)
        terms[12] = history.effects[ends + step] - (sums[ends] - sums[starts]) / (ends - starts)
    return terms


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
    terms = _terms(windows, network, history, origins, spec)
    added: F32 = np.einsum("k,koh->oh", coefficients[: len(terms)].astype(np.float32), terms)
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
    terms = _terms(windows[rows], network[rows], history, origins[rows], spec)
    coefficients = np.zeros(len(terms))
    design = terms.reshape(len(terms), -1).T.astype(np.float64)
    # Errors of neighbouring origins overlap, so they are worth fewer independent ones.
    evidence = weight.sum() * stride / h**1.5
    evidence *= 1 + spec.adaptive * (len(mask) / _LONG) ** 2  # a relation that lasted will last
    weight /= weight.sum()
    before = np.abs(target) @ weight
    ridge = np.eye(len(terms)) * _RIDGE / evidence * before
    for _ in range(3):  # reweighted least squares
        missed = np.maximum(np.abs(target - design @ coefficients), 0.3 * before)
        weighted = design.T * (weight / missed)
        coefficients = np.linalg.lstsq(weighted @ design + ridge, weighted @ target)[0]
    gain = max(1 - np.abs(target - design @ coefficients) @ weight / before, 0) * evidence
    return np.pad(coefficients * gain / (gain + _PROOF), (0, BLEND_TERMS - len(terms)))
