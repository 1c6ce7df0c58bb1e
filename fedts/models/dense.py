"""A dense layer, compiled, with a set of weights for each client."""

import math
from typing import Any

import torch
from torch import Tensor

from fedts.models.compiled import F32, array, empty, kernel
from fedts.models.products import fill, fill_transposed, multiply, padded, sum_rows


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


def check_layer(x: Tensor, weight: Tensor) -> None:
    """Refuse shapes that would have a kernel read beyond an array."""
    if (x.shape[0], x.shape[-1]) != weight.shape[:2]:
        raise ValueError(f"A layer of shape {weight.shape} cannot take inputs of {x.shape}.")


class _Dense(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: Tensor, bias: Tensor | None, gain: float) -> Tensor:
        check_layer(x, weight)
        ctx.shape = clients, *places, inputs = x.shape
        ctx.kept = rows, matrix, _ = array(x).reshape(clients, -1, inputs), array(weight), gain
        out = empty(clients, math.prod(places), matrix.shape[2])
        _forward(rows, matrix, gain, empty(clients, 0) if bias is None else array(bias), out)
        return torch.from_numpy(out.reshape(clients, *places, -1))

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor | None, ...]:
        (rows, matrix, gain), wanted = ctx.kept, ctx.needs_input_grad[:3]
        d_x = empty(len(rows) * wanted[0], *rows.shape[1:])
        d_weight = empty(len(rows) * any(wanted[1:]), *matrix.shape[1:])
        d_bias = empty(len(rows), matrix.shape[2])
        d_out = array(grads[0]).reshape(*rows.shape[:2], -1)
        _backward(rows, matrix, gain, d_out, d_x, d_weight, d_bias)
        found = d_x.reshape(-1, *ctx.shape[1:]), d_weight, d_bias
        kept = (torch.from_numpy(d) if on else None for d, on in zip(found, wanted, strict=True))
        return *kept, None


def dense(x: Tensor, weight: Tensor, bias: Tensor | None = None, gain: float = 1.0) -> Tensor:
    """Return gain x @ weight + bias for (clients, ..., in), (clients, in, out), (clients, out)."""
    out: Tensor = _Dense.apply(x, weight, bias, gain)  # type: ignore[no-untyped-call]
    return out
