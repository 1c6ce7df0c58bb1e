"""Polars, Arrow and open files read as the same rows do from pandas or from a path."""

import gzip
import io
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal

from fedts.data.io import decoding
from fedts.data.options import ReadOptions
from fedts.data.read import read_future, read_panel
from fedts.errors import DataError

FRAME = pd.DataFrame(
    {
        "unique_id": ["007"] * 5 + ["Łódź"] * 5,
        "ds": list(pd.date_range("2024-03-28", periods=5)) * 2,
        "y": [1.5, 2, np.nan, 4, 5, 6, 7, 8, 9, 10],
        "price": np.arange(10.0),
    }
)
TABLE = pa.Table.from_pandas(FRAME).replace_schema_metadata()
POLARS = pl.DataFrame(TABLE)
CSV = FRAME.to_csv(index=False)


class Stream:
    def __init__(self, table):
        self.table = table

    def __arrow_c_stream__(self, requested_schema=None):
        return self.table.__arrow_c_stream__(requested_schema)


def written(write):
    write(file := io.BytesIO())
    file.seek(0)
    return file


def cast(**kinds):
    return POLARS.cast(kinds)


SOURCES = {
    "polars": lambda: POLARS,
    "lazy": POLARS.lazy,
    "dates and categories": lambda: cast(ds=pl.Date, unique_id=pl.Categorical),
    "enum": lambda: cast(unique_id=pl.Enum(["Łódź", "unused", "007"])),
    "decimals and wide integers": lambda: cast(y=pl.Decimal(9, 2), price=pl.Int128),
    "a spare list": lambda: POLARS.with_columns(tags=pl.lit(["a", "b"])),
    "table": lambda: TABLE,
    "batch": lambda: TABLE.to_batches()[0],
    "reader": lambda: TABLE.to_reader(3),
    "string views": lambda: Stream(POLARS),
    "views in categories": lambda: Stream(cast(unique_id=pl.Categorical)),
    "text": lambda: io.StringIO("\ufeff" + CSV),
    "bytes": lambda: io.BytesIO(CSV.encode("utf-16")),
    "gzip": lambda: io.BytesIO(gzip.compress(CSV.encode())),
    "parquet": lambda: written(cast(unique_id=pl.Categorical).write_parquet),
    "workbook": lambda: written(lambda file: FRAME.to_excel(file, index=False)),
}


def read(source, **options):
    return read_panel(source, ReadOptions(**options)).to_frame()


@pytest.mark.parametrize("make", SOURCES.values(), ids=SOURCES)
def test_a_source_reads_as_the_pandas_frame_does(make):
    assert_frame_equal(read(make(), past_cols=["price"]), FRAME)
    ahead = read_future(make(), ReadOptions(future_cols=["price"]))
    assert ahead.to_numpy().tolist() == FRAME.drop(columns="y").to_numpy().tolist()


def test_zones_objects_and_lone_columns():
    zoned = POLARS.with_columns(pl.col("ds").dt.replace_time_zone("Europe/Berlin"))
    assert read(zoned)["ds"].tolist() == FRAME["ds"].dt.tz_localize("Europe/Berlin").tolist()
    key = uuid.UUID(int=5)
    keyed = POLARS.head(5).with_columns(pl.Series("unique_id", [key] * 5, pl.Object))
    assert set(read(keyed)["unique_id"]) == {str(key)}
    assert_frame_equal(
        read(pl.Series("sales", [1, 2, 3])), read(pd.Series([1, 2, 3], name="sales"))
    )
    assert read(pa.chunked_array([[Decimal("1.5")], [Decimal("2.5")]]))["y"].tolist() == [1.5, 2.5]


@pytest.mark.parametrize(
    "once", [lambda f: io.StringIO(f.to_csv(index=False)), lambda f: pa.table(f).to_reader()]
)
def test_a_source_that_reads_once_still_gets_advice(once):
    frame = pd.DataFrame({"ds": ["01/02/2024", "01/03/2024", "01/04/2024"] * 2, "y": range(6)})
    with pytest.raises(DataError, match=r"It reads with: --date-format .* --duplicates"):
        read(once(frame))


def test_an_open_file_is_read_from_its_position_and_left_open(tmp_path):
    (path := tmp_path / "sales.csv").write_text("a,b,c,d\n" + CSV, "cp1250")
    for how in ({"mode": "rb"}, {"encoding": "cp1250"}):
        with path.open(**how) as file:
            file.readline()
            assert_frame_equal(read(file, encoding="cp1250", past_cols=["price"]), FRAME)
            with pytest.raises(DataError, match=r"nothing to read in .*sales\.csv.*seek\(0\)"):
                read(file)


def test_a_file_that_cannot_be_read_is_refused(tmp_path, monkeypatch):
    with (tmp_path / "out.csv").open("w") as file, pytest.raises(DataError, match="for reading"):
        read(file)
    with pytest.raises(DataError, match="closed file"):
        read(file)
    with pytest.raises(DataError, match="binary mode"):
        read(io.TextIOWrapper(io.BytesIO(CSV.encode("cp1250")), "utf-8"))
    monkeypatch.setattr(decoding, "MAX_BYTES", 50)
    with pytest.raises(DataError, match="the open file holds more than the limit"):
        read(io.StringIO(CSV))


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (POLARS.lazy().select("absent"), "Cannot collect"),
        (POLARS.clear(), "no rows"),
        (Stream(pa.chunked_array([[1]])), "as an Arrow table"),
        ({"y": [1]}, "not a dict"),
    ],
)
def test_what_holds_no_table_is_refused(source, words):
    with pytest.raises(DataError, match=words):
        read(source)
