"""Simple forecasting rules, compiled, that forecast one series from many origins in one pass.

A forecast uses the points up to its origin, so its error is out of sample. The exception is the
seasonal pattern: its strength comes from the whole series, and in the first cycles, which have too
little behind them, it also draws on later ones, though never on the cycle that it forecasts.
"""

import math

import numpy as np
from numpy.typing import NDArray

from fedts.kernels.compiled import F32, F64, I64, in_order, inlined, kernel, subroutine
from fedts.kernels.seasons import detrended, seasonal_median

RULES = (
    "last value",
    "last season",
    "seasonal median",
    "smoothing",
    "Theta",
    "damped trend",
    "drift",
)
_ALPHAS = (0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.85, 1.0)
_BETAS = (0.02, 0.1, 0.3)
_DAMPINGS = (0.85, 0.97)
_SQUARINGS = 5  # a set of coefficients loses weight with the 32nd power of its error
_SEASON_MEMORIES = (0.5, 0.8, 0.95)  # the weight of a cycle, relative to the next newer one
_MEDIAN_CYCLES = 7
_CAUSAL_CYCLES = 3
_SPIKE, _SHIFT = 6.0, 3.5  # in usual distances from the points before


@subroutine
@in_order
def _seasonal_part(x: F64, m: int, h: int) -> F64:
    """Return the season at each point and h more, as far as other cycles predict a cycle."""
    n = len(x)
    best, gain = np.zeros(n + h), 0.0
    if m == 1 or 2 * n < 3 * m:
        return best
    residual, sums, weights = detrended(x, m), np.empty(n + h), np.empty(n + h)
    for memory in _SEASON_MEMORIES:
        for phase in range(m):
            total = weight = 0.0
            for t in range(phase, n + h, m):
                sums[t], weights[t] = total, weight
                if t < n:
                    total, weight = memory * total + residual[t], memory * weight + 1
            total = weight = 0.0
            for t in range(n - 1 - (n - 1 - phase) % m, -1, -m):
                if t < _CAUSAL_CYCLES * m:
                    sums[t], weights[t] = sums[t] + total, weights[t] + weight
                total, weight = memory * total + residual[t], memory * weight + 1
        product = square = 1e-300
        for t in range(n + h):
            sums[t] /= max(weights[t], 1.0)
            if t < n:
                product, square = product + sums[t] * residual[t], square + sums[t] ** 2
        strength = min(max(product / square, 0.0), 1.0)
        explained = strength * (2 * product - strength * square)
        if explained > gain:
            gain = explained
            for t in range(n + h):
                best[t] = strength * sums[t]
    return best


