"""RMSprop with a clipped gradient, compiled, for a cohort of clients."""

import numpy as np

from fedts.kernels.compiled import F32, F64, I64, inlined, kernel
from fedts.kernels.simd import WIDTH, filled, load, prefetch, root, store, total

_MEMORY, _EPSILON = 0.99, 1e-8
_AHEAD = 1024  # a page, beyond which the processor fetches nothing unasked


@kernel
def descend(
    values: F32, moments: F32, gradient: F32, scale: float, rate: float, keep: float
) -> None:
    """Multiply by `keep`, and step as torch.optim.RMSprop does on the gradient times `scale`."""
    for k in range(0, len(values), WIDTH):
        g = load(gradient, k) * scale
        moment = _MEMORY * load(moments, k) + (1 - _MEMORY) * g * g
        store(moments, k, moment)
        prefetch(gradient, k + len(values))  # the next client's
        prefetch(moments, k + _AHEAD)
        prefetch(values, k + _AHEAD)
        store(values, k, load(values, k) * keep - rate * g / (root(moment) + _EPSILON))


@inlined
def _square_norm(gradient: F32) -> float:
    squares = filled(0)
    for k in range(0, len(gradient), WIDTH):
        part = load(gradient, k)
        squares += part * part
    return float(total(squares))


@kernel
def descend_cohort(
    values: tuple[F32, ...],
    moments: F32,
    rows: I64,
    gradients: tuple[F32, ...],
    rates: F64,
    decays: F64,
    clip: float,
    scales: F32,
) -> None:
    """Step each client's weights, and put in `scales` what clips its gradient's norm to `clip`.

    Arrays have a row a client, and `rows` gives each one's in `moments`, which runs over all of
    `values`. `gradients` starts with one that only counts towards the norm, and ends there if the
    weights are to stay.
    """
    for c in range(len(scales)):  # a client at a time, so that its gradient stays in the cache
        squares, at = 0.0, 0
        for gradient in gradients:
            squares += _square_norm(gradient[c])
        scales[c] = min(clip / (np.sqrt(squares) + 1e-6), 1)
        for k in range(len(gradients) - 1):
            own, keep = values[k][c], np.exp(-decays[k] * rates[c])
            running = moments[rows[c], at : at + len(own)]
            descend(own, running, gradients[k + 1][c], np.float64(scales[c]), rates[c], keep)
            at += len(own)
