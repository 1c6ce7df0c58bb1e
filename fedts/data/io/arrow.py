"""Long columns of text, worked on in Arrow."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fedts.data.compat import TEXT

T = TypeVar("T")
THREADS = min(8, os.cpu_count() or 1)


def as_arrow(column: pd.Series) -> pa.ChunkedArray:
    """Return a column as text, empty where it has no value. Text is not copied."""
    cells = pa.array(column.astype(TEXT), pa.large_string())
    chunks = cells if isinstance(cells, pa.ChunkedArray) else pa.chunked_array([cells])
    return chunks.fill_null("") if chunks.null_count else chunks


def in_slices(function: Callable[[slice], T], length: int, least: int = 100_000) -> list[T]:
    """Call a function on slices that cover `length` items: from `least` on, a slice a thread."""
    if length < least:
        return [function(slice(0, length))]
    size = -(-length // THREADS)
    with ThreadPoolExecutor(THREADS) as pool:
        return list(pool.map(function, [slice(at, at + size) for at in range(0, length, size)]))


def in_parts(function: Callable[[Any], Any], cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Apply an Arrow function to a column, a long one on several threads."""
    parts = in_slices(lambda rows: function(cells[rows]), len(cells))
    return pa.chunked_array([chunk for part in parts for chunk in part.chunks], parts[0].type)


def distinct(cells: pa.ChunkedArray) -> tuple[NDArray[np.int32], pa.Array]:
    """Return codes and the distinct cells, in order of appearance, so that each is parsed once."""
    if len(cells) > 1000 and len(pc.run_end_encode(cells[:1000].combine_chunks()).values) < 50:
        # Ids mostly come in runs, and comparing neighbours costs less than hashing every cell.
        parts = in_parts(pc.run_end_encode, cells).chunks
        heads = pa.concat_arrays([part.values for part in parts]).dictionary_encode()
        sizes = np.concatenate([np.diff(part.run_ends.to_numpy(), prepend=0) for part in parts])
        return heads.indices.to_numpy().repeat(sizes), heads.dictionary
    encoded = in_parts(pc.dictionary_encode, cells).combine_chunks()
    return encoded.indices.to_numpy(), encoded.dictionary


def cast(cells: pa.ChunkedArray, dtype: str) -> NDArray[Any] | None:
    """Return the cells as numbers or stamps, or None unless all are as programs write them."""
    values = np.empty(len(cells), dtype)
    kind = pa.from_numpy_dtype(values.dtype)

    def fill(rows: slice) -> None:
        at = rows.start
        for chunk in cells[rows].chunks:
            values[at : at + len(chunk)] = pc.cast(chunk, kind).to_numpy()
            at += len(chunk)

    try:
        in_slices(fill, len(cells))
    except pa.ArrowInvalid:
        return None
    return values
