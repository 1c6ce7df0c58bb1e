"""Matrix products for the kernels.

They let a kernel take one client through a whole layer while its weights are in the cache. Unlike
BLAS, they sum in the same order whatever the cohort, so stacking clients changes no bit.
"""

import numpy as np

from fedts.kernels.compiled import F32, inlined, subroutine
from fedts.kernels.simd import (
    WIDTH,
    Vector,
    filled,
    load,
    load_unchecked,
    load_wide,
    prefetch,
    store,
    transpose,
    zeros_like,
)

_LINE = 16  # the values in a cache line, and a multiple of WIDTH
_ROWS, _WIDE = 6, WIDTH // 4  # a tile's rows and registers: 24 of 32, or 12 of 16


@subroutine
def padded(rows: int, columns: int) -> F32:
    """Return zeros in rows that are whole cache lines, as the right side of a product must be."""
    columns += -columns % _LINE
    room = np.zeros(rows * columns + _LINE, np.float32)
    start = -(np.int64(room.ctypes.data) // 4) % _LINE
    return room[start : start + rows * columns].reshape(rows, columns)


@subroutine
def fill(out: F32, matrix: F32) -> None:
    """Copy a matrix into the corner of a padded one."""
    for row in range(len(matrix)):
        for k in range(0, matrix.shape[1], WIDTH):
            store(out, (row, k), load(matrix, (row, k)))


@subroutine
def fill_transposed(out: F32, matrix: F32) -> None:
    """Copy a matrix's transpose into the corner of a padded one."""
    rows, columns = matrix.shape
    if min(rows, columns) < WIDTH:
        for row in range(rows):
            for k in range(columns):
                out[k, row] = matrix[row, k]
        return
    for row in range(0, rows, WIDTH):
        for k in range(0, columns, WIDTH):
            transpose(matrix, (min(row, rows - WIDTH), min(k, columns - WIDTH)), out)


@inlined
def _tile(left: F32, right: F32, out: F32, row: int, k: int, gain: float, bias: Vector) -> None:
    """Six rows by one vector, all in registers. The last row stands in for those past the end."""
    last = len(left) - 1
    r1, r2, r3 = min(row + 1, last), min(row + 2, last), min(row + 3, last)
    r4, r5 = min(row + 4, last), min(row + 5, last)
    s0 = s1 = s2 = s3 = s4 = s5 = zeros_like(bias)
    for u in range(left.shape[1]):
        b = load_unchecked(right, (u, k), bias)
        s0 += left[row, u] * b
        s1 += left[r1, u] * b
        s2 += left[r2, u] * b
        s3 += left[r3, u] * b
        s4 += left[r4, u] * b
        s5 += left[r5, u] * b
    store(out, (row, k), s0 * gain + bias)
    store(out, (r1, k), s1 * gain + bias)
    store(out, (r2, k), s2 * gain + bias)
    store(out, (r3, k), s3 * gain + bias)
    store(out, (r4, k), s4 * gain + bias)
    store(out, (r5, k), s5 * gain + bias)


@subroutine
def _multiply(left: F32, right: F32, gain: float, bias: F32, out: F32) -> None:
    needed = out.shape[1] + -out.shape[1] % WIDTH
    wide = needed - needed % (_WIDE * WIDTH)
    for k in range(0, wide, _WIDE * WIDTH):
        for row in range(0, len(left), _ROWS):
            _tile(left, right, out, row, k, gain, load_wide(bias, k, _WIDE))
    for k in range(wide, out.shape[1], WIDTH):
        for row in range(0, len(left), _ROWS):
            _tile(left, right, out, row, k, gain, load(bias, k))


@inlined
def multiply(left: F32, right: F32, gain: float, bias: F32, out: F32) -> None:
    """out = gain left @ right + bias. `right` is padded, and a short `bias` goes on with zeros."""
    _multiply(left[::1, ::1], right, gain, bias, out)  # one compilation serves any strides


@subroutine
def sum_rows(matrix: F32, out: F32) -> None:
    """out = the sum of the rows of a padded matrix."""
    for k in range(0, len(out), WIDTH):
        running = filled(0)
        for row in range(len(matrix)):
            running += load_unchecked(matrix, (row, k), running)
        store(out, k, running)


@inlined
def live_rows(gradient: F32) -> int:
    """Return how many rows come before those of zeros, which a short run's padding leaves."""
    for row in range(len(gradient) - 1, -1, -1):
        for k in range(gradient.shape[1]):
            if gradient[row, k]:
                return row + 1
    return 0


@inlined
def _strip(left: F32, row: int, right: F32, k: int, start: Vector, upward: bool) -> Vector:
    count = len(right)
    u, step = (0, 1) if upward else (count - 1, -1)
    even, odd = start, zeros_like(start)
    for _ in range(count // 2):
        even += left[row, np.uint64(u)] * load_unchecked(right, (u, k), start)
        odd += left[row, np.uint64(u + step)] * load_unchecked(right, (u + step, k), start)
        u += 2 * step
    if count % 2:
        even += left[row, u] * load_unchecked(right, (u, k), start)
    return even + odd


@inlined
def add_row_product(left: F32, row: int, right: F32, out: F32, to: int) -> None:
    """out[to] += left[row, : len(right)] @ right, for a padded `right`: a step of a recurrence.

    Every second row goes through `right` backwards, and so starts with what is still in the cache.
    """
    upward, wide = row % 2 == 0, right.shape[1] // (4 * WIDTH)
    for n in range(wide):
        k = 4 * WIDTH * (n if upward else wide - 1 - n)
        store(out, (to, k), _strip(left, row, right, k, load_wide(out, (to, k), 4), upward))
    for k in range(4 * WIDTH * wide, out.shape[1], WIDTH):
        store(out, (to, k), _strip(left, row, right, k, load(out, (to, k)), upward))


@inlined
def expect(stack: F32, client: int, part: int, parts: int) -> None:
    """Prefetch one of `parts` shares of a client's matrix, while other work keeps the core busy."""
    lines = stack.shape[1] * stack.shape[2] // (_LINE * parts) + 1
    for line in range(part * lines, (part + 1) * lines):
        prefetch(stack, (client, 0, line * _LINE))
