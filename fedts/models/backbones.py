"""The shared network between the windows and the output layer."""

import math
from typing import Protocol

import torch
from torch import Tensor

from fedts.kernels.dense import dense
from fedts.kernels.lstm import lstm
from fedts.kernels.recurrent import gru, rnn
from fedts.models.custom import Custom

Weights = dict[str, Tensor]
_CELLS = {"lstm": (lstm, 4), "gru": (gru, 3), "rnn": (rnn, 1)}
_TAPS = {"mlp": 1, "cnn": 3}


def uniform(generator: torch.Generator, fan: int, *shape: int) -> Tensor:
    """Draw first weights as torch's own layers do, within 1 / sqrt(fan) of zero."""
    return (2 * torch.rand(shape, generator=generator) - 1) / math.sqrt(fan)


class Backbone(Protocol):
    """A network over runs of consecutive windows, which takes one whole window a step."""

    outputs: int

    def initial(self, generator: torch.Generator) -> Weights:
        """Return one client's first weights."""

    def __call__(self, weights: Weights, x: Tensor, gain: float = 1.0) -> Tensor:
        """Map `gain` x, shape (clients, runs, windows, inputs), to a last axis of outputs."""


class _Layers:
    """`depth` layers of one kind; `layers` gives each one's name and number of inputs."""

    def __init__(self, kind: str, inputs: int, width: int, depth: int) -> None:
        self.kind, self.outputs = kind, width
        self.layers = {kind: inputs} | {f"{kind}{n}": width for n in range(2, depth + 1)}


class Recurrent(_Layers):
    """Stacked LSTM, GRU or tanh layers, which start each run from a zero state."""

    def initial(self, generator: torch.Generator) -> Weights:
        """Return one client's first weights."""
        width, weights = self.outputs, {}
        size = _CELLS[self.kind][1] * width
        for name, inputs in self.layers.items():
            weights[f"{name}.input"] = uniform(generator, max(width, inputs), inputs, size)
            weights[f"{name}.hidden"] = uniform(generator, width, width, size)
            weights[f"{name}.bias"] = uniform(generator, width, size)
        return weights

    def __call__(self, weights: Weights, x: Tensor, gain: float = 1.0) -> Tensor:
        """Map `gain` x, shape (clients, runs, windows, inputs), to a last axis of outputs."""
        for name in self.layers:
            inputs, hidden, bias = (weights[f"{name}.{k}"] for k in ("input", "hidden", "bias"))
            x, gain = _CELLS[self.kind][0](x, inputs, hidden, bias, gain), 1.0
        return x


class FeedForward(_Layers):
    """ReLU layers: dense (MLP), or causal convolutions in time whose dilation doubles (CNN)."""

    def initial(self, generator: torch.Generator) -> Weights:
        """Return one client's first weights."""
        weights = {}
        for name, inputs in self.layers.items():
            fan = _TAPS[self.kind] * inputs
            weights[f"{name}.input"] = uniform(generator, fan, fan, self.outputs)
            weights[f"{name}.bias"] = uniform(generator, fan, self.outputs)
        return weights

    def __call__(self, weights: Weights, x: Tensor, gain: float = 1.0) -> Tensor:
        """Map `gain` x, shape (clients, runs, windows, inputs), to a last axis of outputs."""
        windows = x.shape[2]
        for depth, name in enumerate(self.layers):
            delays = (min(tap * 2**depth, windows) for tap in range(1, _TAPS[self.kind]))
            earlier = [torch.nn.functional.pad(x, (0, 0, k, 0))[:, :, :windows] for k in delays]
            taps = torch.cat([x, *earlier], -1)
            x, gain = (
                dense(taps, weights[f"{name}.input"], weights[f"{name}.bias"], gain).relu(),
                1.0,
            )
        return x


def make_backbone(name: str, inputs: int, width: int, depth: int) -> Backbone:
    """Return the built-in or registered backbone of that name."""
    kind = Recurrent if name in _CELLS else FeedForward if name in _TAPS else Custom
    return kind(name, inputs, width, depth)