@inlined
def _middle(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


@inlined
def _usual(distances: F64) -> float:
    """Return the mean size of the distances, with those that are far out pulled in."""
    usual = math.inf
    for _ in range(3):
        total = 0.0
        for distance in distances:
            total += min(abs(distance), 3 * usual)
        usual = total / max(len(distances), 1)
    return usual


@subroutine
@in_order
def _shifts(x: F64, steps: int) -> F64:
    """Return, at each point, the sum of the level shifts that have begun by then.

    A shift is a stretch of `steps` points, nearly all far to one side of the stretch before.
    """
    n, span = len(x), 2 * steps
    found, sums, away = np.zeros(n), np.zeros(n + 1), np.zeros(n)
    for t, value in enumerate(_without_spikes(x)):
        sums[t + 1] = sums[t] + value
    for t in range(steps + span - 1, n):
        away[t] = x[t] - (sums[t + 1 - steps] - sums[t + 1 - steps - span]) / span
    far, last = _SHIFT * _usual(away[steps + span - 1 :]), -n
    for t in range(steps + span - 1, n):
        found[t] = found[t - 1]
        if abs(away[t]) > far and t >= last + steps + span:
            before, side, count = x[t] - away[t], math.copysign(1.0, away[t]), 0
            for k in range(t + 1 - steps, t + 1):
                count += (x[k] - before) * side > far
            if count > 0.8 * steps:
                size = x[t + 1 - steps : t + 1].mean() - before
                for k in range(t + 1 - steps, t + 1):
                    found[k] += size
                last = t
    return found


@subroutine
@in_order
def _without_spikes(x: F64) -> F64:
    """Return x with each far outlier pulled in. A move that lasts passes from its third point."""
    found, distance = x.copy(), np.zeros(len(x))
    for t in range(3, len(x)):
        distance[t] = x[t] - _middle(x[t - 1], x[t - 2], x[t - 3])
    usual = _usual(distance[3:])
    for t in range(3, len(x)):
        if abs(distance[t]) > _SPIKE * usual:
            found[t] += math.copysign(usual, distance[t]) - distance[t]
    return found


@subroutine
def _smoothed(u: F64, trended: bool, wanted: NDArray[np.bool_]) -> F64:
    """Return, at each `wanted` point, smoothing's level, its alpha, and a trend for each damping.

    A grid of coefficients runs side by side, and each counts by its one-step errors so far. In the
    first points the gains are those that give the running mean, or the least-squares line.
    """
    each = len(_ALPHAS) * (len(_BETAS) if trended else 1)
    size = each * (len(_DAMPINGS) if trended else 1)
    alpha, beta, damping = np.empty(size), np.empty(size), np.empty(size)
    for k in range(size):
        alpha[k], damping[k] = _ALPHAS[k % len(_ALPHAS)], _DAMPINGS[k // each]
        beta[k] = alpha[k] * _BETAS[k % each // len(_ALPHAS)] * trended
    level, trend, missed = np.full(size, u[0]), np.zeros(size), np.full(size, 1e-12)
    found, weight = np.zeros((len(u), 2 + len(_DAMPINGS))), np.empty(size)
    for t in range(len(u)):
        least_alpha, least_beta = 1 / (t + 1), 0.0
        if trended:
            least_alpha, least_beta = (4 * t + 2) / (t + 1) / (t + 2), 6 / (t + 1) / (t + 2)
        for k in range(size):
            error = u[t] - level[k] - damping[k] * trend[k]
            level[k] = u[t] - (1 - max(alpha[k], least_alpha)) * error
            trend[k] = damping[k] * trend[k] + max(beta[k], least_beta) * error
            missed[k] += abs(error)
        if not wanted[t]:
            continue
        least, total = missed[0], 0.0
        for k in range(size):
            least = min(least, missed[k])
        for k in range(size):
            share = least / missed[k]
            for _ in range(_SQUARINGS):
                share *= share
            weight[k] = share
        for k in range(size):
            total += weight[k]
        for part in range(size // each):
            levels = alphas = trends = 0.0
            for k in range(part * each, (part + 1) * each):
                levels, alphas = levels + weight[k] * level[k], alphas + weight[k] * alpha[k]
                trends += weight[k] * trend[k]
            found[t, 0] += levels / total
            found[t, 1] += alphas / total
            found[t, 2 + part] = trends / total
    return found


@subroutine
def _slopes(u: F64) -> F64:
    """Return the slope of the least-squares line through the points up to each one."""
    found, total, moment = np.zeros(len(u)), 0.0, 0.0
    for t in range(1, len(u)):
        total, moment = total + u[t] - u[0], moment + t * (u[t] - u[0])
        found[t] = (moment - total * t / 2) * 12 / (t * (t + 1.0) * (t + 2))
    return found


@kernel
def simple_forecasts(
    x: F64, m: int, log_unit: float, shift_steps: int, origins: I64, out: F32
) -> None:
    """Fill `out`, shape (rule, origin, h), with each of `RULES`' forecasts of x.

    x has no gaps, and `m` is its season's length. If x is a logarithm, `log_unit` times it is the
    natural one, and trends are then straight lines in the original units; otherwise it is 0.
    Every rule takes up a level shift once it has lasted for `shift_steps`.
    """
    n, h = len(x), out.shape[2]
    season = _seasonal_part(x, m, h)
    shifts = _shifts(x - season[:n], shift_steps)
    if shifts.any():
        x = x - shifts
        season = _seasonal_part(x, m, h)
    adjusted = _without_spikes(x - season[:n])
    clean, u, lowest = adjusted + season[:n], adjusted.copy(), math.inf
    for t in range(n if log_unit else 0):
        u[t] = math.exp(min((adjusted[t] - adjusted[n - 1]) * log_unit, 50.0))
        lowest = min(lowest, u[t] / 2)
    wanted, oldest = np.zeros(n, np.bool_), n
    for t in origins:
        wanted[t], oldest = True, min(oldest, t)
    smoothed, damped, slopes = _smoothed(u, False, wanted), _smoothed(u, True, wanted), _slopes(u)
    medians, ordered = np.empty(n), np.empty(_MEDIAN_CYCLES)
    for t in range(max(oldest + 1 - m, 0), n):
        medians[t] = seasonal_median(x, t, m, ordered)[0]
    for row, t in enumerate(origins):
        level, alpha = smoothed[t, 0], smoothed[t, 1]
        lag, line = (1 - (1 - alpha) ** (t + 1)) / alpha, damped[t, 0]
        fading, lasting, phase = damped[t, 2], damped[t, 3], 0
        drift = (u[t] - u[0]) / max(t, 1)
        shift = shifts[max(t + 1 - shift_steps, 0)]  # those that had shown by then
        for k in range(h):
            same_phase = t + 1 + phase - m if t + 1 >= m else t
            fading, lasting = fading * _DAMPINGS[0], lasting * _DAMPINGS[1]
            line += fading + lasting
            out[0, row, k], out[1, row, k] = clean[t] + shift, clean[same_phase] + shift
            out[2, row, k] = medians[same_phase] + shift
            lines = level, level + slopes[t] / 2 * (k + lag), line, u[t] + drift * (k + 1)
            for rule, straight in enumerate(lines):
                value = straight
                if log_unit:
                    value = math.log(max(straight, lowest)) / log_unit + adjusted[n - 1]
                out[3 + rule, row, k] = value + season[t + 1 + phase] + shift
            phase = phase + 1 if phase + 1 < m else 0
