"""Additive Holt-Winters smoothing with up to two seasons, compiled, with its gradient.

In error-correction form, with e = z[t] - level - season[t mod m] - long[t mod M]:

    level += a e        season[t mod m] += g e        long[t mod M] += d e

where a = alpha, g = (1 - alpha) gamma and d = (1 - alpha)(1 - gamma) delta. The error is first
limited to +-`limit`, so that one outlier cannot drag the states along. The level starts at the
mean of the first points less their season, and the long season starts at zero.

The first seasons rest on `FIRST_CYCLES` cycles only. In each later cycle k, gamma is at least
1 / (k + 1 + noise_ratio), so a season that is steady becomes the running mean of all cycles so far.

A level shift is a streak of errors beyond +-2 whose excesses add up to that of `shift_steps` errors
at the limit. The level then jumps to the streak's mean, and the points before the streak move with
it, so that the network is not shown a level that no longer holds. Nor is it shown a lone error
beyond +-8, once the next point is back. Neither change has a gradient.
"""

import math
from collections.abc import Sequence

import numpy as np

from fedts.kernels.compiled import F32, I64, empty, inlined, kernel
from fedts.kernels.operation import Result, operation
from fedts.kernels.simd import WIDTH, filled, leading, load, store, total, where_less

FIRST_CYCLES = 2
ERROR_LIMIT = 4.0
_FAR, _LIMIT = np.float32(2), np.float32(ERROR_LIMIT)
# A streak's votes, its first step, the level before it, and the sum of its values.
_Streak = tuple[np.float32, int, np.float32, np.float32]
LOGITS = 3  # private parameters start with those of alpha, gamma and delta, and then the seasons


@inlined
def _coefficients(logits: F32, m: int, long_season: int) -> tuple[float, float, float]:
    """Return alpha, gamma and delta; that of a season which is not there is zero."""
    alpha = 1 / (1 + math.exp(-np.float64(logits[0])))
    gamma = (m > 1) / (1 + math.exp(-np.float64(logits[1])))
    return alpha, gamma, (long_season > 1) / (1 + math.exp(-np.float64(logits[2])))


@inlined
def _gains(logits: F32, m: int, long_season: int) -> tuple[np.float32, np.float32, np.float32]:
    alpha, gamma, delta = _coefficients(logits, m, long_season)
    d = (1 - alpha) * (1 - gamma) * delta
    return np.float32(alpha), np.float32((1 - alpha) * gamma), np.float32(d)


@inlined
def _least_gamma(cycle: int, noise_ratio: float) -> np.float32:
    return np.float32(1 / (cycle + 1 + noise_ratio) if cycle >= FIRST_CYCLES else 0)


@inlined
def _opening(m: int, last: int) -> int:
    """Return how many points set the first level; none lies after the origin `last`."""
    return min(max(m, 4), last + 1)


@inlined
def _first_level(z: F32, seasons: F32, points: int) -> np.float32:
    level = 0.0
    for t in range(points):
        level += z[t] - seasons[t % len(seasons)]
    return np.float32(level / points)


@inlined
def _next(phase: int, length: int) -> int:
    return phase + 1 if phase + 1 < length else 0


@inlined
def _lower_every(values: F32, start: int, cycle: int, change: np.float32) -> None:
    if cycle > 1:
        while start < len(values):
            values[np.uint64(start)] -= change
            start += cycle


@inlined
def _sum_every(values: F32, start: int, cycle: int) -> np.float32:
    found = np.float32(0)
    if cycle > 1:
        while start < len(values):
            found += values[np.uint64(start)]
            start += cycle
    return found


