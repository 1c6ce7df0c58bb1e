"""The shared network between the windows and the output layer."""

import math

import torch
from torch import Tensor

from fedts.models.lstm import lstm

Weights = dict[str, Tensor]


def dense(x: Tensor, weight: Tensor, bias: Tensor | None = None) -> Tensor:
    """Apply each client's layer: (clients, ..., in) by (clients, in, out) plus (clients, out)."""
    if weight.shape[2] == 1:
        # BLAS sums a single column in one order for one client and in another for a stack.
        twice = None if bias is None else bias.repeat(1, 2)
        return dense(x, weight.repeat(1, 1, 2), twice)[..., :1]
    rows = x.flatten(1, -2)
    out = torch.bmm(rows, weight) if bias is None else torch.baddbmm(bias[:, None], rows, weight)
    return torch.unflatten(out, 1, x.shape[1:-1])


def uniform(generator: torch.Generator, fan: int, *shape: int) -> Tensor:
    """Draw first weights as torch's own layers do, within 1 / sqrt(fan) of zero."""
    return (2 * torch.rand(shape, generator=generator) - 1) / math.sqrt(fan)


class LSTM:
    """An LSTM that takes one whole window a step and runs over consecutive windows."""

    def __init__(self, inputs: int, width: int) -> None:
        self.inputs, self.outputs = inputs, width

    def initial(self, generator: torch.Generator) -> Weights:
        """Return one client's first weights."""
        width = self.outputs
        return {
            "lstm.input": uniform(generator, max(width, self.inputs), self.inputs, 4 * width),
            "lstm.hidden": uniform(generator, width, width, 4 * width),
            "lstm.bias": uniform(generator, width, 4 * width),
        }

    def __call__(self, weights: Weights, x: Tensor) -> Tensor:
        """Map (clients, lanes, windows, inputs) to (clients, lanes, windows, outputs)."""
        return lstm(dense(x, weights["lstm.input"], weights["lstm.bias"]), weights["lstm.hidden"])
