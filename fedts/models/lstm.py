"""The LSTM recurrence, compiled, with a set of weights for each client."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from fedts.models.compiled import F32, array, kernel


def _lambert(depth: int) -> tuple[tuple[np.float32, ...], tuple[np.float32, ...]]:
    """Expand tanh x / x = 1 / (1 + x² / (3 + x² / (5 + ...))) into two polynomials in x²."""
    top, bottom = np.poly1d([2.0 * depth + 1]), np.poly1d([1.0])
    for k in range(depth - 1, -1, -1):
        top, bottom = (2 * k + 1) * top + np.poly1d([1.0, 0.0]) * bottom, top
    unit = top.coeffs[-1]
    return tuple(map(np.float32, bottom.coeffs / unit)), tuple(map(np.float32, top.coeffs / unit))


_P, _Q = _lambert(12)
_ONE, _HALF, _EDGE = np.float32(1), np.float32(0.5), np.float32(8.5)


@kernel
def fast_tanh(values: F32, out: F32) -> None:
    """A rational tanh, within 2e-6 of the true one, which unlike libm's vectorises."""
    for k in range(len(values)):
        x = values[k]
        x = _EDGE if x > _EDGE else x  # noqa: FURB136 - this form keeps NaN and vectorises
        x = -_EDGE if x < -_EDGE else x  # noqa: FURB136
        s = x * x
        p = (((((_P[0] * s + _P[1]) * s + _P[2]) * s + _P[3]) * s + _P[4]) * s + _P[5]) * s + _P[6]
        q = (((((_Q[0] * s + _Q[1]) * s + _Q[2]) * s + _Q[3]) * s + _Q[4]) * s + _Q[5]) * s + _Q[6]
        out[k] = x * p / q


@kernel
def add_product(vector: F32, matrix: F32, out: F32) -> None:
    """out += vector @ matrix, five rows at a time to spare loads and stores of `out`."""
    whole = len(vector) - len(vector) % 5
    for u in range(0, whole, 5):
        a, b, c, d, e = vector[u], vector[u + 1], vector[u + 2], vector[u + 3], vector[u + 4]
        for k in range(len(out)):
            out[k] += (
                a * matrix[u, k] + b * matrix[u + 1, k] + c * matrix[u + 2, k]
                + d * matrix[u + 3, k] + e * matrix[u + 4, k]
            )  # fmt: skip
    for u in range(whole, len(vector)):
        for k in range(len(out)):
            out[k] += vector[u] * matrix[u, k]


@kernel
def set_product(matrix: F32, vector: F32, out: F32) -> None:
    """out = matrix @ vector, five rows at a time to spare loads of `vector`."""
    whole = len(out) - len(out) % 5
    for u in range(0, whole, 5):
        a = b = c = d = e = np.float32(0)
        for k in range(len(vector)):
            a += matrix[u, k] * vector[k]
            b += matrix[u + 1, k] * vector[k]
            c += matrix[u + 2, k] * vector[k]
            d += matrix[u + 3, k] * vector[k]
            e += matrix[u + 4, k] * vector[k]
        out[u], out[u + 1], out[u + 2], out[u + 3], out[u + 4] = a, b, c, d, e
    for u in range(whole, len(out)):
        a = np.float32(0)
        for k in range(len(vector)):
            a += matrix[u, k] * vector[k]
        out[u] = a


