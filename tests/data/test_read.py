"""Layouts, column roles, frames and folders."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from fedts.data.options import ReadOptions
from fedts.data.read import read_future, read_panel
from fedts.data.time.timeline import Timeline
from fedts.errors import DataError
from tests import outside

DAYS = pd.date_range("2024-01-12", periods=3)
LONG = pd.DataFrame({"unique_id": list("aaabbb"), "ds": [*DAYS, *DAYS], "y": np.arange(1.0, 7)})
VALUES = {"a": [1, 2, 3], "b": [4, 5, 6]}


@pytest.fixture
def read(tmp_path):
    def read(source, timeline=None, **options):
        if isinstance(source, str):
            (tmp_path / "t.csv").write_text(source, encoding="utf-8")
            source = tmp_path / "t.csv"
        return read_panel(source, ReadOptions(**options), timeline=timeline)

    return read


def values(panel):
    return {series.id: series.y.tolist() for series in panel.series}


def csv(frame):
    return frame.to_csv(index=False)


def named(*names):
    return LONG.set_axis(names, axis=1)


WIDE = LONG.pivot(index="ds", columns="unique_id", values="y")
SAME = {
    "usual names": csv(named("Store ID", "DATE", "Sales (EUR)")),
    "unusual names": csv(named("wer", "wann", "wieviel")),
    "columns reversed": csv(LONG.iloc[:, ::-1]),
    "saved index": named("who", "when", "what").to_csv(),
    "row key": csv(named("store", "date", "takings").assign(id=range(100, 106))),
    "finer id decides": csv(named("sku", "date", "sales").assign(store="x")),
    "other columns": csv(LONG.assign(price=2.5, remark="fine")),
    "no header": LONG.to_csv(index=False, header=False),
    "wide": WIDE.to_csv(),
    "wide, unnamed time": WIDE.rename_axis(None).to_csv(),
    "a row a series": WIDE.T.to_csv(),
    "year, month, day": csv(
        LONG.drop(columns="ds").assign(Year=2024, Month="Jan", Day=[12, 13, 14] * 2)
    ),
    "frame": LONG,
    "frame, wide": WIDE,
    "frame, a row a series": WIDE.T,
    "frame, two levels": LONG.set_index(["unique_id", "ds"]),
    "frame, unnamed levels": LONG.set_index(["unique_id", "ds"]).rename_axis([None, None]),
    "series, two levels": LONG.set_index(["unique_id", "ds"])["y"],
    "frame, index repeats a column": LONG.set_index("ds", drop=False),
    "frame, periods": LONG.assign(ds=LONG["ds"].dt.to_period("D")),
    "frame, date objects": LONG.assign(ds=LONG["ds"].dt.date),
    "frame, all text": LONG.astype(str),
    "frame, all objects": LONG.astype(object),
    "frame, all categories": LONG.astype("category"),
    "frame, nullable": LONG.convert_dtypes(),
    "frame, Arrow": LONG.convert_dtypes(dtype_backend="pyarrow"),
    "frame, repeated labels": LONG.set_axis([0] * 6),
}


@pytest.mark.parametrize("case", SAME)
def test_every_layout_gives_the_same_series(read, case):
    source = SAME[case]
    before = source if isinstance(source, str) else source.copy(deep=True)
    panel = read(source)
    assert values(panel) == VALUES
    assert [series.start for series in panel.series] == [DAYS[0]] * 2
    assert isinstance(source, str) or source.equals(before)


def test_notes_say_what_was_chosen_and_ignored(read):
    panel = read(csv(named("Store", "Date", "Sales").assign(price=1)))
    assert panel.columns == {"id": "Store", "time": "Date", "target": "Sales"}
    assert "Columns: id 'Store'; time 'Date'; target 'Sales'." in panel.notes
    assert any(n.startswith("Ignored: 'price'.") and "--future-cols" in n for n in panel.notes)


def test_ids_keep_their_type(read):
    numbered = LONG.assign(unique_id=[10] * 3 + [9] * 3)
    for frame in (numbered, numbered.astype("category"), WIDE.set_axis([10, 9], axis=1)):
        assert [(type(s.id), s.id) for s in read(frame).series] == [(int, 9), (int, 10)]
    assert list(values(read(numbered.astype(str)))) == ["10", "9"]


def test_csv_ids_are_text(read):
    ids = ["007", "7", "7.0", "NA", "nan", "null", "1e3", "TRUE", "#1", "Total"]
    rows = "".join(f"{name},{t},{n}\n" for n, name in enumerate(ids) for t in (1, 2))
    assert values(read("unique_id,ds,y\n" + rows)) == {name: [n, n] for n, name in enumerate(ids)}


@pytest.mark.parametrize("seed", range(3))
def test_row_order_does_not_matter(read, seed):
    shuffled = LONG.sample(frac=1, random_state=seed)
    backwards = shuffled.astype({"unique_id": pd.CategoricalDtype(["unused", "b", "a"])})
    for source in (shuffled, backwards, csv(shuffled), WIDE.sample(frac=1, random_state=seed)):
        assert_frame_equal(read(source).to_frame(), read(LONG).to_frame())


def test_a_single_series_is_named_after_its_column(read):
    assert values(read(pd.Series([1, 2, 3], DAYS, name="load"))) == {"load": [1, 2, 3]}
    assert values(read(pd.Series([1, 2, 3]))) == {"y": [1, 2, 3]}
    assert values(read("id,day,kwh\n1,2024-01-12,5\n2,2024-01-13,6\n3,2024-01-14,7\n")) == {
        "kwh": [5, 6, 7]
    }


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("plant,ds,kw\n1,1,5\n1,2,6\n2,1,7\n2,2,8\n", {"1": [5, 6], "2": [7, 8]}),
        ("plant,kw\na,5\na,6\nb,7\nb,8\n", {"a": [5, 6], "b": [7, 8]}),
        ("ds,store,shop\n1,0.5,1\n2,0.5,2.5\n", {"shop": [1, 2.5], "store": [0.5, 0.5]}),
        ("ds,a,b\n1,1,3\n2,2,shut\n3,3,shut\n", {"a": [1, 2, 3], "b": [3]}),
        (",kw\n2024-01-12,5\n2024-01-13,6\n", {"kw": [5, 6]}),
        ("date,time,y\n2024-01-12,9,5\n2024-01-13,17,6\n2024-01-14,2,7\n", {"y": [5, 6, 7]}),
    ],
)
def test_roles_follow_from_content(read, text, expected):
    assert values(read(text, na_values="shut")) == expected


def test_an_index_or_objects_keep_their_time(read):
    assert read(pd.Series([1, 2, 3], [10, 12, 14])).timeline.freq == 2
    zoned = LONG.assign(ds=LONG["ds"].dt.tz_localize("Europe/Berlin")).astype(object)
    assert read(zoned).timeline.tz == "Europe/Berlin"


def test_an_empty_line_in_a_lone_column_is_a_gap(read):
    assert_array_equal(read("flow rate\n1,5\n\n2,5\n3\n\n").series[0].y, [1.5, np.nan, 2.5, 3])


def test_padding_of_a_wide_table_is_not_data(read):
    first, second = read("date,a,b\n2024-01-12,1,\n2024-01-13,2,5\n2024-01-14,,6\n").series
    assert (first.y.tolist(), second.y.tolist(), second.start) == ([1, 2], [5, 6], DAYS[1])


def test_years_across_the_header(read):
    panel = read("Land,2019,2020,2021\nFR,1,2,3\nDE,4,5,6\n")
    assert values(panel) == {"DE": [4, 5, 6], "FR": [1, 2, 3]}
    assert panel.series[0].start == pd.Timestamp("2019-01-01")


def test_two_columns_make_an_id(read):
    both = pd.concat([named("item", "date", "sales").assign(store=s) for s in "xy"])
    assert list(values(read(both))) == ["a/x", "a/y", "b/x", "b/y"]
    panel = read(both, id_col="store,item", site_col="store")
    assert {site: [s.id for s in held] for site, held in panel.sites().items()} == {
        "x": ["x/a", "x/b"],
        "y": ["y/a", "y/b"],
    }


def test_covariates(read):
    frame = LONG.assign(Temp=np.arange(6), wind=1.5, promo=["yes", "no", "no"] * 2)
    frame = frame.assign(zip=["01067"] * 3 + ["10115"] * 3, area=80)
    panel = read(csv(frame), past_cols="*", future_cols="PROMO", static_cols=["zip", "area"])
    assert (panel.past_names, panel.future_names) == (("Temp", "wind"), ("PROMO",))
    assert_array_equal(panel.series[1].past, [[3, 1.5], [4, 1.5], [5, 1.5]])
    assert_array_equal(panel.series[1].future.ravel(), [1, 0, 0])
    assert panel.series[0].static == ("01067", 80.0)


def test_newer_rows_may_be_one_a_series(read):
    for text in ("store,date,sales", "id,date,sales", "unique_id,ds,y"):
        rows = "\n1,2024-01-15,7\n2,2024-01-15,8\n3,2024-01-15,9\n"
        assert values(read(text + rows, Timeline("D"))) == {"1": [7], "2": [8], "3": [9]}
    assert values(read(LONG, Timeline("D"), id_col="Shop", target_col="Sales")) == VALUES


def test_future_covariates(tmp_path):
    options = ReadOptions(id_col="shop", target_col="sales", past_cols="t", future_cols="price")
    (tmp_path / "f.csv").write_text("shop;date;price\n007;15.01.2024;1,5\n")
    found = read_future(tmp_path / "f.csv", options)
    assert found.to_dict("list") == {
        "unique_id": ["007"],
        "ds": [pd.Timestamp("2024-01-15")],
        "price": [1.5],
    }
    assert list(read_future(pd.DataFrame({"price": 1}, DAYS), options)) == ["ds", "price"]
    with pytest.raises(DataError, match="no column 'price'"):
        read_future(LONG, options)


def test_a_folder_has_a_site_a_file(read, tmp_path):
    LONG[:3].drop(columns="unique_id").to_csv(tmp_path / "north.csv.gz", index=False)
    LONG.to_parquet(tmp_path / "south.parquet")
    for other in ("README.txt", ".hidden.csv", "~$lock.xlsx", "plot.png"):
        (tmp_path / other).write_text("not data")
    assert {s.id: s.site for s in read(tmp_path).series} == {
        "a": "south",
        "b": "south",
        "north": "north",
    }
    LONG[:3].to_csv(tmp_path / "west.csv", index=False)
    assert {"south/a", "west/a"} < set(values(read(tmp_path)))
    (tmp_path / "east.csv").write_text("y\n1\n2\n")
    with pytest.raises(DataError, match="'east' has integer steps but 'north' has dates"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (LONG, {"target_col": "yy"}, "no column 'yy'.*Did you mean 'y'"),
        (LONG, {"target_col": "y", "past_cols": "y"}, "another role"),
        (named("id", "ds", "p").assign(q=1), {}, "'p', 'q' all hold numbers.*--target-col"),
        (named("id", "from", "y").assign(to=DAYS[0]), {}, "all hold dates.*--time-col"),
        (LONG.drop(columns="y"), {}, "no column of numbers"),
        (LONG[:0], {}, "no rows"),
        (LONG.assign(unique_id=["a", None, *"abbb"]), {}, "row 1: an empty cell names no series"),
        ("ds,y,y\n1,2,3\n2,3,4\n", {}, "Two columns .* called 'y'"),
        (Path("nn55"), {}, "Did you mean 'nn5'"),
        ([1, 2], {}, "not a list"),
    ],
)
def test_refusals(read, source, options, message):
    with pytest.raises(DataError, match=message):
        read(source, **options)


def test_real_sensor_files(read):
    house = read(
        outside.shared_data("sml2010"), target_col="Temperature_Comedor_Sensor", past_cols="*"
    )
    first = house.series[0]
    assert (first.start, first.past.shape) == (pd.Timestamp("2012-03-13 11:45"), (2764, 21))
    cluster = read(outside.shared_data("alibaba2018"), target_col="cpu_util_percent")
    assert (cluster.timeline.freq, sum(map(len, cluster.series))) == (1, 51_839)
