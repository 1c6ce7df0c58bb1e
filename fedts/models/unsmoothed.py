"""What stands in for Holt-Winters when `smoothing` is off: plain windows of the scaled series."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from fedts.data.panel import Floats
from fedts.kernels.compiled import F32, I64
from fedts.models.scaling import Scaling, fill
from fedts.models.spec import ModelSpec


def plain_windows(z: Tensor, first: I64, spec: ModelSpec) -> tuple[Tensor, Tensor, Tensor]:
    """As `smooth`, with a level of zero and no season. Before a series lies its first value."""
    windows, size = spec.settings.batch, spec.input_size
    steps = first[:, None] + np.arange(1 - size, windows + spec.h)
    values = z.gather(1, torch.from_numpy(steps.clip(0, z.shape[1] - 1)))
    inputs, targets = values[:, : -spec.h].unfold(1, size, 1), values[:, size:].unfold(1, spec.h, 1)
    return inputs, targets, torch.zeros(len(z), windows)


def rescaled(y: Floats, scaling: Scaling, parameters: F32, spec: ModelSpec) -> tuple[Scaling, F32]:
    """Restate a start in the units of what the network must now explain by itself.

    That is the series' standard deviation, or with `difference` its mean change over the horizon.
    """
    z = fill(scaling.apply(y))
    size = float(z.std())
    if spec.settings.difference and len(z) > 1:
        lags = np.unique(np.linspace(1, min(spec.h, len(z) - 1), 8).astype(int))
        size = float(np.mean([np.abs(z[k:] - z[:-k]).mean() for k in lags]))
    size = size if size > 1e-6 else 1.0
    parameters = np.concatenate([parameters[:3], parameters[3:] / np.float32(size)])
    return replace(scaling, spread=scaling.spread * size), parameters
