"""Build a long table without the inference and copying that would dominate a small forecast."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fedts.data.compat import frame_of, user_text
from fedts.data.time.grid import Ints


def long_frame(
    ids: Sequence[str | int],
    counts: Ints,
    stamps: pd.Index,
    names: Sequence[str] = (),
    values: NDArray[Any] | None = None,
) -> pd.DataFrame:
    """Return unique_id, with each id `counts[i]` times, ds, and the columns `names`.

    `values` has shape (name, row). The frame may take over its memory and that of `stamps`.
    """
    if values is not None and values.shape != (len(names), len(stamps)):
        raise ValueError(f"{values.shape} is not {len(names)} columns of {len(stamps)} rows.")
    return frame_of((_repeated(ids, counts), stamps.array), values, _header(tuple(names)).view())


def _repeated(ids: Sequence[str | int], counts: Ints) -> Any:
    if not all(isinstance(name, str) for name in ids):
        return pd.Index(ids).repeat(counts).array
    return user_text(np.array(ids, object).repeat(counts))


@functools.lru_cache(maxsize=32)
def _header(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(["unique_id", "ds", *names])
