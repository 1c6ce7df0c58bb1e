"""Linear effects of the calendar and of future covariates, as a sparse product with a gradient."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from fedts.models.batch import Batch
from fedts.models.compiled import F32, array, kernel

# The kernels make these unsigned, which spares a test for a negative index on each use.
Indices = NDArray[np.integer]


@kernel
def _multiply(starts: Indices, columns: Indices, values: F32, coefficients: F32, out: F32) -> None:
    for t in range(len(starts) - 1):
        total = np.float32(0)
        for k in range(np.uint64(starts[t]), np.uint64(starts[t + 1])):
            total += values[k] * coefficients[np.uint64(columns[k])]
        out[t] = total


@kernel
def _accumulate(starts: Indices, columns: Indices, values: F32, d_out: F32, out: F32) -> None:
    for t in range(len(starts) - 1):
        push = d_out[t]
        for k in range(np.uint64(starts[t]), np.uint64(starts[t + 1])):
            out[np.uint64(columns[k])] += values[k] * push


class _Effects(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, coefficients: Tensor, batch: Batch) -> Tensor:
        stops = batch.begin + batch.first + batch.count + batch.h
        ctx.shape = coefficients.shape
        ctx.rows = [
            (n, design.indptr[batch.begin[n] : stops[n] + 1], design.indices, design.data)
            for n, design in enumerate(batch.designs)
            if design is not None
        ]
        given, out = array(coefficients), np.zeros(batch.z.shape, np.float32)
        for n, starts, columns, values in ctx.rows:
            _multiply(starts, columns, values, given[n], out[n])
        return torch.from_numpy(out)

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor, None]:
        given, out = array(grads[0]), np.zeros(ctx.shape, np.float32)
        for n, starts, columns, values in ctx.rows:
            _accumulate(starts, columns, values, given[n], out[n])
        return torch.from_numpy(out), None


def effects(coefficients: Tensor, batch: Batch) -> Tensor:
    """Return each lane's effect columns times its `coefficients`, in the shape of `batch.z`."""
    result: Tensor = _Effects.apply(coefficients, batch)  # type: ignore[no-untyped-call]
    return result
