import numpy as np
import pyarrow as pa
import pytest

from fedts.data.io.arrow import distinct


@pytest.mark.parametrize("run", [1, 700])
def test_distinct_cells_and_their_codes_give_the_column_back(run):
    numbers = np.random.default_rng(0).integers(90, size=140_000 // run).repeat(run)
    cells = np.r_[numbers, np.arange(200)].astype(str)
    parts = [cells[:10], cells[:0], cells[10:50_001], cells[50_001:]]
    codes, found = distinct(pa.chunked_array(parts, pa.string()).cast(pa.large_string()))
    assert found.to_pylist() == list(dict.fromkeys(cells))
    assert found.take(codes).to_pylist() == cells.tolist()
