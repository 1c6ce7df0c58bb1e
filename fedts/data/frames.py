"""Build a long table without the inference and copying that would dominate a small forecast."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray
from pandas.api.internals import create_dataframe_from_blocks  # type: ignore[import-not-found]

from fedts.data.time.grid import Ints

_TEXT: Any = pd.StringDtype(na_value=np.nan)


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
    keys = _repeated(ids, counts), stamps.array
    blocks: list[Any] = [(_block(key), np.array([place])) for place, key in enumerate(keys)]
    if values is not None:
        if values.shape != (len(names), len(stamps)):
            raise ValueError(f"{values.shape} is not {len(names)} columns of {len(stamps)} rows.")
        blocks.append((values, np.arange(2, 2 + len(names))))
    frame: pd.DataFrame = create_dataframe_from_blocks(
        blocks, pd.RangeIndex(len(stamps)), _header(tuple(names)).view()
    )
    return frame


def _repeated(ids: Sequence[str | int], counts: Ints) -> Any:
    if not all(isinstance(name, str) for name in ids):
        return pd.Index(ids).repeat(counts).array
    cells = pa.array(np.array(ids, object).repeat(counts), pa.large_string())
    return pd.arrays.ArrowStringArray(cells, dtype=_TEXT)  # type: ignore[call-arg]


def _block(column: Any) -> Any:
    """Integers go in as a row of their own, since an index's memory is read-only."""
    return np.array(column)[None] if type(column) is pd.arrays.NumpyExtensionArray else column


@functools.lru_cache(maxsize=32)
def _header(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(["unique_id", "ds", *names])
