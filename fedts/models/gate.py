"""The feature selection-forecasting gate (Nakip et al. 2021, section III); see docs/fsf.md.

    s = sigmoid(W2 tanh(W1 tanh(a x[t] + b x[t-l] + c) + b1) + b2)         importance scores
    passed[l] = u(s[l] - gamma) (w[l] x[t-l] + d[l])                       l = 0 ... L

The paper puts a steep sigmoid in place of the step u. Here that sigmoid gives the gradient, and
unless the gate is soft the value is the step's own, in training as in prediction.
"""

import math

import torch
from torch import Tensor

from fedts.kernels.dense import dense
from fedts.kernels.gate_layers import clamp, let_through, pairs, squash
from fedts.models.backbones import Weights, uniform

# Scores start near 0.5, so nearly every lag starts open.
FIRST_GAMMA = 0.4
_GAMMA_LIMIT = 10.0  # of its logit


class Gate:
    """Gates `lags` = L + 1 inputs, oldest first, with 2 L² + 11 L + 10 weights."""

    def __init__(self, lags: int, *, soft: bool) -> None:
        self.lags, self.soft = lags, soft

    def initial(self, generator: torch.Generator) -> Weights:
        """Return one client's first weights."""
        n = self.lags
        pair = ("current", "lag", "bias")
        weights = {f"gate.pair.{name}": torch.rand(n, generator=generator) for name in pair}
        for layer in ("hidden", "score"):
            weights[f"gate.{layer}.weight"] = uniform(generator, n, n, n)
            weights[f"gate.{layer}.bias"] = torch.zeros(n)
        return weights | {
            "gate.gamma": torch.tensor([math.log(FIRST_GAMMA / (1 - FIRST_GAMMA))]),
            "gate.unit.weight": torch.ones(n),
            "gate.unit.bias": torch.zeros(n),
        }

    def gamma(self, weights: Weights) -> Tensor:
        """Return the threshold, (clients, 1). It is held as a logit, to stay in (0, 1)."""
        gamma: Tensor = squash(clamp(weights["gate.gamma"], _GAMMA_LIMIT), 0.5)
        return gamma

    def scores(self, weights: Weights, x: Tensor) -> Tensor:
        """Return the importance of each of `x`, shape (clients, runs, windows, lags)."""
        found: Tensor = pairs(
            x, *(weights[f"gate.pair.{name}"] for name in ("current", "lag", "bias"))
        )
        for layer, slope in (("hidden", 1.0), ("score", 0.5)):
            drive = dense(found, weights[f"gate.{layer}.weight"], weights[f"gate.{layer}.bias"])
            found = squash(drive, slope)
        return found

    def __call__(self, weights: Weights, x: Tensor, *, training: bool) -> Tensor:
        """Return what passes of `x`. Outside training the gradient is the true one."""
        margin = self.scores(weights, x), self.gamma(weights)
        unit = weights["gate.unit.weight"], weights["gate.unit.bias"]
        passed: Tensor = let_through(x, *margin, *unit, self.soft, training or self.soft)
        return passed
