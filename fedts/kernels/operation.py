"""Turn a pair of kernels, forward and backward, into a function that torch can differentiate.

To add an operation, write a function on numpy arrays that returns its results and a `Backward`,
and decorate it with `operation()`; `dense.py` is a short example. A `Backward` may keep the arrays
that it was given or returned, so a model must not change those in place.
"""

import functools
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple

import torch
from torch import Tensor

from fedts.kernels.compiled import F32, array

Backward = Callable[..., tuple[F32, ...]]
"""Maps the gradients of an operation's results to those of its leading arguments.

Before those gradients it takes a flag for each argument, which says whether its gradient is wanted.
"""
Result = tuple[tuple[F32, ...], Backward]


class Call(NamedTuple):
    """One use of an operation. Only its first `differentiable` results have a gradient."""

    compute: Callable[..., Result]
    differentiable: int
    arguments: Sequence[Any]
    results: tuple[Tensor, ...]


calls: ContextVar[list[Call] | None] = ContextVar("calls", default=None)
"""The list to which operations append their calls while `replay.record` runs."""


class _Function(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, compute: Callable[..., Result], differentiable: int, *arguments: Any
    ) -> Any:
        found, ctx.backward = compute(
            *(array(a) if isinstance(a, Tensor) else a for a in arguments)
        )
        ctx.differentiable, results = differentiable, tuple(map(torch.from_numpy, found))
        ctx.mark_non_differentiable(*results[differentiable:])
        return results

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor | None, ...]:
        wanted = ctx.needs_input_grad[2:]
        found = ctx.backward(wanted, *map(array, grads[: ctx.differentiable]))
        kept = (torch.from_numpy(found[k]) if on else None for k, on in enumerate(wanted))
        return None, None, *kept


def operation(differentiable: int = 1) -> Callable[[Callable[..., Result]], Callable[..., Any]]:
    """Return a decorator for an operation whose first `differentiable` results have a gradient.

    The function that it makes takes tensors for arrays, and returns a tensor or a tuple of them.
    """

    def decorate(compute: Callable[..., Result]) -> Callable[..., Any]:
        @functools.wraps(compute)
        def call(*arguments: Any) -> Any:
            results = _Function.apply(compute, differentiable, *arguments)  # type: ignore[no-untyped-call]
            if (noted := calls.get()) is not None:
                noted.append(Call(compute, differentiable, arguments, results))
            return results if len(results) > 1 else results[0]

        return call

    return decorate


@operation()
def add(left: F32, right: F32) -> Result:
    """Return the sum of two tensors of one shape."""
    return (left + right,), lambda _, d_sum: (d_sum, d_sum)
