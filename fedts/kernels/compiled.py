"""The decorators that compile and cache numba kernels, and the array types that kernels take."""

import contextlib
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import torch
from numpy.typing import NDArray

F32 = NDArray[np.float32]
F64 = NDArray[np.float64]
I64 = NDArray[np.int64]
Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Reordering lets sums vectorise. NaN and infinity keep their meaning, so that they can be caught.
_FLAGS = {"reassoc", "contract", "arcp", "nsz"}
# numba drops a cached kernel when its own file changes, but not when one of these does.
_SHARED = ("compiled.py", "simd.py", "matmul.py", "activations.py", "seasons.py")
_EDITION = zlib.crc32(b"".join(Path(__file__).with_name(name).read_bytes() for name in _SHARED))


def _compile(function: Kernel, **options: Any) -> Kernel:
    flags = False if getattr(function, "in_order", False) else _FLAGS
    options |= {"fastmath": flags, "error_model": "numpy", "no_cfunc_wrapper": True}
    return cast(Kernel, numba.njit(**options)(function))


def in_order(function: Kernel) -> Kernel:
    """Have a function's arithmetic compiled as it is written. Put this below the other decorator.

    A loop over several small arrays is vectorised only if they happen to lie far apart in memory.
    If it could also be reordered, its last bits would differ from one run to the next.
    """
    vars(function)["in_order"] = True
    return function


def kernel(function: Kernel) -> Kernel:
    """Compile on first use, and cache the machine code on disk where some folder is writable."""
    function.__qualname__ += f"_{_EDITION:x}"  # the cache's files take this name
    try:
        return _compile(function, nogil=True, cache=True)
    except RuntimeError:
        return _compile(function, nogil=True)


def subroutine(function: Kernel) -> Kernel:
    """Compile for kernels to call. Python cannot."""
    return _compile(function, no_cpython_wrapper=True)


def inlined(function: Kernel) -> Kernel:
    """Compile into each kernel that calls it. It counts no references, so cannot make arrays."""
    return _compile(function, no_cpython_wrapper=True, forceinline=True, _nrt=False)


def is_compiled(function: Any) -> bool:
    """Return whether a kernel has been compiled before, by this process or into the cache."""
    folder, name = function.stats.cache_path, function.py_func.__qualname__
    return bool(function.signatures or (folder and any(Path(folder).glob(f"*.{name}-*.nbi"))))


def empty(*shape: int) -> F32:
    """Return an array for a kernel to fill."""
    return np.empty(shape, np.float32)


def array(tensor: torch.Tensor) -> F32:
    """Return a tensor's values as a contiguous array, where no gradient is being recorded."""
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
