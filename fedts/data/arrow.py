"""Long columns of text, worked on in Arrow."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

THREADS = min(8, os.cpu_count() or 1)


def as_arrow(column: pd.Series) -> pa.ChunkedArray:
    """Return a column as text, empty where it has no value. Text is not copied."""
    cells = pa.array(column.astype("str"), pa.large_string())
    chunks = cells if isinstance(cells, pa.ChunkedArray) else pa.chunked_array([cells])
    return chunks.fill_null("") if chunks.null_count else chunks


def in_parts(function: Callable[[Any], Any], cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Apply an Arrow function to a column, a long one on several threads."""
    if len(cells) < 100_000:
        return function(cells)
    size = -(-len(cells) // THREADS)
    with ThreadPoolExecutor(THREADS) as pool:
        parts = pool.map(function, [cells[at : at + size] for at in range(0, len(cells), size)])
        return pa.chunked_array([chunk for part in parts for chunk in part.chunks])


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


def cast(cells: pa.ChunkedArray, kind: pa.DataType) -> NDArray[Any] | None:
    """Return the cells as numbers or stamps, or None unless all are as programs write them."""
    try:
        parts = in_parts(lambda part: pc.cast(part, kind), cells)
    except pa.ArrowInvalid:
        return None
    return np.concatenate([chunk.to_numpy() for chunk in parts.chunks])
