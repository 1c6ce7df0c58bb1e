"""Written text is inert in a spreadsheet and reads back as it was."""

import csv
import itertools

import pandas as pd

from fedts.data.io.write import write_csv
from fedts.data.options import ReadOptions
from fedts.data.read import read_panel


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
