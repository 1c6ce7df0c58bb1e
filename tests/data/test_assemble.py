import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fedts.data.assemble import assemble
from fedts.data.options import ReadOptions
from fedts.data.time.timeline import Timeline
from fedts.errors import DataError

NAN = np.nan
DAYS = pd.date_range("2024-01-01", periods=40)
HOURS = pd.date_range("2024-01-01", periods=48, freq="h")


def rows(ds, y=None, name="a", **columns):
    y = np.arange(len(ds)) if y is None else y
    return pd.DataFrame({"unique_id": name, "ds": ds, "y": np.array(y, float), **columns})


def read(*parts, timeline=None, **options):
    table = pd.concat(parts, ignore_index=True)
    table.index += 2
    return assemble(table, ReadOptions(**options), timeline=timeline, source="f.csv")


@pytest.mark.parametrize("kind", ["str", "object", "category", "int64"])
@pytest.mark.parametrize("layout", ["shuffled", "by time", "by series"])
def test_any_row_order_gives_what_a_plain_loop_does(layout, kind):
    rng = np.random.default_rng(3)
    table = pd.concat(
        rows(DAYS, rng.normal(size=40), str(name), x=rng.normal(size=40)).sample(
            frac=0.8, random_state=rng
        )
        for name in (10, 9, 200)
    ).reset_index(drop=True)
    table.loc[rng.random(len(table)) < 0.2, "y"] = NAN
    table["unique_id"] = table["unique_id"].astype(kind)
    if layout != "shuffled":
        table = table.sort_values("ds" if layout == "by time" else ["unique_id", "ds"])
    panel = assemble(table, ReadOptions(past_cols=("x",)))
    assert [s.id for s in panel.series] == ([9, 10, 200] if kind == "int64" else ["10", "200", "9"])
    for series in panel.series:
        own = table[table["unique_id"] == series.id].set_index("ds").sort_index().asfreq("D")
        own = own.loc[own["y"].first_valid_index() :]
        assert type(series.id) in (str, int)
        assert (series.start, series.site) == (own.index[0], str(series.id))
        assert_array_equal(series.y, own["y"])
        assert_array_equal(series.past, own[["x"]])
        assert series.future.shape == (len(own), 0)


def test_the_panel_has_its_own_memory():
    table = rows(DAYS)
    assemble(table, ReadOptions()).series[0].y[:] = -1
    pd.testing.assert_frame_equal(table, rows(DAYS))


def test_gaps_are_masked_and_repeats_refused():
    panel = read(rows(DAYS[[0, 1, 2, 5]]))
    assert_array_equal(panel.series[0].y, [0, 1, 2, NAN, NAN, 3])
    assert "Marked 2 absent rows as missing" in panel.notes[1]
    with pytest.raises(
        DataError, match=r"f.csv, rows 3 and 5 of series 'a'.*2024-01-02.*--duplicates"
    ):
        read(rows(DAYS[[0, 1, 2, 1]]))


def test_a_slower_series_is_named():
    panel = read(rows(DAYS), rows(DAYS[::7], name="slow"))
    assert "series 'slow'" in panel.notes[-1]


@pytest.mark.parametrize(("rule", "y", "x"), [("sum", 6, 20), ("mean", 3, 20), ("last", 4, 30)])
def test_repeats_are_combined_over_their_observed_values(rule, y, x):
    table = rows(DAYS[[1, 0, 1, 1, 2, 2]], [2, 1, 4, NAN, NAN, NAN], x=[10.0, 0, 20, 30, 0, 0])
    (series,) = read(table, duplicates=rule, future_cols="x").series
    assert_array_equal(series.y, [1, y, NAN])
    assert series.future[1, 0] == x


def test_repeats_point_to_their_likely_cause():
    with pytest.raises(DataError, match="--id-col"):
        read(rows(DAYS), rows(DAYS))
    autumn = pd.date_range("2024-10-26", periods=48, freq="h", tz="Europe/London")
    with pytest.raises(DataError, match="--tz"):
        read(rows(autumn.tz_localize(None)))


