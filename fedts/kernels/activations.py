"""tanh and the logistic function of vectors, for the recurrent kernels."""

import numpy as np

from fedts.kernels.compiled import inlined
from fedts.kernels.simd import Vector, where_less


def _lambert(depth: int) -> tuple[tuple[np.float32, ...], tuple[np.float32, ...]]:
    """Expand tanh x / x = 1 / (1 + x² / (3 + x² / (5 + ...))) into two polynomials in x²."""
    top, bottom = np.poly1d([2.0 * depth + 1]), np.poly1d([1.0])
    for k in range(depth - 1, -1, -1):
        top, bottom = (2 * k + 1) * top + np.poly1d([1.0, 0.0]) * bottom, top
    unit = top.coeffs[-1]
    return tuple(map(np.float32, bottom.coeffs / unit)), tuple(map(np.float32, top.coeffs / unit))


_P, _Q = _lambert(12)
_EDGE = 8.5


@inlined
def tanh(x: Vector) -> Vector:
    """A rational tanh, within 2e-6 of the true one. It keeps NaN."""
    x = where_less(_EDGE, x, _EDGE, x)
    x = where_less(x, -_EDGE, -_EDGE, x)
    s = x * x
    p = (((((_P[0] * s + _P[1]) * s + _P[2]) * s + _P[3]) * s + _P[4]) * s + _P[5]) * s + _P[6]
    q = (((((_Q[0] * s + _Q[1]) * s + _Q[2]) * s + _Q[3]) * s + _Q[4]) * s + _Q[5]) * s + _Q[6]
    return x * p / q


@inlined
def sigmoid(x: Vector) -> Vector:
    """The logistic function, by way of `tanh`."""
    return tanh(x * 0.5) * 0.5 + 0.5
