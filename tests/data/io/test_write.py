"""Written text is inert in a spreadsheet and reads back as it was."""

import csv
import errno
import itertools

import pandas as pd
import pyarrow.parquet
import pytest

from fedts.data.io.write import write_csv, write_table
from fedts.data.options import ReadOptions
from fedts.data.read import read_panel
from fedts.errors import StorageError


def test_ids_are_inert_and_read_back(tmp_path):
    spelt = ("".join(t) for n in (1, 2, 3) for t in itertools.product("=-@'\" \t\r,a", repeat=n))
    ids = sorted({*spelt, "+1", "007", '="007"', "=SUM(A1:A9)", "a\nb", "Łódź"})
    frame = pd.DataFrame({"unique_id": ids * 2, "ds": [1] * len(ids) + [2] * len(ids), "y": -1.5})
    write_csv(frame.assign(**{"=x": 0}), tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.reader(file))
    assert rows[0][3] == "'=x"
    assert not [row for row in rows if row[0].startswith(tuple("=+-@\t\r "))]
    assert {row[2] for row in rows[1:]} == {"-1.5"}
    assert [s.id for s in read_panel(tmp_path / "out.csv", ReadOptions()).series] == ids
    assert frame["unique_id"].tolist() == ids * 2


def test_numbers_gaps_and_categories(tmp_path):
    frame = pd.DataFrame({"a": pd.Categorical(["=1", None]), "b": [-1, 2], "c": [0.1 + 0.2, None]})
    write_csv(frame, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text() == "a,b,c\n'=1,-1,0.30000000000000004\n,2,\n"


@pytest.mark.parametrize("name", ["out.parquet", "out.PQ", "out.csv"])
def test_a_table_is_written_as_its_name_says_and_reads_back(tmp_path, name):
    stamps = pd.date_range("2024-01-01", periods=3, tz="UTC")
    frame = pd.DataFrame({"unique_id": "=a", "ds": stamps, "y": [0.1 + 0.2, None, 3]}, [7, 8, 9])
    frame.attrs["fallbacks"] = {"=a": object()}
    write_table(frame, path := tmp_path / "new" / name)
    assert path.read_bytes().startswith(b"unique_id,ds,y" if "csv" in name else b"PAR1")
    assert list(path.parent.iterdir()) == [path]
    assert read_panel(path, ReadOptions()).to_frame().equals(frame.reset_index(drop=True))


def test_parquet_takes_mixed_and_blank_columns_and_a_failure_keeps_the_file(tmp_path, monkeypatch):
    frame = pd.DataFrame({"unique_id": [1, "=b", None], "price": None})
    write_table(frame, path := tmp_path / "out.parquet")

    def fill_the_disk(table, stream):
        stream.write(b"PAR1")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(pyarrow.parquet, "write_table", fill_the_disk)
    with pytest.raises(StorageError):
        write_table(frame.head(1), path)
    table = pyarrow.parquet.read_table(path)
    assert table.to_pydict() == {"unique_id": ["1", "=b", None], "price": [None] * 3}
    assert table["price"].type == "double"