@inlined
def _observe(
    value: np.float32,
    t: int,
    p: int,
    q: int,
    level: np.float32,
    season: F32,
    long: F32,
    gains: tuple[np.float32, np.float32, np.float32],
    least_g: np.float32,
    noise_ratio: float,
    limit: np.float32,
) -> tuple[np.float32, np.float32, np.float32, np.float32]:
    """Take one step of the recursion: update `season[p]` and `long[q]` with the value at time t.

    Returns the new level, the one-step error before and after its limit, and the gain g, which
    rises from `least_g` to its floor at the start of each cycle.
    """
    (a, g, d), m = gains, len(season)
    if p == 0 and m > 1:
        g = max(least_g, (np.float32(1) - a) * _least_gamma(t // m, noise_ratio))
    error = value - season[p] - long[q] - level
    limited = min(max(error, -limit), limit)
    season[p] += g * limited
    long[q] += d * limited
    return level + a * limited, error, limited, g


@inlined
def _watch(
    streak: _Streak, t: int, earlier: np.float32, error: np.float32, needed: np.float32
) -> tuple[_Streak, np.float32]:
    """Add the error from the level `earlier` to a two-sided CUSUM, `streak`.

    Return that, and the streak's mean level if its votes have now reached `needed`, or else NaN.
    """
    votes, onset, before, total = streak
    limited = min(max(error, -_LIMIT), _LIMIT)
    going = votes + limited - (_FAR if votes > 0 else -_FAR)
    if not going * votes > 0:
        going, onset = limited - min(max(limited, -_FAR), _FAR), t
        before, total = earlier, np.float32(0)
    total += earlier + error
    if abs(going) < needed:
        return (going, onset, before, total), np.float32(np.nan)
    return (np.float32(0), onset, before, total), total / np.float32(t + 1 - onset)


@inlined
def _trim(plain: F32, place: int, errors: F32, t: int) -> None:
    """Take the point before t, at `place`, out of later windows if it was a lone, gross outlier."""
    size = abs(errors[t - 1]) if place >= 0 and t > 1 else 0
    if size > 2 * _LIMIT and size > 2 * max(abs(errors[t - 2]), abs(errors[t])):
        plain[place] -= errors[t - 1]


@inlined
def _emit(
    plain: F32, n: int, b: int, padding: int, level: np.float32, inputs: F32, targets: F32
) -> None:
    """Write window `b` of run `n` and its targets. The first `padding` points are unseen."""
    size = inputs.shape[2]
    for k in range(0, size, WIDTH):
        store(inputs, (n, b, k), load(plain, b + k) - level)
    for k in range(padding):
        inputs[n, b, k] = 0
    for k in range(0, targets.shape[2], WIDTH):
        store(targets, (n, b, k), load(plain, b + size + k) - level)


@kernel
def _forward(
    z: F32,
    parameters: F32,
    noise_ratio: F32,
    first: I64,
    count: I64,
    m: int,
    long_season: int,
    limit: np.float32,
    errors: F32,
    shift_steps: int,
    inputs: F32,
    targets: F32,
    levels: F32,
) -> None:
    """Fill `smooth`'s results. `plain` is z less the current seasons, over a run's windows."""
    windows, size, h = *inputs.shape[1:], targets.shape[2]
    plain = np.empty(size + windows - 1 + h, np.float32)
    season, long = np.empty(m, np.float32), np.empty(long_season, np.float32)
    again, long_again = (size - 1) % m, (size - 1) % long_season
    needed = np.float32(shift_steps) * (_LIMIT - _FAR)
    for n in range(len(z)):
        inputs[n, count[n] :], targets[n, count[n] :], levels[n, count[n] :] = 0, 0, 0
        if count[n] == 0:
            continue
        for k in range(m):
            season[k] = parameters[n, LOGITS + k]
        long[:] = 0
        values, last, start = z[n], first[n] + count[n] - 1, first[n] + 1 - size
        level = _first_level(values, season, _opening(m, last))
        a, least_g, d = _gains(parameters[n], m, long_season)
        p, q, g = 0, 0, least_g
        plain[:], streak = 0, (np.float32(0), 0, level, np.float32(0))
        for t in range(last + 1):
            b = t - first[n]
            if b == 0:
                i, j = max(start, 0) % m, max(start, 0) % long_season
                for k in range(max(start, 0), last + 1 + h):
                    plain[k - start] += values[k] - season[i] - long[j]
                    i, j = _next(i, m), _next(j, long_season)
            earlier = level
            level, errors[n, t], error, g = _observe(
                values[t], t, p, q, level, season, long, (a, g, d), least_g, noise_ratio[n], limit
            )
            p, q = _next(p, m), _next(q, long_season)
            if shift_steps and (streak[0] or abs(error) > _FAR):
                streak, shifted = _watch(streak, t, earlier, errors[n, t], needed)
                _trim(plain, t - 1 - start, errors[n], t)
                if (shifted - level) * error > 0:
                    plain[: max(streak[1] - start, 0)] += shifted - streak[2]
                    level = shifted
            if b >= 0:
                _lower_every(plain, b + again, m, g * error)
                _lower_every(plain, b + long_again, long_season, d * error)
                _emit(plain, n, b, -start - b, level, inputs, targets)
                levels[n, b, 0] = level


@inlined
def _add_window(d_window: F32, d_plain: F32, start: int) -> np.float32:
    """Add a window's gradient to `d_plain` from `start` on, and return its sum."""
    running = filled(0)
    for k in range(0, len(d_window), WIDTH):
        part = load(d_window, k)
        store(d_plain, start + k, load(d_plain, start + k) + part)
        running += part
    found: np.float32 = total(running)
    return found


@inlined
def _to_logits(
    logits: F32, m: int, long_season: int, d_gains: tuple[np.float32, ...], out: F32
) -> None:
    (alpha, gamma, delta), (d_a, d_g, d_d) = _coefficients(logits, m, long_season), d_gains
    out[0] = (d_a - d_g * gamma - d_d * (1 - gamma) * delta) * alpha * (1 - alpha)
    out[1] = (d_g - d_d * delta) * (1 - alpha) * gamma * (1 - gamma)
    out[2] = d_d * (1 - alpha) * (1 - gamma) * delta * (1 - delta)


@kernel
def _backward(
    parameters: F32,
    noise_ratio: F32,
    first: I64,
    count: I64,
    m: int,
    long_season: int,
    limit: np.float32,
    errors: F32,
    d_inputs: F32,
    d_targets: F32,
    d_z: F32,
    d_parameters: F32,
) -> None:
    """Run the recursion in reverse from its stored `errors`, adding to `d_z` and `d_parameters`."""
    windows, size, h = *d_inputs.shape[1:], d_targets.shape[2]
    d_plain, d_long = (
        np.empty(size + windows - 1 + h, np.float32),
        np.empty(long_season, np.float32),
    )
    again, long_again = (size - 1) % m, (size - 1) % long_season
    for n in range(len(count)):
        if count[n] == 0:
            continue
        d_plain[:], d_long[:], d_season = 0, 0, d_parameters[n, LOGITS : LOGITS + m]
        d_level = d_a = d_g = d_d = least = np.float32(0)
        a, least_g, d = _gains(parameters[n], m, long_season)
        last, start = first[n] + count[n] - 1, first[n] + 1 - size
        p, q = last % m, last % long_season
        for t in range(last, -1, -1):
            if m > 1 and (t == last or p == m - 1):
                least = _least_gamma(t // m, noise_ratio[n])
            b, by_season, by_long = t - first[n], d_season[p], d_long[q]
            if b >= 0:
                pad = max(-start - b, 0)
                d_level -= _add_window(d_inputs[n, b, pad:], d_plain, b + pad)
                d_level -= _add_window(d_targets[n, b], d_plain, b + size)
                by_season -= _sum_every(d_plain, b + again, m)
                by_long -= _sum_every(d_plain, b + long_again, long_season)
            error, g = min(max(errors[n, t], -limit), limit), (np.float32(1) - a) * least
            d_a += d_level * error
            d_d += by_long * error
            if g > least_g:
                d_a -= least * by_season * error
            else:
                d_g += by_season * error
            if abs(errors[n, t]) <= limit:
                d_error = a * d_level + (max(g, least_g) * by_season + d * by_long)
                d_z[n, t] += d_error
                d_level -= d_error
                d_season[p] -= d_error
                d_long[q] -= d_error
            if b == 0:
                i, j = max(start, 0) % m, max(start, 0) % long_season
                for k in range(max(start, 0), last + 1 + h):
                    d_z[n, k] += d_plain[k - start]
                    d_season[i] -= d_plain[k - start]
                    d_long[j] -= d_plain[k - start]
                    i, j = _next(i, m), _next(j, long_season)
            p, q = (p - 1 if p else m - 1), (q - 1 if q else long_season - 1)
        points = _opening(m, last)
        for t in range(points):
            d_z[n, t] += d_level / points
            d_season[t % m] -= d_level / points
        d_season[0] *= m > 1
        _to_logits(parameters[n], m, long_season, (d_a, d_g, d_d), d_parameters[n])


@operation(differentiable=2)
def smooth(
    z: F32,
    parameters: F32,
    noise_ratio: F32,
    first: I64,
    count: I64,
    places: tuple[int, ...],
    reach: tuple[int, int],
    seasons: tuple[int, int],
    limit: float,
    shift_steps: int = 0,
) -> Result:
    """Smooth each row of `z`, shape (runs, time); return the network's inputs, targets and level.

    Run n has `count[n]` consecutive origins from `first[n]`, and `z` reaches h past the last. The
    inputs are the points up to an origin, and the targets those after it. Both are z less the level
    and seasons as they stand at the origin, and zero before the series starts. The results' leading
    axes are `places`, (clients, runs, windows), and `reach` is (input size, h). `seasons` gives the
    two lengths. A length of 1 is no season, and its one slot must hold zero.
    """
    rows, errors = (len(z), places[-1], -1), np.empty_like(z)
    inputs, targets, levels = empty(*places, reach[0]), empty(*places, reach[1]), empty(*places)
    kept = parameters, noise_ratio, first, count, *seasons, np.float32(limit), errors
    _forward(
        z, *kept, shift_steps, inputs.reshape(rows), targets.reshape(rows), levels.reshape(rows)
    )

    def backward(_: Sequence[bool], d_inputs: F32, d_targets: F32) -> tuple[F32, ...]:
        d_z, d_parameters = np.zeros(z.shape, np.float32), np.zeros(parameters.shape, np.float32)
        _backward(*kept, d_inputs.reshape(rows), d_targets.reshape(rows), d_z, d_parameters)
        return d_z, d_parameters

    return (inputs, targets, levels), backward


@kernel
def forecast_errors(
    z: F32,
    weight: F32,
    logits: F32,
    seasons: F32,
    noise_ratio: float,
    long_season: int,
    stride: int,
    errors: F32,
) -> F32:
    """Return, for each row of `logits`, the weighted mean absolute error of 1- to h-step forecasts.

    Origins are every `stride` points, and errors are not limited. `errors`, shape (origins, h), is
    left holding the signed errors under the first row. Rows run side by side, in a vector's places.
    """
    scores, m = np.zeros(len(logits), np.float32), len(seasons)
    season, long = np.empty((m, WIDTH), np.float32), np.empty((long_season, WIDTH), np.float32)
    gains = np.zeros((3, WIDTH), np.float32)
    for n in range(0, len(logits), WIDTH):
        for k in range(min(WIDTH, len(logits) - n)):
            gains[0, k], gains[1, k], gains[2, k] = _gains(logits[n + k], m, long_season)
        for k in range(m):
            store(season, (k, 0), filled(seasons[k]))
        for k in range(long_season):
            store(long, (k, 0), filled(0))
        a, least_g, d = load(gains, (0, 0)), load(gains, (1, 0)), load(gains, (2, 0))
        level, g = filled(_first_level(z, seasons, _opening(m, len(z) - 1))), least_g
        missed, mass, p, q, wait, origin = filled(0), np.float32(1e-30), 0, 0, 0, 0
        for t in range(len(z) - 1):
            if p == 0 and m > 1:
                floor = (1 - a) * _least_gamma(t // m, noise_ratio)
                g = where_less(least_g, floor, floor, least_g)
            now, long_now = load(season, (p, 0)), load(long, (q, 0))
            error = z[t] - now - long_now - level
            store(season, (p, 0), now + g * error)
            store(long, (q, 0), long_now + d * error)
            level, p, q = level + a * error, _next(p, m), _next(q, long_season)
            if wait == 0:
                row, i, j = errors[origin, : len(z) - 1 - t], p, q
                sums, weights = filled(0), np.float32(0)
                for k in range(len(row)):
                    at = np.uint64(t + 1 + k)
                    miss = z[at] - level - load(season, (i, 0)) - load(long, (j, 0))
                    if n == 0:
                        row[k] = leading(miss)
                    sums += where_less(miss, 0, 0 - miss, miss) * weight[at]
                    weights, i, j = weights + weight[at], _next(i, m), _next(j, long_season)
                missed, mass, wait, origin = missed + sums, mass + weights, stride, origin + 1
            wait -= 1
        store(scores, n, missed / mass)
    return scores
