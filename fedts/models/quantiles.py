"""The spreads from the median to the outer quantiles, and the loss of all three, compiled."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from fedts.models.batch import Batch
from fedts.models.compiled import F32, I64, array, empty, kernel
from fedts.models.simd import WIDTH, filled, load, root, store, total, where_less

_TAIL, _BEND = 0.1, 0.1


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


class _Spreads(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, raw: Tensor) -> tuple[Tensor, ...]:
        ctx.shape = *places, both = raw.shape
        ctx.raw = array(raw).reshape(-1, 2, both // 2)
        sides = empty(2, len(ctx.raw), both // 2)
        for side, out in enumerate(sides):
            _ramp(ctx.raw, side, out)
        return tuple(map(torch.from_numpy, sides.reshape(2, *places, -1)))

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> Tensor:
        d_raw = np.empty_like(ctx.raw)
        for side, given in enumerate(grads):
            _ramp_backward(ctx.raw, side, array(given).reshape(len(d_raw), -1), d_raw)
        return torch.from_numpy(d_raw.reshape(ctx.shape))


def spreads(raw: Tensor) -> tuple[Tensor, Tensor]:
    """Return (x + sqrt(x² + 0.1)) / 2 of each half of the last axis.

    This smooth ramp is positive, so quantiles cannot cross, and is cheaper than softplus.
    """
    found: tuple[Tensor, Tensor] = _Spreads.apply(raw)  # type: ignore[no-untyped-call]
    return found


@kernel
def _losses(
    ahead: F32, median: F32, below: F32, above: F32, targets: F32, count: I64, sums: F32
) -> None:
    """Add up each client's absolute errors, its tails' losses and its number of targets."""
    lanes, h = len(ahead) // sums.shape[1], ahead.shape[2]
    for n in range(len(ahead)):
        absolute = tails = seen = filled(0)
        for b in range(count[n]):
            window = targets[n, b : b + h]
            for k in range(0, h, WIDTH):
                error, mask = load(ahead, (n, b, k)) - load(median, (n, b, k)), load(window, k)
                absolute += where_less(error, 0, 0 - error, error) * mask
                seen += mask
                if len(below):
                    down, up = load(below, (n, b, k)), load(above, (n, b, k))
                    over = where_less(up, error, error - up, 0)
                    under = where_less(error + down, 0, 0 - error - down, 0)
                    tails += (_TAIL * (down + up) + over + under) * mask
        sums[0, n // lanes] += total(absolute)
        sums[1, n // lanes] += total(tails)
        sums[2, n // lanes] += total(seen)


@kernel
def _losses_backward(
    ahead: F32, median: F32, below: F32, above: F32, targets: F32, count: I64, shares: F32,
    d_ahead: F32, d_median: F32, d_below: F32, d_above: F32,
) -> None:  # fmt: skip
    lanes, (windows, h) = len(ahead) // len(shares), ahead.shape[1:]
    for n in range(len(ahead)):
        for b in range(windows):
            window, share = targets[n, b : b + h], shares[n // lanes] * (b < count[n])
            for k in range(0, h, WIDTH):
                error = load(ahead, (n, b, k)) - load(median, (n, b, k))
                push = load(window, k) * share
                slope = push * where_less(error, 0, -1, where_less(0, error, 1, error))
                store(d_ahead, (n, b, k), slope)
                store(d_median, (n, b, k), 0 - slope)
                if len(below):
                    down, up = load(below, (n, b, k)), load(above, (n, b, k))
                    store(d_below, (n, b, k), push * where_less(error + down, 0, _TAIL - 1, _TAIL))
                    store(d_above, (n, b, k), push * where_less(up, error, _TAIL - 1, _TAIL))


class _Loss(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, batch: Batch, *parts: Tensor) -> tuple[Tensor, Tensor]:
        absent = [empty(0, 0, 0)] * (4 - len(parts))
        ctx.shape = parts[0].shape
        given = (array(part).reshape(len(batch.count), -1, batch.h) for part in parts)
        ctx.kept = *given, *absent, batch.targets, batch.count
        sums = np.zeros((3, batch.clients), np.float32)
        _losses(*ctx.kept, sums)  # type: ignore[call-arg]
        ctx.targets = np.maximum(sums[2], 1)
        absolute = torch.from_numpy(sums[0] / ctx.targets)
        ctx.mark_non_differentiable(absolute)
        return torch.from_numpy((sums[0] + sums[1]) / ctx.targets), absolute

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor | None, ...]:
        found = [np.empty_like(part) for part in ctx.kept[:4]]
        _losses_backward(*ctx.kept, array(grads[0]) / ctx.targets, *found)  # type: ignore[call-arg]
        return None, *(torch.from_numpy(part.reshape(ctx.shape)) for part in found if len(part))


def quantile_loss(
    batch: Batch, ahead: Tensor, median: Tensor, *spreads: Tensor
) -> tuple[Tensor, Tensor]:
    """Return each client's objective and its mean absolute error, over the observed targets.

    Given the two spreads, the objective adds the pinball losses of the 0.1 and 0.9 quantiles, less
    terms that the spreads cannot change. Those losses do not move the median.
    """
    found: tuple[Tensor, Tensor] = _Loss.apply(batch, ahead, median, *spreads)  # type: ignore[no-untyped-call]
    return found