def test_leading_gaps_and_empty_series_go_and_trailing_gaps_stay():
    panel = read(rows(DAYS[:4], [NAN, 1, 2, NAN]), rows(DAYS[:2], [NAN, NAN], "b"))
    (series,) = panel.series
    assert series.start == DAYS[1]
    assert_array_equal(series.y, [1, 2, NAN])
    assert "Left out 1 series with no value: 'b'." in panel.notes


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (rows(DAYS[:0]), "no rows"),
        (rows(DAYS[:2], [NAN, NAN]), "is missing"),
        (rows([DAYS[0], pd.NaT]), "row 3 has no time stamp"),
        (rows(DAYS[:2], name=["a", None]), "row 3 has no series id"),
        (rows(pd.date_range("2024", periods=5, freq="10ns")), "microsecond"),
        (rows(DAYS[:3], site=["x", "x", "z"]), "more than one site: 'x' in row 2 and 'z' in row 4"),
        (rows(DAYS[:2], site=[None, None]), "no site"),
        (rows(HOURS.insert(5, pd.Timestamp("2024-01-01 04:30"))), r"row 7 \(.*04:30.*--freq h"),
        (rows(HOURS.insert(0, pd.Timestamp("2023-12-31 23:20"))), r"at row 2 \([^)]*\)\. "),
        (rows([0, 5, 10, 15, 17, 20, 25, 30]), r"row 6 \(17\)"),
    ],
)
def test_a_bad_table_is_refused_by_row(table, words):
    with pytest.raises(DataError, match=words):
        read(table)


def test_sites_and_static_values():
    panel = read(
        rows(DAYS[:3], site="s", area=[NAN, 2.5, 2.5], kind="shop"),
        rows(DAYS[:3], name="b", site="s", area=NAN, kind=None),
        static_cols=("area", "kind"),
    )
    assert list(panel.sites()) == ["s"]
    np.testing.assert_equal([s.static for s in panel.series], [(2.5, "shop"), (NAN, "")])
    with pytest.raises(DataError, match=r"'area': 1.0 in row 2 and 2.0 in row 4.*--past-cols"):
        read(rows(DAYS[:3], area=[1.0, 1, 2]), static_cols="area")


@pytest.mark.parametrize("stray", ["1900-01-01", "1970-01-01", "2204-01-05", "9999-12-31"])
@pytest.mark.parametrize(
    ("freq", "tz"), [("s", None), ("h", "Asia/Tokyo"), ("B", None), ("MS", None)]
)
def test_a_stray_date_is_refused_before_the_grid_is_made(stray, freq, tz):
    ds = pd.date_range("2020-01-01", periods=50, freq=freq, tz=tz, unit="us").insert(
        3, pd.Timestamp(stray, tz=tz)
    )
    tracemalloc.start()
    try:
        with pytest.raises(DataError, match=rf"row 5 \(series 'a', {stray}.*limit"):
            read(rows(ds))
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("ds", [[2019, 2020, 2021, 9999], [1, 2, 3, 2**63 - 1]])
def test_a_stray_integer_is_refused(ds):
    with pytest.raises(DataError, match=r"row 5 .*limit"):
        read(rows(ds))


def test_a_long_pause_is_kept_unless_the_series_is_nearly_all_gap():
    months = pd.date_range("1990", periods=360, freq="MS")
    assert len(read(rows(months[:24].append(months[-24:]))).series[0]) == 360
    seconds = pd.date_range("2024", periods=50, freq="s")
    with pytest.raises(DataError, match="100 steps a row"):
        read(rows(seconds.append(seconds + pd.Timedelta(days=300))))


def test_the_absent_steps_of_all_series_have_a_limit():
    count = 11_000
    table = rows(
        np.tile([0, 1, 2, 3, 9_990, 9_991, 9_992, 9_993], count), name=np.arange(count).repeat(8)
    )
    with pytest.raises(DataError, match="100,000,000"):
        read(table)


