"""The GRU and plain recurrences, compiled, with a set of weights for each client."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from fedts.models.compiled import F32, array, kernel
from fedts.models.lstm import add_product, fast_tanh, set_product

_ONE, _HALF = np.float32(1), np.float32(0.5)


@kernel
def _rnn_forward(drive: F32, weight: F32, hidden: F32) -> None:
    clients, lanes, steps, units = hidden.shape
    total = np.empty(units, np.float32)
    for c in range(clients):
        for n in range(lanes):
            for t in range(steps):
                for u in range(units):
                    total[u] = drive[c, n, t, u]
                if t:
                    add_product(hidden[c, n, t - 1], weight[c], total)
                fast_tanh(total, hidden[c, n, t])


@kernel
def _rnn_backward(d_hidden: F32, weight: F32, hidden: F32, d_drive: F32) -> None:
    clients, lanes, steps, units = hidden.shape
    carried = np.empty(units, np.float32)
    for c in range(clients):
        for n in range(lanes):
            carried[:] = 0
            for t in range(steps - 1, -1, -1):
                given, out, d = d_hidden[c, n, t], hidden[c, n, t], d_drive[c, n, t]
                for u in range(units):
                    d[u] = (carried[u] + given[u]) * (_ONE - out[u] * out[u])
                set_product(weight[c], d, carried)


@kernel
def _gru_forward(drive: F32, weight: F32, gates: F32, echoes: F32, hidden: F32) -> None:
    """`gates` receives r, z and n, and `echoes` the hidden state's share of n before the reset."""
    clients, lanes, steps, units = hidden.shape
    total, zeros = np.empty(3 * units, np.float32), np.zeros(units, np.float32)
    for c in range(clients):
        for n in range(lanes):
            for t in range(steps):
                given, gate, echo = drive[c, n, t], gates[c, n, t], echoes[c, n, t]
                before, out = (hidden[c, n, t - 1] if t else zeros), hidden[c, n, t]
                total[:] = 0
                add_product(before, weight[c], total)
                for k in range(2 * units):
                    total[k] = (total[k] + given[k]) * _HALF
                fast_tanh(total[: 2 * units], gate)
                for k in range(2 * units):
                    gate[k] = gate[k] * _HALF + _HALF
                keep, new = gate[units:], gate[2 * units :]
                last, driven = total[2 * units :], given[2 * units :]
                for u in range(units):
                    echo[u] = last[u]
                    last[u] = driven[u] + gate[u] * last[u]
                fast_tanh(last, new)
                for u in range(units):
                    out[u] = new[u] + keep[u] * (before[u] - new[u])


@kernel
def _gru_backward(
    d_hidden: F32, weight: F32, gates: F32, echoes: F32, hidden: F32, d_drive: F32, d_product: F32
) -> None:
    clients, lanes, steps, units = hidden.shape
    d_out, through = np.empty(units, np.float32), np.empty(units, np.float32)
    zeros = np.zeros(units, np.float32)
    for c in range(clients):
        for n in range(lanes):
            d_out[:] = 0
            for t in range(steps - 1, -1, -1):
                gate, d, product = gates[c, n, t], d_drive[c, n, t], d_product[c, n, t]
                reset, keep, new = gate[:units], gate[units:], gate[2 * units :]
                d_keep, d_new, d_echo = d[units:], d[2 * units :], product[2 * units :]
                before, given = (hidden[c, n, t - 1] if t else zeros), d_hidden[c, n, t]
                echo = echoes[c, n, t]
                for u in range(units):
                    d_out[u] += given[u]
                    d_new[u] = d_out[u] * (_ONE - keep[u]) * (_ONE - new[u] * new[u])
                for u in range(units):
                    d_keep[u] = d_out[u] * (before[u] - new[u]) * keep[u] * (_ONE - keep[u])
                for u in range(units):
                    d_echo[u] = d_new[u] * reset[u]
                    d[u] = d_echo[u] * echo[u] * (_ONE - reset[u])
                for k in range(2 * units):
                    product[k] = d[k]
                set_product(weight[c], product, through)
                for u in range(units):
                    d_out[u] = d_out[u] * keep[u] + through[u]


def _weight_gradient(ctx: Any, hidden: Tensor, d_product: Tensor) -> Tensor | None:
    if not ctx.needs_input_grad[1]:
        return None
    before = torch.nn.functional.pad(hidden[:, :, :-1], (0, 0, 1, 0))
    return torch.bmm(before.flatten(1, 2).mT, d_product.flatten(1, 2))


class _Plain(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, drive: Tensor, weight: Tensor) -> Tensor:
        hidden = torch.empty(drive.shape)
        _rnn_forward(array(drive), array(weight), hidden.numpy())
        ctx.save_for_backward(weight, hidden)
        return hidden

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor, Tensor | None]:
        weight, hidden = ctx.saved_tensors
        d_drive = torch.empty(hidden.shape)
        _rnn_backward(array(grads[0]), array(weight), array(hidden), d_drive.numpy())
        return d_drive, _weight_gradient(ctx, hidden, d_drive)


class _Gated(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, drive: Tensor, weight: Tensor) -> Tensor:
        hidden = torch.empty((*drive.shape[:3], weight.shape[1]))
        ctx.kept = torch.empty(drive.shape).numpy(), torch.empty(hidden.shape).numpy()
        _gru_forward(array(drive), array(weight), ctx.kept[0], ctx.kept[1], hidden.numpy())
        ctx.save_for_backward(weight, hidden)
        return hidden

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor, Tensor | None]:
        (weight, hidden), (gates, echoes) = ctx.saved_tensors, ctx.kept
        d_drive, d_product = torch.empty(gates.shape), torch.empty(gates.shape)
        _gru_backward(
            array(grads[0]), array(weight), gates, echoes, array(hidden), d_drive.numpy(),
            d_product.numpy(),
        )  # fmt: skip
        return d_drive, _weight_gradient(ctx, hidden, d_product)


def rnn(drive: Tensor, weight: Tensor) -> Tensor:
    """As `lstm`, for hidden = tanh(drive + hidden @ weight)."""
    hidden: Tensor = _Plain.apply(drive, weight)  # type: ignore[no-untyped-call]
    return hidden


def gru(drive: Tensor, weight: Tensor) -> Tensor:
    """As `lstm`, with torch's three gates r, z, n and no bias on the hidden state's share."""
    hidden: Tensor = _Gated.apply(drive, weight)  # type: ignore[no-untyped-call]
    return hidden
