"""A series' private blend: a few linear terms that mend what the shared network gets wrong for it.

One term is the network's own output, so a series that the federation does not suit can turn it
down and fall back on smoothing. Eight carry the window's residuals into the forecast, and two what
the series did a year before. The coefficients are fitted on the client once training ends, and are
kept only as far as they help.
"""

import math

import numpy as np

from fedts.data.panel import Floats
from fedts.data.time.calendar import DAY
from fedts.kernels.compiled import F32, I64
from fedts.models.spec import ModelSpec
from fedts.models.state import BLEND_TERMS

_ORIGINS = 100
_HALF_LIFE = 6  # horizons, of an origin's weight
# In independent errors: the prior's weight towards zero, and the gain that earns half trust.
_RIDGE, _PROOF = 1.5, 1.5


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


def _terms(windows: F32, network: F32, z: F32, origins: I64, spec: ModelSpec) -> F32:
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
    terms[9:] = _yearly(z, origins, spec)
    return terms


def blend(
    windows: F32, network: F32, z: F32, origins: I64, coefficients: Floats, spec: ModelSpec
) -> F32:
    """Return what the blend adds to `network`, the network's forecasts of shape (origins, h).

    `windows` are the network's inputs at those `origins`, and `z` is the whole scaled series.
    """
    if not coefficients.any():
        return np.zeros_like(network)
    terms = _terms(windows, network, z, origins, spec)
    added: F32 = np.einsum("k,koh->oh", coefficients.astype(np.float32), terms)
    return added


def fit_blend(
    windows: F32, network: F32, targets: F32, mask: F32, z: F32, origins: I64, spec: ModelSpec
) -> Floats:
    """Return the coefficients of least absolute error over consecutive origins, newest last."""
    stride, h = len(mask) // _ORIGINS | 1, spec.h
    while np.gcd(stride, spec.season_length) > 1:
        stride += 1
    ages = np.arange(0, len(mask), stride)
    rows = len(mask) - 1 - ages
    weight = (mask[rows] * 0.5 ** (ages[:, None] / (_HALF_LIFE * h))).ravel()
    target = (targets - network)[rows].ravel().astype(np.float64)
    coefficients = np.zeros(BLEND_TERMS)
    if not (weight * target).any():
        return coefficients
    terms = _terms(windows[rows], network[rows], z, origins[rows], spec)
    design = terms.reshape(BLEND_TERMS, -1).T.astype(np.float64)
    # Errors of neighbouring origins overlap, so they are worth fewer independent ones.
    evidence = weight.sum() * stride / h**1.5
    weight /= weight.sum()
    before = np.abs(target) @ weight
    ridge = np.eye(BLEND_TERMS) * _RIDGE / evidence * before
    for _ in range(3):  # reweighted least squares
        missed = np.maximum(np.abs(target - design @ coefficients), 0.3 * before)
        weighted = design.T * (weight / missed)
        coefficients = np.linalg.lstsq(weighted @ design + ridge, weighted @ target)[0]
    gain = max(1 - np.abs(target - design @ coefficients) @ weight / before, 0) * evidence
    trusted: Floats = coefficients * gain / (gain + _PROOF)
    return trusted