@kernel
def _forward(drive: F32, weight: F32, gates: F32, cells: F32, squashed: F32, hidden: F32) -> None:
    clients, lanes, steps, units = hidden.shape
    # sigmoid(x) = (1 + tanh(x / 2)) / 2, so one pass of tanh serves all four gates.
    slope, lift = np.full(4 * units, _HALF), np.full(4 * units, _HALF)
    slope[2 * units : 3 * units], lift[2 * units : 3 * units] = 1, 0
    total, zeros = np.empty(4 * units, np.float32), np.zeros(units, np.float32)
    for c in range(clients):
        for n in range(lanes):
            for t in range(steps):
                given, gate, cell = drive[c, n, t], gates[c, n, t], cells[c, n, t]
                for k in range(4 * units):
                    total[k] = given[k]
                if t:
                    add_product(hidden[c, n, t - 1], weight[c], total)
                for k in range(4 * units):
                    total[k] *= slope[k]
                fast_tanh(total, gate)
                for k in range(4 * units):
                    gate[k] = gate[k] * slope[k] + lift[k]
                i, f, g, o = gate[:units], gate[units:], gate[2 * units :], gate[3 * units :]
                before = cells[c, n, t - 1] if t else zeros
                for u in range(units):
                    cell[u] = f[u] * before[u] + i[u] * g[u]
                squash, out = squashed[c, n, t], hidden[c, n, t]
                fast_tanh(cell, squash)
                for u in range(units):
                    out[u] = o[u] * squash[u]


@kernel
def _backward(
    d_hidden: F32, weight: F32, gates: F32, cells: F32, squashed: F32, d_drive: F32
) -> None:
    clients, lanes, steps, units = d_hidden.shape
    d_out, d_cell = np.empty(units, np.float32), np.empty(units, np.float32)
    zeros = np.zeros(units, np.float32)
    for c in range(clients):
        for n in range(lanes):
            d_out[:], d_cell[:] = 0, 0
            for t in range(steps - 1, -1, -1):
                gate, d, squash = gates[c, n, t], d_drive[c, n, t], squashed[c, n, t]
                i, f, g, o = gate[:units], gate[units:], gate[2 * units :], gate[3 * units :]
                d_i, d_f, d_g, d_o = d[:units], d[units:], d[2 * units :], d[3 * units :]
                before, given = (cells[c, n, t - 1] if t else zeros), d_hidden[c, n, t]
                # Several short loops vectorise, where one with many outputs would not.
                for u in range(units):
                    d_out[u] += given[u]
                    d_cell[u] += d_out[u] * o[u] * (_ONE - squash[u] * squash[u])
                for u in range(units):
                    d_o[u] = d_out[u] * squash[u] * o[u] * (_ONE - o[u])
                for u in range(units):
                    d_i[u] = d_cell[u] * g[u] * i[u] * (_ONE - i[u])
                for u in range(units):
                    d_g[u] = d_cell[u] * i[u] * (_ONE - g[u] * g[u])
                for u in range(units):
                    d_cell[u] *= f[u]
                    d_f[u] = d_cell[u] * before[u] * (_ONE - f[u])
                if t:
                    set_product(weight[c], d, d_out)


class _Recurrence(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, drive: Tensor, weight: Tensor) -> Tensor:
        shape = (*drive.shape[:3], weight.shape[1])
        hidden = torch.empty(shape)
        ctx.kept = tuple(torch.empty(size).numpy() for size in (drive.shape, shape, shape))
        _forward(array(drive), array(weight), ctx.kept[0], ctx.kept[1], ctx.kept[2], hidden.numpy())
        ctx.save_for_backward(weight, hidden)
        return hidden

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor, Tensor | None]:
        (weight, hidden), (gates, cells, squashed) = ctx.saved_tensors, ctx.kept
        d_drive = torch.empty(gates.shape)
        _backward(array(grads[0]), array(weight), gates, cells, squashed, d_drive.numpy())
        if not ctx.needs_input_grad[1]:
            return d_drive, None
        before = torch.nn.functional.pad(hidden[:, :, :-1], (0, 0, 1, 0))
        return d_drive, torch.bmm(before.flatten(1, 2).mT, d_drive.flatten(1, 2))


def lstm(drive: Tensor, weight: Tensor) -> Tensor:
    """Run from a zero state and return the hidden states (clients, lanes, steps, units).

    `drive` (clients, lanes, steps, 4 units) is the inputs' share of the gates, bias included, in
    torch's order i, f, g, o. `weight` (clients, units, 4 units) gives the hidden state's share.
    """
    hidden: Tensor = _Recurrence.apply(drive, weight)  # type: ignore[no-untyped-call]
    return hidden
