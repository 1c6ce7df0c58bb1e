"""The GRU and plain recurrences, compiled, with a set of weights for each client."""

from collections.abc import Sequence

import numpy as np
from torch import Tensor

from fedts.kernels.activations import sigmoid, tanh
from fedts.kernels.compiled import F32, empty, kernel
from fedts.kernels.dense import dense
from fedts.kernels.matmul import add_row_product, fill, fill_transposed, multiply, padded
from fedts.kernels.operation import Result, operation
from fedts.kernels.simd import WIDTH, load, store


@kernel
def _rnn_forward(drive: F32, weight: F32, hidden: F32) -> None:
    clients, runs, steps, units = hidden.shape
    right, total = padded(units, units), padded(steps, units)
    for c in range(clients):
        fill(right, weight[c])
        for n in range(runs):
            out = hidden[c, n]
            fill(total, drive[c, n])
            for t in range(steps):
                if t:
                    add_row_product(out, t - 1, right, total, t)
                for u in range(0, units, WIDTH):
                    store(out, (t, u), tanh(load(total, (t, u))))


@kernel
def _rnn_backward(d_hidden: F32, weight: F32, hidden: F32, d_drive: F32) -> None:
    clients, runs, steps, units = hidden.shape
    mirror, d_out = padded(units, units), padded(steps, units)
    for c in range(clients):
        fill_transposed(mirror, weight[c])
        for n in range(runs):
            d = d_drive[c, n]
            fill(d_out, d_hidden[c, n])
            for t in range(steps - 1, -1, -1):
                for u in range(0, units, WIDTH):
                    out = load(hidden, (c, n, t, u))
                    store(d, (t, u), load(d_out, (t, u)) * (1 - out * out))
                if t:
                    add_row_product(d, t, mirror, d_out, t - 1)


@kernel
def _gru_forward(drive: F32, weight: F32, kept: F32, hidden: F32) -> None:
    """`kept` receives r, z, n, and the hidden state's share of n before the reset."""
    clients, runs, steps, units = hidden.shape
    right, shares = padded(units, 3 * units), padded(steps, 3 * units)
    for c in range(clients):
        fill(right, weight[c])
        for n in range(runs):
            given, out = drive[c, n], hidden[c, n]
            shares[:] = 0
            for t in range(steps):
                if t:
                    add_row_product(out, t - 1, right, shares, t)
                for u in range(0, units, WIDTH):
                    at_z, at_n = (t, units + u), (t, 2 * units + u)
                    reset = sigmoid(load(given, (t, u)) + load(shares, (t, u)))
                    keep, echo = sigmoid(load(given, at_z) + load(shares, at_z)), load(shares, at_n)
                    new = tanh(load(given, at_n) + reset * echo)
                    before = load(out, (t - 1, u)) if t else 0 * new
                    store(out, (t, u), new + keep * (before - new))
                    for slot, value in enumerate((reset, keep, new, echo)):
                        store(kept, (c, n, t, slot, u), value)


@kernel
def _gru_backward(
    d_hidden: F32, weight: F32, kept: F32, hidden: F32, d_drive: F32, d_shares: F32
) -> None:
    """The last axis of `d_drive` and of `d_shares` is split by gate."""
    clients, runs, steps, units = hidden.shape
    mirror, d_out = padded(3 * units, units), padded(steps, units)
    for c in range(clients):
        fill_transposed(mirror, weight[c])
        for n in range(runs):
            own, rows = kept[c, n], d_shares[c, n].reshape(steps, -1)
            fill(d_out, d_hidden[c, n])
            for t in range(steps - 1, -1, -1):
                for u in range(0, units, WIDTH):
                    reset, keep = load(own, (t, 0, u)), load(own, (t, 1, u))
                    new, echo, d = load(own, (t, 2, u)), load(own, (t, 3, u)), load(d_out, (t, u))
                    before = load(hidden, (c, n, t - 1, u)) if t else 0 * new
                    d_new = d * (1 - keep) * (1 - new * new)
                    d_reset = d_new * reset * echo * (1 - reset)
                    d_keep = d * (before - new) * keep * (1 - keep)
                    for slot, value in enumerate((d_reset, d_keep, d_new)):
                        store(d_drive, (c, n, t, slot, u), value)
                        store(d_shares, (c, n, t, slot, u), value * reset if slot == 2 else value)
                    if t:
                        store(d_out, (t - 1, u), load(d_out, (t - 1, u)) + d * keep)
                if t:
                    add_row_product(rows, t, mirror, d_out, t - 1)


@kernel
def _weight_gradient(hidden: F32, d_shares: F32, d_weight: F32) -> None:
    """Sum, over runs and steps, each hidden state times the gradient of its share in the next."""
    clients, runs, steps, units = hidden.shape
    rows = runs * (steps - 1)
    before, right = np.empty((rows, units), np.float32), padded(rows, d_weight.shape[2])
    for c in range(clients):
        for n in range(runs):
            fill(before[n * (steps - 1) :], hidden[c, n, :-1])
            fill(right[n * (steps - 1) :], d_shares[c, n, 1:])
        multiply(before.T, right, 1.0, d_weight[c, 0, :0], d_weight[c])


@operation()
def _plain(drive: F32, weight: F32) -> Result:
    hidden = np.empty_like(drive)
    _rnn_forward(drive, weight, hidden)

    def backward(wanted: Sequence[bool], d_hidden: F32) -> tuple[F32, ...]:
        d_drive, d_weight = np.empty_like(drive), np.empty_like(weight)
        _rnn_backward(d_hidden, weight, hidden, d_drive)
        if wanted[1]:
            _weight_gradient(hidden, d_drive, d_weight)
        return d_drive, d_weight

    return (hidden,), backward


@operation()
def _gated(drive: F32, weight: F32) -> Result:
    places, units = drive.shape[:3], weight.shape[1]
    kept, hidden = empty(*places, 4, units), empty(*places, units)
    _gru_forward(drive, weight, kept, hidden)

    def backward(wanted: Sequence[bool], d_hidden: F32) -> tuple[F32, ...]:
        (d_drive, d_shares), d_weight = empty(2, *places, 3, units), np.empty_like(weight)
        _gru_backward(d_hidden, weight, kept, hidden, d_drive, d_shares)
        if wanted[1]:
            _weight_gradient(hidden, d_shares.reshape(drive.shape), d_weight)
        return d_drive.reshape(drive.shape), d_weight

    return (hidden,), backward


def rnn(x: Tensor, inputs: Tensor, recurrent: Tensor, bias: Tensor, gain: float) -> Tensor:
    """As `lstm`, for hidden = tanh(gain x @ inputs + hidden @ recurrent + bias)."""
    hidden: Tensor = _plain(dense(x, inputs, bias, gain), recurrent)
    return hidden


def gru(x: Tensor, inputs: Tensor, recurrent: Tensor, bias: Tensor, gain: float) -> Tensor:
    """As `lstm`, with torch's three gates r, z, n and no bias on the hidden state's share."""
    hidden: Tensor = _gated(dense(x, inputs, bias, gain), recurrent)
    return hidden
