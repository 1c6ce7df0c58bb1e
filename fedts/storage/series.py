"""The values of several series as four arrays, the series one after another."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from fedts.data.panel import Arrays, Floats, Series

_COLUMNS = ("y", "past", "future")


def pack(series: Sequence[Series]) -> Arrays:
    """Return the arrays y, past, future and ahead."""
    arrays = {name: np.concatenate([getattr(one, name) for one in series]) for name in _COLUMNS}
    ahead = [one.ahead.reshape(len(one.ahead), one.future.shape[1]) for one in series]
    return arrays | {"ahead": np.concatenate(ahead)}


def unpack(arrays: Arrays, sizes: Iterable[tuple[int, int]]) -> Iterator[list[Floats]]:
    """Yield each series' part of the four arrays, given its length and its rows ahead."""
    at, rest = 0, arrays["ahead"]
    for length, beyond in sizes:
        yield [*(arrays[name][at : at + length] for name in _COLUMNS), rest[:beyond]]
        at, rest = at + length, rest[beyond:]
