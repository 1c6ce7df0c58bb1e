"""Dropout that depends on each run's seed alone, so that cohorts do not matter."""

import functools

import numpy as np

from fedts.kernels.compiled import F32, I64, kernel
from fedts.kernels.operation import Result, operation
from fedts.kernels.simd import WIDTH, load, store

NOISE_SEEDS = 2**16


@functools.lru_cache(maxsize=4)
def _table(size: int, rate: float) -> F32:
    """Return the factors, from which each run takes a stretch."""
    kept = np.random.default_rng(0).random(size + NOISE_SEEDS) >= rate
    return (kept / (1 - rate)).astype(np.float32)


@kernel
def _multiply(values: F32, table: F32, seeds: I64, out: F32) -> None:
    for n in range(len(seeds)):
        for k in range(0, values.shape[1], WIDTH):
            store(out, (n, k), load(values, (n, k)) * load(table, seeds[n] + k))


@operation()
def dropout(hidden: F32, seeds: I64, rate: float) -> Result:
    """Zero a share `rate` of (clients, runs, ...), and scale the rest up to match."""
    table = _table(hidden.size // len(seeds), rate)

    def thinned(values: F32) -> F32:
        out = np.empty_like(values)
        _multiply(values.reshape(len(seeds), -1), table, seeds, out.reshape(len(seeds), -1))
        return out

    return (thinned(hidden),), lambda _, d_out: (thinned(d_out),)
