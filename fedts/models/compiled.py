"""What the numba kernels share."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
import numpy as np
import torch
from numpy.typing import NDArray

F32 = NDArray[np.float32]
I64 = NDArray[np.int64]
Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Reordering lets sums vectorise. NaN and infinity keep their meaning, so that they can be caught.
_FLAGS = {"reassoc", "contract", "arcp", "nsz"}
_OPTIONS: dict[str, Any] = {
    "fastmath": _FLAGS, "error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True,
}  # fmt: skip


def kernel(function: Kernel) -> Kernel:
    """Compile on first use, and cache the machine code on disk where some folder is writable."""
    try:
        return cast(Kernel, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Kernel, numba.njit(**_OPTIONS)(function))


def inlined(function: Kernel) -> Kernel:
    """Compile into each kernel that calls it. It counts no references, so cannot make arrays."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False}
    return cast(Kernel, numba.njit(**options, **_OPTIONS)(function))


def empty(*shape: int) -> F32:
    """Return an array for a kernel to fill."""
    return np.empty(shape, np.float32)


def array(tensor: torch.Tensor) -> F32:
    """Return a tensor's values as a contiguous array, without a copy where that is possible.

    This is for autograd's functions, in which no gradient is being recorded.
    """
    return np.ascontiguousarray(tensor.numpy())


@contextlib.contextmanager
def steady_arithmetic() -> Iterator[None]:
    """Use one thread, so that results repeat, and flush denormals, which halve the speed."""
    threads, flushed = torch.get_num_threads(), bool(np.float32(1e-30) * np.float32(1e-10) == 0)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(flushed)
        torch.set_num_threads(threads)
