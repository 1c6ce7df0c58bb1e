"""The compiled operations of the FSF gate. Its inputs are (clients, runs, windows, lags)."""

from collections.abc import Sequence

import numpy as np

from fedts.kernels.activations import sigmoid, tanh
from fedts.kernels.compiled import F32, empty, inlined, kernel
from fedts.kernels.operation import Result, operation
from fedts.kernels.simd import WIDTH, Vector, filled, load, store, total, where_less

STEEPNESS = 10.0


@kernel
def _squash_forward(x: F32, slope: float, out: F32) -> None:
    for k in range(0, len(x), WIDTH):
        store(out, k, tanh(load(x, k) * slope) * slope + (1 - slope))


@kernel
def _squash_backward(out: F32, slope: float, d_out: F32, d_x: F32) -> None:
    for k in range(0, len(out), WIDTH):
        centred = load(out, k) - (1 - slope)
        store(d_x, k, load(d_out, k) * (slope * slope - centred * centred))


@operation()
def squash(x: F32, slope: float) -> Result:
    """Return tanh x for a slope of 1, and the sigmoid for a slope of 0.5."""
    out = np.empty_like(x)
    _squash_forward(x.ravel(), slope, out.ravel())

    def backward(_: Sequence[bool], d_out: F32) -> tuple[F32, ...]:
        d_x = np.empty_like(x)
        _squash_backward(out.ravel(), slope, d_out.ravel(), d_x.ravel())
        return (d_x,)

    return (out,), backward


@operation()
def clamp(x: F32, limit: float) -> Result:
    """Return x, kept within `limit` of zero."""
    return (x.clip(-limit, limit),), lambda _, d_out: (d_out * (np.abs(x) <= limit),)


@kernel
def _pairs_forward(x: F32, current: F32, lag: F32, bias: F32, out: F32) -> None:
    clients, rows, lags = x.shape
    for c in range(clients):
        for row in range(rows):
            for k in range(0, lags, WIDTH):
                both = load(current, (c, k)) * x[c, row, -1]
                both += load(lag, (c, k)) * load(x, (c, row, k))
                store(out, (c, row, k), tanh(both + load(bias, (c, k))))


@kernel
def _pairs_backward(
    x: F32, current: F32, lag: F32, out: F32, d_out: F32, d_x: F32, d_weights: F32
) -> None:
    clients, rows, lags = x.shape
    for c in range(clients):
        d_last = np.zeros(rows, np.float32)
        for k in range(0, lags, WIDTH):
            d_current = d_lag = d_bias = filled(0)
            for row in range(rows):
                pair = load(out, (c, row, k))
                d = load(d_out, (c, row, k)) * (1 - pair * pair)
                store(d_x, (c, row, k), d * load(lag, (c, k)))
                d_last[row] += total(d * load(current, (c, k)))
                d_current += d * x[c, row, -1]
                d_lag += d * load(x, (c, row, k))
                d_bias += d
            store(d_weights, (0, c, k), d_current)
            store(d_weights, (1, c, k), d_lag)
            store(d_weights, (2, c, k), d_bias)
        for row in range(rows):
            d_x[c, row, -1] += d_last[row]


@operation()
def pairs(x: F32, current: F32, lag: F32, bias: F32) -> Result:
    """Return tanh(a x[t] + b x[t-l] + c)."""
    rows = x.reshape(len(lag), -1, lag.shape[1])
    out = np.empty_like(rows)
    _pairs_forward(rows, current, lag, bias, out)

    def backward(_: Sequence[bool], d_out: F32) -> tuple[F32, ...]:
        d_x, d_weights = np.empty_like(rows), empty(3, *lag.shape)
        _pairs_backward(rows, current, lag, out, d_out.reshape(rows.shape), d_x, d_weights)
        return d_x.reshape(x.shape), *d_weights

    return (out.reshape(x.shape),), backward


@inlined
def _opening(margin: Vector, soft: bool) -> Vector:
    """The sum keeps a NaN score from passing as an open gate."""
    return sigmoid(STEEPNESS * margin) if soft else where_less(margin, 0, 0, 1) + 0 * margin


@kernel
def _pass_forward(
    x: F32, scores: F32, gamma: F32, weight: F32, bias: F32, soft: bool, out: F32
) -> None:
    clients, rows, lags = x.shape
    for c in range(clients):
        for row in range(rows):
            for k in range(0, lags, WIDTH):
                opening = _opening(load(scores, (c, row, k)) - gamma[c, 0], soft)
                unit = load(weight, (c, k)) * load(x, (c, row, k)) + load(bias, (c, k))
                store(out, (c, row, k), opening * unit)


@kernel
def _pass_backward(
    x: F32,
    scores: F32,
    gamma: F32,
    weight: F32,
    bias: F32,
    soft: bool,
    steepness: float,
    d_out: F32,
    d_inputs: F32,
    d_gamma: F32,
    d_unit: F32,
) -> None:
    clients, rows, lags = x.shape
    for c in range(clients):
        d_margins = filled(0)
        for k in range(0, lags, WIDTH):
            d_weight = d_bias = filled(0)
            w, b = load(weight, (c, k)), load(bias, (c, k))
            for row in range(rows):
                given, d = load(x, (c, row, k)), load(d_out, (c, row, k))
                margin = load(scores, (c, row, k)) - gamma[c, 0]
                through, ramp = d * _opening(margin, soft), sigmoid(STEEPNESS * margin)
                d_margin = d * (w * given + b) * steepness * ramp * (1 - ramp)
                store(d_inputs, (0, c, row, k), through * w)
                store(d_inputs, (1, c, row, k), d_margin)
                d_margins += d_margin
                d_weight += through * given
                d_bias += through
            store(d_unit, (0, c, k), d_weight)
            store(d_unit, (1, c, k), d_bias)
        d_gamma[c, 0] = -total(d_margins)


@operation()
def let_through(
    x: F32, scores: F32, gamma: F32, weight: F32, bias: F32, soft: bool, ramped: bool
) -> Result:
    """Return u(s - gamma) (w x + d). Unless `ramped`, the step has no gradient."""
    rows = len(weight), x[0].size // weight.shape[1], weight.shape[1]
    kept, out = (x.reshape(rows), scores.reshape(rows), gamma, weight, bias, soft), empty(*rows)
    _pass_forward(*kept, out)

    def backward(_: Sequence[bool], d_out: F32) -> tuple[F32, ...]:
        d_inputs, d_gamma, d_unit = empty(2, *rows), np.empty_like(gamma), empty(2, *weight.shape)
        _pass_backward(*kept, STEEPNESS * ramped, d_out.reshape(rows), d_inputs, d_gamma, d_unit)
        return *d_inputs.reshape(2, *x.shape), d_gamma, *d_unit

    return (out.reshape(x.shape),), backward
