"""The gradient of a batch's loss, by torch's autograd or by replaying the model's own calls.

Most models are a chain of compiled operations, and between those torch's bookkeeping takes a third
of a step. So the model is run once and its calls are noted. If it did nothing else, later steps
repeat those calls on arrays, which gives the same bits. Any other model stays with autograd.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor

from fedts.models.batch import Batch
from fedts.models.compiled import F32, array
from fedts.models.hybrid import Hybrid
from fedts.models.operation import Call, Done, calls

Gradients = tuple[list[F32], F32]
"""Of the private parameters and then any weights that learn; and each client's absolute error."""


class _Step(NamedTuple):
    """A call, with its arguments and results as places in one list of values."""

    compute: Callable[..., Done]
    arguments: list[int]
    wanted: list[bool]
    smooth: range


class _Replay:
    """`calls` as a program. Its values are `given`, then `constants`, then each call's results.

    Raises KeyError if something besides the calls made a tensor or an array that they use.
    """

    def __init__(
        self, noted: list[Call], given: Sequence[Any], leaves: int, losses: tuple[Tensor, Tensor]
    ) -> None:
        self.constants = [a for call in noted for a in call.arguments if _is_constant(a)]
        place = {id(value): at for at, value in enumerate([*given, *self.constants])}
        self.leaves, self.steps = leaves, list[_Step]()
        size, moving = len(given) + len(self.constants), set(range(leaves))
        for compute, smooth, arguments, results in noted:
            places = [place[id(value)] for value in arguments]
            wanted = [at in moving for at in places]
            self.steps.append(_Step(compute, places, wanted, range(size, size + smooth)))
            moving.update(self.steps[-1].smooth)
            place |= {id(result): at for at, result in enumerate(results, size)}
            size += len(results)
        self.objective, self.absolute = (place[id(loss)] for loss in losses)

    def __call__(self, given: Sequence[Any]) -> Gradients:
        values, pulls = [*given, *self.constants], []
        for step in self.steps:
            results, pull = step.compute(*[values[at] for at in step.arguments])
            values += results
            pulls.append(pull)
        found: dict[int, F32] = {self.objective: np.ones_like(values[self.objective])}

        def take(at: int) -> F32:
            return found.pop(at) if at in found else np.zeros(values[at].shape, np.float32)

        for step in reversed(self.steps):
            parts = pulls.pop()(step.wanted, *map(take, step.smooth))
            for at, wanted, part in zip(step.arguments, step.wanted, parts, strict=False):
                if wanted:
                    found[at] = found[at] + part if at in found else part
        return [take(at) for at in range(self.leaves)], values[self.absolute]


def _is_constant(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return not value.flags.writeable
    if isinstance(value, tuple):
        return all(map(_is_constant, value))
    return value is None or isinstance(value, int | float)


def _given(weights: Sequence[Any], batch: Batch, convert: Callable[[Tensor], Any]) -> list[Any]:
    """Return all that changes from step to step, starting with what has a gradient."""
    arrays = batch.doubt, batch.first, batch.count, batch.noise
    return [convert(batch.parameters), *weights, convert(batch.z), *arrays, batch]


def _record(model: Hybrid, weights: Sequence[F32], batch: Batch, leaves: int) -> _Replay | None:
    named = dict(zip(model.shapes, map(torch.from_numpy, weights), strict=True))
    noted: list[Call] = []
    token = calls.set(noted)
    try:
        with torch.no_grad():
            losses = model.loss(model(named, batch), batch)
    finally:
        calls.reset(token)
    try:
        return _Replay(noted, _given([*named.values()], batch, lambda t: t), leaves, losses)
    except KeyError:
        return None


@torch.enable_grad()
def by_autograd(model: Hybrid, weights: Sequence[F32], batch: Batch, leaves: int) -> Gradients:
    """Return the gradients of the first `leaves` of the private parameters and the weights."""
    tensors = [batch.parameters, *map(torch.from_numpy, weights)]
    moving = [tensor.requires_grad_() for tensor in tensors[:leaves]]
    named = dict(zip(model.shapes, tensors[1:], strict=True))
    objective, absolute = model.loss(model(named, batch), batch)
    if not objective.requires_grad:  # fixed weights, and nothing private in use
        return [np.zeros(batch.parameters.shape, np.float32)], absolute.numpy()
    found = torch.autograd.grad(objective.sum(), moving, materialize_grads=True)
    return [array(gradient) for gradient in found], absolute.numpy()


_replays: WeakKeyDictionary[Hybrid, dict[tuple[int, ...], _Replay | None]] = WeakKeyDictionary()


def gradients(model: Hybrid, weights: Sequence[F32], batch: Batch, leaves: int) -> Gradients:
    """As `by_autograd`, by the quicker way where there is one."""
    known = _replays.setdefault(model, {})
    # The key holds all that the model's constants and branches may depend on.
    key = batch.clients, len(batch.count), bool(batch.noise.any()), leaves
    if key not in known:
        known[key] = _record(model, weights, batch, leaves)
    if replay := known[key]:
        return replay(_given(weights, batch, Tensor.numpy))
    return by_autograd(model, weights, batch, leaves)
