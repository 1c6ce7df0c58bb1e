"""Record a function's calls of operations once, and repeat them on arrays without autograd.

Between compiled operations, torch's bookkeeping takes a third of a training step. A replay gives
the same bits without it, if the function did nothing but call operations. Recording notices a
tensor that other code made, but not one that other code changed in place, so the caller must check
a new replay against autograd.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from fedts.kernels.compiled import F32
from fedts.kernels.operation import Call, Result, calls

Gradients = tuple[list[F32], F32]
"""The objective's gradient for each leaf, and the value of a second result that has none."""


class _Step(NamedTuple):
    """A call, with its arguments and results as places in one list of values."""

    compute: Callable[..., Result]
    arguments: list[int]
    wanted: list[bool]
    differentiable: range


class Replay:
    """Recorded calls as a program, which maps new `given` values to `Gradients`.

    Its list of values holds `given`, then the constants, then each call's results. Making one
    raises KeyError if a call used a tensor or an array that is none of those.
    """

    def __init__(
        self, noted: list[Call], given: Sequence[Any], leaves: int, losses: tuple[Tensor, Tensor]
    ) -> None:
        self.constants = [a for call in noted for a in call.arguments if _is_constant(a)]
        place = {id(value): at for at, value in enumerate([*given, *self.constants])}
        self.leaves, self.steps = leaves, list[_Step]()
        size, moving = len(given) + len(self.constants), set(range(leaves))
        for compute, differentiable, arguments, results in noted:
            places = [place[id(value)] for value in arguments]
            wanted = [at in moving for at in places]
            self.steps.append(_Step(compute, places, wanted, range(size, size + differentiable)))
            moving.update(self.steps[-1].differentiable)
            place |= {id(result): at for at, result in enumerate(results, size)}
            size += len(results)
        self.objective, self.absolute = (place[id(loss)] for loss in losses)

    def __call__(self, given: Sequence[Any]) -> Gradients:
        values, backwards = [*given, *self.constants], []
        for step in self.steps:
            results, backward = step.compute(*[values[at] for at in step.arguments])
            values += results
            backwards.append(backward)
        found: dict[int, F32] = {self.objective: np.ones_like(values[self.objective])}

        def take(at: int) -> F32:
            return found.pop(at) if at in found else np.zeros(values[at].shape, np.float32)

        for step in reversed(self.steps):
            parts = backwards.pop()(step.wanted, *map(take, step.differentiable))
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


def record(
    function: Callable[[], tuple[Tensor, Tensor]], given: Sequence[Any], leaves: int
) -> Replay | None:
    """Run `function` and return its replay, or None if it used more than operations.

    `given` holds every value of the function's that changes between calls. The first `leaves` of
    them get gradients of the sum of its first result.
    """
    noted: list[Call] = []
    token = calls.set(noted)
    try:
        with torch.no_grad():
            results = function()
    finally:
        calls.reset(token)
    try:
        return Replay(noted, given, leaves, results)
    except KeyError:
        return None
