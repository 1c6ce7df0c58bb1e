"""The spreads from the median to the outer quantiles, and the loss of all three, compiled."""

from collections.abc import Sequence

import numpy as np

from fedts.kernels.compiled import F32, I64, empty, kernel
from fedts.kernels.operation import Result, operation
from fedts.kernels.simd import WIDTH, filled, load, root, store, total, where_less

_TAIL, _BEND = 0.1, 0.1
_ABSENT = empty(0, 0, 0)


@kernel
def _ramp(raw: F32, side: int, out: F32) -> None:
    for row in range(len(out)):
        for k in range(0, out.shape[1], WIDTH):
            x = load(raw, (row, side, k))
            store(out, (row, k), 0.5 * (x + root(x * x + _BEND)))


@kernel
def _ramp_backward(raw: F32, side: int, d_out: F32, d_raw: F32) -> None:
    for row in range(len(d_out)):
        for k in range(0, d_out.shape[1], WIDTH):
            x = load(raw, (row, side, k))
            store(
                d_raw, (row, side, k), load(d_out, (row, k)) * 0.5 * (1 + x / root(x * x + _BEND))
            )


@operation(differentiable=2)
def spreads(raw: F32) -> Result:
    """Return (x + sqrt(x² + 0.1)) / 2 of each half of the last axis.

    This smooth ramp is positive, so quantiles cannot cross, and is cheaper than softplus.
    """
    halves = raw.reshape(-1, 2, raw.shape[-1] // 2)
    sides = empty(2, len(halves), halves.shape[2])
    for side, out in enumerate(sides):
        _ramp(halves, side, out)

    def backward(_: Sequence[bool], *d_sides: F32) -> tuple[F32, ...]:
        d_halves = np.empty_like(halves)
        for side, d_out in enumerate(d_sides):
            _ramp_backward(halves, side, d_out.reshape(len(halves), -1), d_halves)
        return (d_halves.reshape(raw.shape),)

    return tuple(sides.reshape(2, *raw.shape[:-1], -1)), backward


@kernel
def _losses(
    targets: F32, median: F32, below: F32, above: F32, counted: F32, count: I64, sums: F32
) -> None:
    """Add up each client's absolute errors, its tails' losses and its number of targets."""
    runs, h = len(targets) // sums.shape[1], targets.shape[2]
    for n in range(len(targets)):
        absolute = tails = seen = filled(0)
        for b in range(count[n]):
            window = counted[n, b : b + h]
            for k in range(0, h, WIDTH):
                error, mask = load(targets, (n, b, k)) - load(median, (n, b, k)), load(window, k)
                absolute += where_less(error, 0, 0 - error, error) * mask
                seen += mask
                if len(below):
                    down, up = load(below, (n, b, k)), load(above, (n, b, k))
                    over = where_less(up, error, error - up, 0)
                    under = where_less(error + down, 0, 0 - error - down, 0)
                    tails += (_TAIL * (down + up) + over + under) * mask
        sums[0, n // runs] += total(absolute)
        sums[1, n // runs] += total(tails)
        sums[2, n // runs] += total(seen)


@kernel
def _losses_backward(
    targets: F32,
    median: F32,
    below: F32,
    above: F32,
    counted: F32,
    count: I64,
    shares: F32,
    d_targets: F32,
    d_median: F32,
    d_below: F32,
    d_above: F32,
) -> None:
    runs, (windows, h) = len(targets) // len(shares), targets.shape[1:]
    for n in range(len(targets)):
        for b in range(windows):
            window, share = counted[n, b : b + h], shares[n // runs] * (b < count[n])
            for k in range(0, h, WIDTH):
                error = load(targets, (n, b, k)) - load(median, (n, b, k))
                push = load(window, k) * share
                slope = push * where_less(error, 0, -1, where_less(0, error, 1, error))
                store(d_targets, (n, b, k), slope)
                store(d_median, (n, b, k), 0 - slope)
                if len(below):
                    down, up = load(below, (n, b, k)), load(above, (n, b, k))
                    store(d_below, (n, b, k), push * where_less(error + down, 0, _TAIL - 1, _TAIL))
                    store(d_above, (n, b, k), push * where_less(up, error, _TAIL - 1, _TAIL))


@operation()
def quantile_loss(
    targets: F32, median: F32, below: F32 | None, above: F32 | None, counted: F32, count: I64
) -> Result:
    """Return each client's objective and its mean absolute error, over the targets that count.

    The first four arguments have shape (clients, runs, windows, h). Run n has `count[n]` windows,
    and `counted[n, b + k]` is 1 if step k of its window b is scored.

    Given the two spreads, the objective adds the pinball losses of the 0.1 and 0.9 quantiles, less
    terms that the spreads cannot change. Those losses do not move the median.
    """
    rows = len(count), -1, targets.shape[-1]
    down, up = (_ABSENT if side is None else side.reshape(rows) for side in (below, above))
    kept = targets.reshape(rows), median.reshape(rows), down, up, counted, count
    sums = np.zeros((3, len(targets)), np.float32)
    _losses(*kept, sums)
    totals = np.maximum(sums[2], 1)

    def backward(_: Sequence[bool], d_objective: F32) -> tuple[F32, ...]:
        d_targets, d_median, d_below, d_above = found = [np.empty_like(part) for part in kept[:4]]
        _losses_backward(*kept, d_objective / totals, d_targets, d_median, d_below, d_above)
        return tuple(part.reshape(targets.shape) for part in found if part.size)

    return ((sums[0] + sums[1]) / totals, sums[0] / totals), backward
