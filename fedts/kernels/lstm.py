"""An LSTM layer, compiled, with a set of weights for each client."""

from collections.abc import Sequence

import numpy as np

from fedts.kernels.activations import tanh
from fedts.kernels.compiled import F32, empty, kernel
from fedts.kernels.dense import check_layer
from fedts.kernels.matmul import (
    add_row_product,
    expect,
    fill,
    fill_transposed,
    live_rows,
    multiply,
    padded,
    sum_rows,
)
from fedts.kernels.operation import Result, operation
from fedts.kernels.simd import WIDTH, load, store


@kernel
def _forward(
    x: F32,
    inputs: F32,
    recurrent: F32,
    gain: float,
    steps: int,
    gates: F32,
    cells: F32,
    hidden: F32,
    bias: F32,
) -> None:
    """Axis 1 of `x` and of the results runs over a client's runs, `steps` rows to each."""
    rows, units = hidden.shape[1:]
    by_input, by_hidden = padded(inputs.shape[1], 4 * units), padded(units, 4 * units)
    drive, slope = padded(rows, 4 * units), np.full(4 * units + WIDTH, 0.5, np.float32)
    slope[2 * units : 3 * units] = 1  # one pass of tanh then serves all four gates
    for c in range(len(x)):
        gate, cell, out = gates[c], cells[c], hidden[c]
        fill(by_input, inputs[c])
        multiply(x[c], by_input, gain, bias[c], drive)
        fill(by_hidden, recurrent[c])
        for t in range(rows):
            going = t % steps > 0
            expect(inputs, c + 1, t, rows)
            if going:
                add_row_product(out, t - 1, by_hidden, drive, t)
            expect(recurrent, c + 1, t, rows)
            expect(x, c + 1, t, rows)
            for k in range(0, 4 * units, WIDTH):
                half = load(slope, k)
                value = tanh(load(drive, (t, k)) * half) * half + (1 - half)
                store(drive, (t, k), value)
                store(gate, (t, k), value)
            for u in range(0, units, WIDTH):
                state = load(drive, (t, u)) * load(drive, (t, 2 * units + u))
                if going:
                    state += load(drive, (t, units + u)) * load(cell, (t - 1, u))
                store(cell, (t, u), state)
                store(out, (t, u), load(drive, (t, 3 * units + u)) * tanh(state))


@kernel
def _backward(
    x: F32,
    inputs: F32,
    recurrent: F32,
    gain: float,
    steps: int,
    gates: F32,
    cells: F32,
    hidden: F32,
    d_hidden: F32,
    d_x: F32,
    d_inputs: F32,
    d_recurrent: F32,
    d_bias: F32,
) -> None:
    """With no rows in `d_inputs`, the weights' gradients are not wanted."""
    rows, units = hidden.shape[1:]
    to_input, to_hidden = padded(4 * units, inputs.shape[1]), padded(4 * units, units)
    d_drive, d_out, d_cell = padded(rows, 4 * units), padded(rows, units), padded(rows, units)[0]
    before, nothing = np.zeros((rows, units), np.float32), np.zeros(0, np.float32)
    d_i, d_f = d_drive[:, :units], d_drive[:, units : 2 * units]
    d_g, d_o = d_drive[:, 2 * units : 3 * units], d_drive[:, 3 * units : 4 * units]
    for c in range(len(x) - 1, -1, -1):  # the last clients are still in the cache
        gate, cell = gates[c], cells[c]
        fill_transposed(to_hidden, recurrent[c])
        fill(d_out, d_hidden[c])
        live = live_rows(d_hidden[c])
        for t in range(live - 1, -1, -1):
            going, ending = t % steps > 0, (t + 1) % steps == 0 or t + 1 == live
            expect(inputs, c, t, rows)
            expect(d_inputs, c, t, rows)
            for u in range(0, units, WIDTH):
                i, f = load(gate, (t, u)), load(gate, (t, units + u))
                g, o = load(gate, (t, 2 * units + u)), load(gate, (t, 3 * units + u))
                d, squashed = load(d_out, (t, u)), tanh(load(cell, (t, u)))
                d_state = d * o * (1 - squashed * squashed)
                if not ending:
                    d_state += load(d_cell, u)
                carried = d_state * f
                store(d_cell, u, carried)
                store(d_i, (t, u), d_state * g * i * (1 - i))
                store(d_f, (t, u), carried * (1 - f) * (load(cell, (t - 1, u)) if going else f * 0))
                store(d_g, (t, u), d_state * i * (1 - g * g))
                store(d_o, (t, u), d * squashed * o * (1 - o))
            expect(d_recurrent, c, t, rows)
            expect(recurrent, c - 1, t, rows)
            expect(gates, c - 1, t, rows)
            expect(x, c, t, rows)
            expect(d_x, c, t, rows)
            if going:
                add_row_product(d_drive, t, to_hidden, d_out, t - 1)
        fill_transposed(to_input, inputs[c])
        multiply(d_drive[:live, : 4 * units], to_input, gain, nothing, d_x[c])
        d_x[c, live:] = 0
        if len(d_inputs):
            for run in range(0, rows, steps):
                fill(before[run + 1 : run + steps], hidden[c, run : run + steps - 1])
            multiply(x[c, :live].T, d_drive, gain, nothing, d_inputs[c])
            multiply(before[:live].T, d_drive, 1.0, nothing, d_recurrent[c])
            sum_rows(d_drive[:live], d_bias[c])


@operation()
def lstm(x: F32, inputs: F32, recurrent: F32, bias: F32, gain: float) -> Result:
    """Map (clients, runs, steps, features) to the hidden states, each run from a zero state.

    The weights are (clients, features, 4 units), (clients, units, 4 units) and (clients, 4 units),
    with the gates in torch's order i, f, g, o. `gain` multiplies x.
    """
    check_layer(x, inputs)
    (clients, runs, steps, features), units = x.shape, recurrent.shape[1]
    rows = x.reshape(clients, runs * steps, features)
    gates, cells, hidden = (empty(clients, runs * steps, n * units) for n in (4, 1, 1))
    kept = rows, inputs, recurrent, gain, steps, gates, cells, hidden
    _forward(*kept, bias)

    def backward(wanted: Sequence[bool], d_hidden: F32) -> tuple[F32, ...]:
        learners, d_x = clients * any(wanted[1:]), np.empty_like(rows)
        d_inputs, d_recurrent, d_bias = (
            empty(learners, *weight.shape[1:]) for weight in (inputs, recurrent, bias)
        )
        _backward(*kept, d_hidden.reshape(hidden.shape), d_x, d_inputs, d_recurrent, d_bias)
        return d_x.reshape(x.shape), d_inputs, d_recurrent, d_bias

    return (hidden.reshape(clients, runs, steps, units),), backward