@pytest.mark.parametrize("rule", ["sum", "mean", "last"])
@pytest.mark.parametrize("tz", [None, "Europe/London", "Asia/Kolkata"])
@pytest.mark.parametrize("freq", ["h", "D", "B", "W", "W-WED", "MS", "ME", "QS", "QE", "YE"])
def test_a_coarser_freq_aggregates_as_pandas_does(freq, tz, rule):
    ds = pd.date_range("2024-02-27 13:10", periods=3000, freq="25min", tz=tz)
    table = rows(ds, np.random.default_rng(0).normal(size=3000))
    expected = table.set_index("ds")["y"].resample(freq).agg(rule)
    frame = read(table, freq=freq, duplicates=rule).to_frame()
    assert frame["ds"].tolist() == expected.index.tolist()
    assert_allclose(frame["y"], expected)


def test_a_coarser_freq_needs_a_rule_and_an_unfinished_sum_is_noted():
    with pytest.raises(DataError, match="--freq D --duplicates"):
        read(rows(HOURS), freq="D")
    assert "too low" in read(rows(HOURS[:30]), freq="D", duplicates="sum").notes[-1]
    assert "too low" not in read(rows(HOURS), freq="D", duplicates="sum").notes[-1]
    assert_array_equal(read(rows(range(6)), freq="3", duplicates="sum").series[0].y, [3, 12])


@pytest.mark.parametrize(
    ("freq", "starts"),
    [
        ("h", ["2024-01-01 00:00", "2024-01-01 00:30", "2024-01-01 00:02"]),
        ("D", ["2024-01-01", "2024-01-01 08:00", "2024-01-01 23:00"]),
        ("B", ["2024-01-01", "2024-01-01 16:00", "2024-01-01 09:30"]),
        ("7D", ["2024-01-01", "2024-01-02", "2024-01-05"]),
        ("3MS", ["2024-01-01", "2024-02-01", "2024-04-01 06:00"]),
    ],
)
def test_each_series_keeps_its_own_phase(freq, starts):
    parts = [
        rows(pd.date_range(start, periods=12, freq=freq), name=start) for start in sorted(starts)
    ]
    pd.testing.assert_frame_equal(read(*parts).to_frame(), pd.concat(parts, ignore_index=True))


def test_month_ends_are_not_snapped_to_month_starts():
    starts, ends = (pd.date_range("2020", periods=n, freq=f) for n, f in ((40, "MS"), (6, "ME")))
    with pytest.raises(DataError, match=r"series 'b'.*--freq MS --duplicates"):
        read(rows(starts), rows(ends, name="b"))
    panel = read(rows(starts), rows(ends, name="b"), freq="MS", duplicates="last")
    assert panel.series[1].start == starts[0]


def test_a_fitted_timeline_takes_one_row_in_any_zone():
    timeline = Timeline("h", "Europe/London")
    panel = read(rows([pd.Timestamp("2024-07-01 11:00:02", tz="UTC")]), timeline=timeline)
    assert panel.timeline is timeline
    assert panel.series[0].start.isoformat() == "2024-07-01T12:00:00+01:00"


def test_a_fitted_timeline_gathers_new_rows_as_in_fitting():
    options = {"freq": "D", "duplicates": "sum"}
    timeline = read(rows(HOURS), **options).timeline
    assert read(rows(HOURS[[38]]), timeline=timeline, **options).series[0].start == DAYS[1]


@pytest.mark.parametrize(
    ("ds", "freq"), [(HOURS, "D"), (DAYS[::7], "D"), (DAYS[[30]], "MS"), ([1, 2], "D"), (DAYS, 1)]
)
def test_data_that_does_not_suit_a_fitted_timeline_is_refused(ds, freq):
    with pytest.raises(DataError, match="The model's data is"):
        read(rows(ds), timeline=Timeline(freq))
