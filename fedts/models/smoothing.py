"""Additive Holt-Winters smoothing with up to two seasons, compiled, with its gradient.

In error-correction form, with e = z[t] - level - season[t mod m] - long[t mod M]:

    level += a e        season[t mod m] += g e        long[t mod M] += d e

where a = alpha, g = (1 - alpha) gamma and d = (1 - alpha)(1 - gamma) delta. The error is first
limited to +-`limit`, so that one outlier cannot drag the states along. The level starts at the
mean of the first points less their season, and the long season starts at zero.

The first seasons rest on `FIRST_CYCLES` cycles only. In each later cycle k, gamma is at least
1 / (k + 1 + doubt), so a season that is steady becomes the running mean of all cycles so far.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from fedts.models.compiled import F32, I64, array, kernel

FIRST_CYCLES = 2
ERROR_LIMIT = 4.0


def gains(logits: Tensor, season: int, long_season: int) -> Tensor:
    """Turn logits of (alpha, gamma, delta), shape (lanes, 3), into (a, g, d)."""
    alpha, gamma, delta = torch.sigmoid(logits.double()).unbind(-1)
    g = (1 - alpha) * gamma * float(season > 1)
    d = (1 - alpha - g) * delta * float(long_season > 1)
    return torch.stack([alpha, g, d], -1).float()


@kernel
def _least_gamma(cycle: int, doubt: float) -> np.float32:
    return np.float32(1 / (cycle + 1 + doubt) if cycle >= FIRST_CYCLES else 0)


@kernel
def _opening(m: int, last: int) -> int:
    """Return how many points set the first level; none lies after the origin `last`."""
    return min(max(m, 4), last + 1)


@kernel
def _first_level(z: F32, seasons: F32, points: int) -> float:
    total = 0.0
    for t in range(points):
        total += z[t] - seasons[t % len(seasons)]
    return total / points


@kernel
def _subtract_cycle(row: F32, cycle: F32, phase: int) -> None:
    """Subtract from `row` the cycle repeated from `phase` on."""
    done = 0
    while done < len(row):
        run = min(len(cycle) - phase, len(row) - done)
        part, source = row[done : done + run], cycle[phase : phase + run]
        for k in range(run):
            part[k] -= source[k]
        done, phase = done + run, 0


@kernel
def _fold_into_cycle(row: F32, cycle: F32, phase: int) -> None:
    """The adjoint of `_subtract_cycle`."""
    done = 0
    while done < len(row):
        run = min(len(cycle) - phase, len(row) - done)
        part, target = row[done : done + run], cycle[phase : phase + run]
        for k in range(run):
            target[k] -= part[k]
        done, phase = done + run, 0


@kernel
def _fold_window(row: F32, d_z: F32, d_season: F32, d_long: F32, start: int) -> np.float32:
    """Pass a window's gradient on to the values and seasons from `start`; return its sum."""
    total = np.float32(0)
    for k in range(len(row)):
        d_z[k] += row[k]
        total += row[k]
    if len(d_season) > 1:
        _fold_into_cycle(row, d_season, start % len(d_season))
    if len(d_long) > 1:
        _fold_into_cycle(row, d_long, start % len(d_long))
    return total


