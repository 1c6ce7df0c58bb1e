"""Linear effects of the calendar and of future covariates, as a sparse product with a gradient."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fedts.kernels.compiled import F32, kernel
from fedts.kernels.operation import Result, operation

# The kernels make these unsigned, which spares a test for a negative index on each use.
Indices = NDArray[np.integer]
DesignRows = tuple[int, Indices, Indices, F32]
"""A run's number, and its rows of a CSR matrix: the row pointers, the columns and the values."""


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


@operation()
def remove_effects(
    shared: F32, parameters: F32, z: F32, gains: F32, own: int, designs: Sequence[DesignRows]
) -> Result:
    """Return `z`, shape (runs, time), less the effects; and the effects.

    A run's effects are its design matrix times its coefficients. Those are its client's row of
    `shared` times `gains`; to the last `own` of them, the run adds the last of its `parameters`.
    """
    runs = len(parameters) // len(shared)
    coefficients = (shared * gains).repeat(runs, 0)
    if own:
        coefficients[:, -own:] += parameters[:, -own:]
    shift = np.zeros(z.shape, np.float32)
    for n, starts, columns, values in designs:
        _multiply(starts, columns, values, coefficients[n], shift[n])

    def backward(_: Sequence[bool], d_z: F32) -> tuple[F32, ...]:
        found, d_parameters = np.zeros_like(coefficients), np.zeros_like(parameters)
        for n, starts, columns, values in designs:
            _accumulate(starts, columns, values, d_z[n], found[n])
        if own:
            d_parameters[:, -own:] = -found[:, -own:]
        return found.reshape(len(shared), runs, -1).sum(1) * -gains, d_parameters, d_z

    return (z - shift, shift), backward
