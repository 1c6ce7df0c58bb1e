"""The gradient of a batch's loss: by a replay of compiled operations, or else by autograd."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor

from fedts.kernels.compiled import F32, array
from fedts.kernels.replay import Gradients, Replay, record
from fedts.models.hybrid import Hybrid
from fedts.models.windows import Batch

_JITTER = np.float32(0.05)


def _given(weights: Sequence[Any], batch: Batch, convert: Callable[[Tensor], Any]) -> list[Any]:
    """Return all that changes from step to step, starting with what has a gradient."""
    arrays = batch.noise_ratio, batch.first, batch.count, batch.counted, batch.noise
    known = [] if batch.known is None else [convert(batch.known)]
    return [convert(batch.parameters), *weights, convert(batch.z), *known, *arrays, batch.designs]


def _checked_replay(
    model: Hybrid, weights: Sequence[F32], batch: Batch, leaves: int
) -> Replay | None:
    """Return a replay of the loss if there is one that agrees with autograd to the bit."""
    # Output layers start at zero, which would hide a term that the replay misses.
    rng = np.random.default_rng(0)
    trial = [w + _JITTER * rng.standard_normal(w.shape, np.float32) for w in weights]
    named = dict(zip(model.shapes, map(torch.from_numpy, trial), strict=True))
    given = _given([*named.values()], batch, lambda tensor: tensor)
    replay = record(lambda: model.loss(model(named, batch), batch), given, leaves)
    if replay is None:
        return None
    ours, our_error = replay(_given(trial, batch, Tensor.numpy))
    theirs, their_error = by_autograd(model, trial, batch, leaves)
    pairs = zip([*ours, our_error], [*theirs, their_error], strict=True)
    return replay if all(np.array_equal(*pair, equal_nan=True) for pair in pairs) else None


@torch.enable_grad()
def by_autograd(model: Hybrid, weights: Sequence[F32], batch: Batch, leaves: int) -> Gradients:
    """Return the gradients of the loss, and each client's mean absolute error.

    The gradients are those of the first `leaves` of the private parameters and then the weights.
    """
    batch = replace(batch, parameters=batch.parameters.detach())
    tensors = [batch.parameters, *map(torch.from_numpy, weights)]
    moving = [tensor.requires_grad_() for tensor in tensors[:leaves]]
    named = dict(zip(model.shapes, tensors[1:], strict=True))
    objective, absolute = model.loss(model(named, batch), batch)
    if not objective.requires_grad:  # fixed weights, and nothing private in use
        return [np.zeros(batch.parameters.shape, np.float32)], absolute.numpy()
    found = torch.autograd.grad(objective.sum(), moving, materialize_grads=True)
    return [array(gradient) for gradient in found], absolute.numpy()


_replays: WeakKeyDictionary[Hybrid, dict[tuple[int, ...], Replay | None]] = WeakKeyDictionary()


def gradients(model: Hybrid, weights: Sequence[F32], batch: Batch, leaves: int) -> Gradients:
    """Return what `by_autograd` does, through a replay where the model allows one."""
    known = _replays.setdefault(model, {})
    # The key holds all that the model's constants and branches may depend on.
    key = batch.clients, len(batch.count), bool(batch.noise.any()), leaves
    if key not in known:
        known[key] = _checked_replay(model, weights, batch, leaves)
    if replay := known[key]:
        return replay(_given(weights, batch, Tensor.numpy))
    return by_autograd(model, weights, batch, leaves)
