"""Linear effects of the calendar and of future covariates, as a sparse product with a gradient."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fedts.models.batch import Batch
from fedts.models.compiled import F32, kernel
from fedts.models.operation import Done, operation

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


@operation()
def remove_effects(shared: F32, parameters: F32, gains: F32, own: int, batch: Batch) -> Done:
    """Return `batch.z` less each lane's effect columns times their coefficients; and those effects.

    The coefficients are a client's `shared` ones times `gains`. To the last `own` of them, a lane
    adds the last of its private `parameters`.
    """
    lanes, stops = len(parameters) // len(shared), batch.begin + batch.first + batch.count + batch.h
    coefficients = (shared * gains).repeat(lanes, 0)
    if own:
        coefficients[:, -own:] += parameters[:, -own:]
    spans = zip(batch.designs, batch.begin.tolist(), stops.tolist(), strict=True)
    rows = [
        (n, design.indptr[start : stop + 1], design.indices, design.data)
        for n, (design, start, stop) in enumerate(spans)
        if design is not None
    ]
    shift = np.zeros(batch.z.shape, np.float32)
    for n, starts, columns, values in rows:
        _multiply(starts, columns, values, coefficients[n], shift[n])

    def pull(_: Sequence[bool], d_z: F32) -> tuple[F32, ...]:
        found, d_parameters = np.zeros_like(coefficients), np.zeros_like(parameters)
        for n, starts, columns, values in rows:
            _accumulate(starts, columns, values, d_z[n], found[n])
        if own:
            d_parameters[:, -own:] = -found[:, -own:]
        return found.reshape(len(shared), lanes, -1).sum(1) * -gains, d_parameters

    return (batch.z.numpy() - shift, shift), pull
