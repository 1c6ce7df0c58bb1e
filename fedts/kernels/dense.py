"""A dense layer, compiled, with a set of weights for each client."""

from collections.abc import Sequence

from fedts.kernels.compiled import F32, empty, kernel
from fedts.kernels.matmul import fill, fill_transposed, multiply, padded, sum_rows
from fedts.kernels.operation import Result, operation


@kernel
def _forward(x: F32, weight: F32, gain: float, bias: F32, out: F32) -> None:
    right = padded(weight.shape[1], weight.shape[2])
    for c in range(len(x)):
        fill(right, weight[c])
        multiply(x[c], right, gain, bias[c], out[c])


@kernel
def _backward(
    x: F32, weight: F32, gain: float, d_out: F32, d_x: F32, d_weight: F32, d_bias: F32
) -> None:
    """A gradient with no rows is not wanted."""
    mirror, right = padded(weight.shape[2], weight.shape[1]), padded(x.shape[1], weight.shape[2])
    for c in range(len(x)):
        nothing = d_bias[c, :0]
        if len(d_x):
            fill_transposed(mirror, weight[c])
            multiply(d_out[c], mirror, gain, nothing, d_x[c])
        if len(d_weight):
            fill(right, d_out[c])
            multiply(x[c].T, right, gain, nothing, d_weight[c])
            sum_rows(right, d_bias[c])


def check_layer(x: F32, weight: F32) -> None:
    """Refuse shapes that would have a kernel read beyond an array."""
    if (x.shape[0], x.shape[-1]) != weight.shape[:2]:
        raise ValueError(f"A layer of shape {weight.shape} cannot take inputs of {x.shape}.")


@operation()
def dense(x: F32, weight: F32, bias: F32 | None = None, gain: float = 1.0) -> Result:
    """Return gain x @ weight + bias for (clients, ..., in), (clients, in, out), (clients, out)."""
    check_layer(x, weight)
    clients, inputs, outputs = weight.shape
    rows = x.reshape(clients, -1, inputs)
    out = empty(clients, rows.shape[1], outputs)
    _forward(rows, weight, gain, empty(clients, 0) if bias is None else bias, out)

    def backward(wanted: Sequence[bool], d_out: F32) -> tuple[F32, ...]:
        d_x, d_bias = empty(clients * wanted[0], *rows.shape[1:]), empty(clients, outputs)
        d_weight = empty(clients * any(wanted[1:]), inputs, outputs)
        _backward(rows, weight, gain, d_out.reshape(clients, -1, outputs), d_x, d_weight, d_bias)
        return d_x.reshape(-1, *x.shape[1:]), d_weight, d_bias

    return (out.reshape(*x.shape[:-1], outputs),), backward
