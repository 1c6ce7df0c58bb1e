"""Under `make test-bounds` a stray index is an error, so that pass can fail.

Each stray stays inside a larger buffer, and is harmless where it is not caught.
"""

import numba
import numpy as np
import pytest

from fedts.kernels.compiled import inlined, kernel, subroutine
from fedts.kernels.simd import WIDTH, filled, load, load_unchecked, store, transpose

pytestmark = pytest.mark.skipif(not numba.config.BOUNDSCHECK, reason="`make test-bounds` runs it")


@pytest.fixture
def square():
    return np.zeros((4 * WIDTH, 4 * WIDTH), np.float32)[WIDTH : 2 * WIDTH, WIDTH : 2 * WIDTH]


@inlined
def read_inlined(matrix, row):
    return matrix[row, 0]


@subroutine
def read_in_subroutine(matrix, row):
    return read_inlined(matrix, row)


@kernel
def read(matrix, row):
    return read_in_subroutine(matrix, row)


def test_an_index_past_the_end_is_caught_deep_in_a_cached_kernel(square):
    assert read(square, WIDTH - 1) == 0
    with pytest.raises(IndexError):
        read(square, WIDTH)


@numba.njit
def loading(matrix, row, k):
    store(matrix, (0, 0), load(matrix, (row, k)))


@numba.njit
def storing(matrix, row, k):
    store(matrix, (row, k), filled(1))


@numba.njit
def loading_whole(matrix, row, k):
    store(matrix, (0, 0), load_unchecked(matrix, (row, k), filled(0)))


@numba.njit
def transposing(matrix, row, k):
    transpose(matrix, (row, k), matrix)


@pytest.mark.parametrize(
    ("access", "row", "k"),
    [
        (loading, WIDTH, 0),
        (loading, 0, -1),
        (storing, WIDTH, 0),
        (storing, -1, 0),
        (loading_whole, 0, 1),
        (transposing, 1, 0),
        (transposing, 0, 1),
    ],
)
def test_a_vector_outside_its_array_is_caught(square, access, row, k):
    access(square, 0, 0)
    with pytest.raises(IndexError):
        access(square, row, k)