@kernel
def _forward(
    z: F32, gain: F32, seasons: F32, doubt: F32, first: I64, count: I64, long_season: int,
    limit: float, behind: F32, ahead: F32, levels: F32, errors: F32,
) -> None:  # fmt: skip
    size, h, m = behind.shape[2], ahead.shape[2], seasons.shape[1]
    row = np.empty(size + h, np.float32)
    for n in range(len(z)):
        if count[n] == 0:
            continue
        values, season, long = z[n], seasons[n].copy(), np.zeros(long_season, np.float32)
        last = first[n] + count[n] - 1
        level = np.float32(_first_level(values, season, _opening(m, last)))
        p, q, g = 0, 0, gain[n, 1]
        for t in range(last + 1):
            if p == 0 and m > 1:
                g = max(gain[n, 1], (np.float32(1) - gain[n, 0]) * _least_gamma(t // m, doubt[n]))
            errors[n, t] = values[t] - level - season[p] - long[q]
            error = np.float32(min(max(errors[n, t], -limit), limit))
            level += gain[n, 0] * error
            season[p] += g * error
            long[q] += gain[n, 2] * error
            p, q = (p + 1 if p + 1 < m else 0), (q + 1 if q + 1 < long_season else 0)
            if t < first[n]:
                continue
            b, start = t - first[n], max(t + 1 - size, 0)
            pad = start - (t + 1 - size)
            real, source = row[pad:], values[start : t + 1 + h]
            row[:pad] = 0
            for k in range(len(real)):
                real[k] = source[k] - level
            if m > 1:
                _subtract_cycle(real, season, start % m)
            if long_season > 1:
                _subtract_cycle(real, long, start % long_season)
            for k in range(size):
                behind[n, b, k] = row[k]
            for k in range(h):
                ahead[n, b, k] = row[size + k]
            levels[n, b] = level


@kernel
def _backward(
    gain: F32, doubt: F32, first: I64, count: I64, long_season: int, limit: float, errors: F32,
    d_behind: F32, d_ahead: F32, d_z: F32, d_gain: F32, d_seasons: F32,
) -> None:  # fmt: skip
    size, h, m = d_behind.shape[2], d_ahead.shape[2], d_seasons.shape[1]
    row = np.empty(size + h, np.float32)
    for n in range(len(gain)):
        if count[n] == 0:
            continue
        d_level, d_season, d_long = np.float32(0), d_seasons[n], np.zeros(long_season, np.float32)
        last = first[n] + count[n] - 1
        p, q, least = last % m, last % long_season, np.float32(0)
        for t in range(last, -1, -1):
            if m > 1 and (t == last or p == m - 1):
                least = _least_gamma(t // m, doubt[n])
            if t >= first[n]:
                b, start = t - first[n], max(t + 1 - size, 0)
                for k in range(size):
                    row[k] = d_behind[n, b, k]
                for k in range(h):
                    row[size + k] = d_ahead[n, b, k]
                real = row[start - (t + 1 - size) :]
                d_level -= _fold_window(real, d_z[n, start:], d_season, d_long, start)
            error = np.float32(min(max(errors[n, t], -limit), limit))
            d_gain[n, 0] += d_level * error
            g = max(gain[n, 1], (np.float32(1) - gain[n, 0]) * least)
            if g == gain[n, 1]:
                d_gain[n, 1] += d_season[p] * error
            else:
                d_gain[n, 0] -= least * d_season[p] * error
            d_gain[n, 2] += d_long[q] * error
            if abs(errors[n, t]) <= limit:
                d_error = gain[n, 0] * d_level + g * d_season[p] + gain[n, 2] * d_long[q]
                d_z[n, t] += d_error
                d_level -= d_error
                d_season[p] -= d_error
                d_long[q] -= d_error
            p, q = (p - 1 if p else m - 1), (q - 1 if q else long_season - 1)
        points = _opening(m, last)
        for t in range(points):
            d_z[n, t] += d_level / points
            d_season[t % m] -= d_level / points
        d_season *= np.float32(m > 1)


@kernel
def forecast_errors(
    z: F32, weight: F32, gain: F32, seasons: F32, doubt: float, long_season: int, limit: float,
    h: int, stride: int, errors: F32,
) -> F32:  # fmt: skip
    """Return, for each row of `gain`, the weighted mean absolute error of 1- to h-step forecasts.

    Origins are every `stride` points. `errors`, shape (origins, h), is left holding the signed
    errors under the last row.
    """
    scores, m = np.zeros(len(gain), np.float32), len(seasons)
    for n in range(len(gain)):
        season, long = seasons.copy(), np.zeros(long_season, np.float32)
        level = np.float32(_first_level(z, season, _opening(m, len(z) - 1)))
        total, mass, p, q, wait, origin = 0.0, 1e-30, 0, 0, 0, 0
        g = gain[n, 1]
        for t in range(len(z) - 1):
            if p == 0 and m > 1:
                g = max(gain[n, 1], (np.float32(1) - gain[n, 0]) * _least_gamma(t // m, doubt))
            error = np.float32(min(max(z[t] - level - season[p] - long[q], -limit), limit))
            level += gain[n, 0] * error
            season[p] += g * error
            long[q] += gain[n, 2] * error
            p, q = (p + 1 if p + 1 < m else 0), (q + 1 if q + 1 < long_season else 0)
            if wait == 0:
                steps = min(h, len(z) - 1 - t)
                row, source, mask = errors[origin, :steps], z[t + 1 :], weight[t + 1 :]
                for k in range(steps):
                    row[k] = source[k] - level
                if m > 1:
                    _subtract_cycle(row, season, p)
                if long_season > 1:
                    _subtract_cycle(row, long, q)
                for k in range(steps):
                    total += abs(row[k]) * mask[k]
                    mass += mask[k]
                wait, origin = stride, origin + 1
            wait -= 1
        scores[n] = total / mass
    return scores


class _Smooth(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, z: Tensor, gain: Tensor, seasons: Tensor, doubt: F32, first: I64, count: I64,
        shape: tuple[int, int, int], long_season: int, limit: float,
    ) -> tuple[Tensor, Tensor, Tensor]:  # fmt: skip
        lanes, (windows, size, h) = len(z), shape
        behind, ahead = torch.zeros(lanes, windows, size), torch.zeros(lanes, windows, h)
        levels, errors = torch.zeros(lanes, windows), np.empty(z.shape, np.float32)
        ctx.kept = array(gain), doubt, first, count, long_season, limit, errors
        ctx.m = seasons.shape[1]
        _forward(
            array(z), array(gain), array(seasons), doubt, first, count, long_season, limit,
            behind.numpy(), ahead.numpy(), levels.numpy(), errors,
        )  # fmt: skip
        ctx.mark_non_differentiable(levels)
        return behind, ahead, levels

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor | None, ...]:
        gain, doubt, first, count, long_season, limit, errors = ctx.kept
        d_z, d_gain = torch.zeros(errors.shape), torch.zeros(gain.shape)
        d_seasons = torch.zeros(len(gain), ctx.m)
        _backward(
            gain, doubt, first, count, long_season, limit, errors, array(grads[0]), array(grads[1]),
            d_z.numpy(), d_gain.numpy(), d_seasons.numpy(),
        )  # fmt: skip
        return d_z, d_gain, d_seasons, None, None, None, None, None, None


def smooth(
    z: Tensor, gain: Tensor, seasons: Tensor, doubt: F32, first: I64, count: I64,
    shape: tuple[int, int, int], long_season: int, limit: float,
) -> tuple[Tensor, Tensor, Tensor]:  # fmt: skip
    """Return what the states at each origin leave unexplained, before it and after it.

    Lane n has `count[n]` origins from `first[n]`; `z`, shape (lanes, time), reaches h past the
    last. With `shape` = (windows, input size, h), the results are `behind` (lanes, windows,
    input size), `ahead` (lanes, windows, h) and the levels (lanes, windows). Both windows are z
    less the level and seasons as they stand at the origin, and zero before the series starts.
    With one season slot there is no season, and the slot must hold zero.
    """
    result: tuple[Tensor, Tensor, Tensor] = _Smooth.apply(  # type: ignore[no-untyped-call]
        z, gain, seasons, doubt, first, count, shape, long_season, float(limit)
    )
    return result
