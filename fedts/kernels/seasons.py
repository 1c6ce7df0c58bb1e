"""Estimate a series' seasonal pattern by medians, compiled."""

import math

import numpy as np

from fedts.kernels.compiled import F64, in_order, inlined, kernel, subroutine


@subroutine
@in_order
def detrended(x: F64, m: int) -> F64:
    """Return x less its centred moving average over m points, which is continued at the ends."""
    n, half = len(x), m // 2
    sums, found = np.zeros(n + 1), np.empty(n)
    for t in range(n):
        sums[t + 1] = sums[t] + x[t]
    for t in range(n):
        low, high = min(max(t - half, 0), n - m), min(max(t + half + 1 - m, 0), n - m)
        found[t] = x[t] - (sums[low + m] - sums[low] + sums[high + m] - sums[high]) / (2 * m)
    return found


@inlined
def seasonal_median(x: F64, last: int, m: int, ordered: F64) -> tuple[float, int]:
    """Return the median of x at `last` and whole cycles before it, and how many values that had.

    It looks at as many cycles as `ordered` has room for, and skips NaN. The median of none is 0.
    """
    count = 0
    for k in range(min(last // m + 1, len(ordered))):
        value, at = x[last - k * m], count
        if not math.isnan(value):
            while at and ordered[at - 1] > value:
                ordered[at], at = ordered[at - 1], at - 1
            ordered[at], count = value, count + 1
    return (float(ordered[(count - 1) // 2] + ordered[count // 2]) / 2 if count else 0.0), count


@kernel
@in_order
def median_pattern(values: F64, filled: F64, pattern: F64) -> tuple[float, float]:
    """Fill `pattern` with the median of the detrended `values` at each phase, less their mean.

    `filled` is `values` with no gaps. Returns the mean number of values at a phase, and the
    variance of the noise over that of the pattern, which is infinite if noise explains it all.
    """
    n, m = len(values), len(pattern)
    residual, ordered = detrended(filled, m), np.empty(n // m + 1)
    for t in range(n):
        residual[t] += values[t] - filled[t]  # NaN in a gap
    seen, spare, distance, mean = 0, 0, 0.0, 0.0
    for last in range(n - m, n):
        median, count = seasonal_median(residual, last, m, ordered)
        for k in range(count):
            distance += abs(ordered[k] - median)
        pattern[last % m] = median
        seen, spare, mean = seen + count, spare + max(count - 1, 0), mean + median / m
    cycles, variance = max(seen / m, 1.0), 0.0
    for phase in range(m):
        pattern[phase] -= mean
        variance += pattern[phase] ** 2 / m
    noise = math.pi / 2 * (distance / spare) ** 2 if spare else math.inf
    signal = variance - noise / cycles
    return cycles, noise / signal if signal > 0 else math.inf
