"""Make a pair of kernels, forward and gradient, into a function that torch can differentiate.

An operation is written on arrays. It returns its results and a `Pull`, which takes the gradients of
those results and returns the gradients of its first arguments.
"""

import functools
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple

import torch
from torch import Tensor

from fedts.models.compiled import F32, array

Pull = Callable[..., tuple[F32, ...]]
"""Its first argument says which arguments want a gradient; what it gives for others is ignored."""
Done = tuple[tuple[F32, ...], Pull]


class Call(NamedTuple):
    """One use of an operation, whose first `smooth` results have a gradient."""

    compute: Callable[..., Done]
    smooth: int
    arguments: Sequence[Any]
    results: tuple[Tensor, ...]


calls: ContextVar[list[Call] | None] = ContextVar("calls", default=None)
"""Where calls are noted, if anywhere."""


class _Function(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, compute: Callable[..., Done], smooth: int, *arguments: Any) -> Any:
        found, ctx.pull = compute(*(array(a) if isinstance(a, Tensor) else a for a in arguments))
        ctx.smooth, results = smooth, tuple(map(torch.from_numpy, found))
        ctx.mark_non_differentiable(*results[smooth:])
        return results

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor | None, ...]:
        wanted = ctx.needs_input_grad[2:]
        found = ctx.pull(wanted, *map(array, grads[: ctx.smooth]))
        kept = (torch.from_numpy(found[k]) if on else None for k, on in enumerate(wanted))
        return None, None, *kept


def operation(smooth: int = 1) -> Callable[[Callable[..., Done]], Callable[..., Any]]:
    """Return a decorator for an operation whose first `smooth` results have a gradient.

    The function that it makes takes tensors for arrays, and returns a tensor or a tuple of them.
    """

    def decorate(compute: Callable[..., Done]) -> Callable[..., Any]:
        @functools.wraps(compute)
        def call(*arguments: Any) -> Any:
            results = _Function.apply(compute, smooth, *arguments)  # type: ignore[no-untyped-call]
            if (noted := calls.get()) is not None:
                noted.append(Call(compute, smooth, arguments, results))
            return results if len(results) > 1 else results[0]

        return call

    return decorate


@operation()
def add(left: F32, right: F32) -> Done:
    """Return the sum of two tensors of one shape."""
    return (left + right,), lambda _, d_sum: (d_sum, d_sum)
