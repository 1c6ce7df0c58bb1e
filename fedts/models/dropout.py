"""Dropout that depends on each lane's seed alone, so that cohorts do not matter."""

import functools

import numpy as np

from fedts.models.compiled import F32, I64, kernel
from fedts.models.operation import Done, operation
from fedts.models.simd import WIDTH, load, store

NOISE_SEEDS = 2**16


@functools.lru_cache(maxsize=4)
def _table(size: int, rate: float) -> F32:
    """Return the factors, from which each lane takes a stretch."""
    kept = np.random.default_rng(0).random(size + NOISE_SEEDS) >= rate
    return (kept / (1 - rate)).astype(np.float32)


@kernel
def _multiply(values: F32, table: F32, seeds: I64, out: F32) -> None:
    for n in range(len(seeds)):
        for k in range(0, values.shape[1], WIDTH):
            store(out, (n, k), load(values, (n, k)) * load(table, seeds[n] + k))


@operation()
def dropout(hidden: F32, seeds: I64, rate: float) -> Done:
    """Zero a share `rate` of (clients, lanes, ...), and scale the rest up to match."""
    table = _table(hidden.size // len(seeds), rate)

    def thinned(values: F32) -> F32:
        out = np.empty_like(values)
        _multiply(values.reshape(len(seeds), -1), table, seeds, out.reshape(len(seeds), -1))
        return out

    return (thinned(hidden),), lambda _, d_out: (thinned(d_out),)
