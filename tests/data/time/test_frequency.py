import numpy as np
import pandas as pd
import pytest

from fedts.data.assemble import assemble
from fedts.data.options import ReadOptions
from fedts.errors import DataError


def read(ds, **options):
    table = pd.DataFrame({"unique_id": "a", "ds": ds, "y": np.arange(len(ds), dtype=float)})
    return assemble(table, ReadOptions(**options))


def continued(panel, count):
    series = panel.series[0]
    return panel.timeline.stamps(series.start, len(series) + count).tolist()


def shop(freq, first, last, days=5, tz=None):
    ds = pd.date_range("2024-03-04", "2024-04-20", freq=freq, tz=tz)
    ds = ds[ds.indexer_between_time(first, last)]
    return ds[ds.day_of_week < days]


FREQS = [
    "5us",
    "250ms",
    "s",
    "7s",
    "min",
    "15min",
    "90min",
    "h",
    "6h",
    "20h",
    "36h",
    "D",
    "2D",
    "10D",
    "30D",
    "B",
    "W-SUN",
    "W-THU",
    "2W-MON",
    "4W-FRI",
    "SMS-15",
    "SME-15",
    "MS",
    "ME",
    "2MS",
    "BMS",
    "BME",
    "WOM-3FRI",
    "QS-JAN",
    "QS-FEB",
    "QE-DEC",
    "BQE-DEC",
    "2QS-JAN",
    "YS-JAN",
    "YS-JUL",
    "YE-DEC",
]


@pytest.mark.parametrize("tz", [None, "Europe/London"])
@pytest.mark.parametrize("freq", FREQS)
def test_a_pandas_range_with_absent_rows_is_continued(freq, tz):
    full = pd.date_range("2019-02-20", periods=90, freq=freq, tz=tz)
    kept = np.random.default_rng(1).random(80) > 0.15
    kept[[0, -1]] = True
    panel = read(full[:80][kept])
    assert continued(panel, 10) == full.tolist()
    assert (~np.isnan(panel.series[0].y) == kept).all()
    assert read(full).timeline.freq == freq
    assert read(full, freq=freq).to_frame()["ds"].tolist() == full.tolist()


@pytest.mark.parametrize("count", [2, 3, 5])
@pytest.mark.parametrize("freq", ["h", "D", "W-MON", "MS", "ME", "QS", "QE", "YS", "YE"])
def test_a_few_rows_are_enough(freq, count):
    full = pd.date_range("2020-01-01", periods=9, freq=freq)
    assert continued(read(full[:count]), 9 - count) == full.tolist()


@pytest.mark.parametrize("months", [1, 3, 12])
@pytest.mark.parametrize("day", [2, 15, 28, 30])
def test_any_day_of_the_month(day, months):
    first = pd.Timestamp(2018, 1, day, 12)
    full = [first + pd.DateOffset(months=months * k) for k in range(40)]
    assert continued(read(full[1:20]), 20) == full[1:]


@pytest.mark.parametrize("mask", ["1111110", "1111001", "0111111", "1010100", "0100100", "0000011"])
def test_any_working_week(mask):
    full = pd.bdate_range("2024-01-01", periods=60, freq="C", weekmask=mask)
    panel = read(full[:40])
    assert continued(panel, 20) == full.tolist()
    assert panel.timeline.seasons == (mask.count("1"),)


def test_one_absent_weekday_is_a_gap_not_a_working_week():
    assert read(pd.date_range("2024-01-01", periods=9).delete(2)).timeline.freq == "D"


@pytest.mark.parametrize(
    ("full", "seasons"),
    [
        (shop("h", "09:00", "17:00"), (9, 45)),
        (shop("30min", "09:30", "15:30", tz="America/New_York"), (13, 65)),
        (shop("h", "08:00", "20:00", days=7, tz="Europe/London"), (13, 91)),
        (shop("h", "20:00", "02:00", days=7), (7, 49)),
        (shop("h", "00:00", "23:00", tz="Europe/London"), (24, 120)),
        (pd.date_range("2024-03-04", periods=200, freq="6h").tz_localize("Europe/Paris"), (4, 28)),
    ],
)
def test_opening_hours(full, seasons):
    panel = read(full[:-30].delete([3, 50]))
    assert continued(panel, 30) == full.tolist()
    assert panel.timeline.seasons == seasons


def test_hours_that_a_clock_change_would_break_stay_in_absolute_time():
    panel = read(shop("h", "20:00", "04:00", days=7, tz="Europe/London"))
    assert panel.timeline.hours == ()
    assert panel.to_frame()["ds"].is_unique


def test_freq_keeps_closed_hours_and_days_as_gaps():
    assert read(shop("h", "09:00", "17:00"), freq="h").timeline.seasons == (24, 168)
    assert len(read(pd.bdate_range("2024-01-01", periods=10), freq="D").series[0]) == 12


@pytest.mark.parametrize(
    ("ds", "step"), [([2019, 2020, 2022], 1), ([3, 8, 13, 23], 5), ([0, 10, 25], 5), ([-4], 1)]
)
def test_integer_steps(ds, step):
    panel = read(ds)
    assert panel.timeline.freq == step
    assert continued(panel, 1) == list(range(ds[0], ds[-1] + 2 * step, step))
    assert type(panel.series[0].start) is int


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("freq", "low", "high", "unit"),
    [
        ("min", -2, 2, "s"),
        ("15min", 0, 20_000, "ms"),
        ("s", -30, 30, "ms"),
        ("h", -3, 3, "min"),
        ("D", -40, 40, "min"),
        ("B", -40, 40, "min"),
        ("MS", -40, 40, "min"),
    ],
)
def test_jittered_stamps_are_snapped_with_a_note(freq, low, high, unit, seed):
    rng = np.random.default_rng(seed)
    full = pd.date_range("2024-01-01", periods=60, freq=freq)
    panel = read((full + pd.to_timedelta(rng.integers(low, high + 1, 60), unit)).delete([7, 30]))
    assert continued(panel, 0) == full.tolist()
    assert any(note.startswith("Moved") for note in panel.notes)


@pytest.mark.parametrize("freq", ["W-FRI", "BME"])
def test_a_stamp_that_a_holiday_moved_by_a_day_is_snapped(freq):
    full = pd.date_range("2023-01-01", periods=30, freq=freq)
    moved = full - pd.to_timedelta(np.isin(np.arange(30), [0, 14]).astype(int), "D")
    assert continued(read(moved), 0) == full.tolist()


def test_irregular_stamps_are_refused_with_options_that_work():
    seconds = np.random.default_rng(0).exponential(600, 500).cumsum().round()
    ds = pd.Timestamp("2024-01-01") + pd.to_timedelta(seconds, "s")
    with pytest.raises(DataError, match=r"irregular.*--freq 10min --duplicates mean"):
        read(ds)
    assert read(ds, freq="10min", duplicates="mean").timeline.freq == "10min"


def test_one_row_needs_a_frequency():
    with pytest.raises(DataError, match="--freq"):
        read(pd.to_datetime(["2024-01-15"]))
    assert continued(read(pd.to_datetime(["2024-01-15"]), freq="M"), 1)[1] == pd.Timestamp(
        "2024-02-15"
    )


@pytest.mark.parametrize(
    ("actual", "freq"),
    [
        ("W-MON", "W-SUN"),
        ("W-MON", "D"),
        ("D", "h"),
        ("QS", "MS"),
        ("QS-FEB", "QS-JAN"),
        ("D", "B"),
    ],
)
def test_a_freq_that_contradicts_the_data_is_refused(actual, freq):
    with pytest.raises(DataError, match="--freq"):
        read(pd.date_range("2020-01-01", periods=20, freq=actual), freq=freq)


@pytest.mark.parametrize(
    ("actual", "freq"), [("h", "H"), ("W-TUE", "W"), ("ME", "M"), ("YS-JUL", "YS")]
)
def test_a_loose_freq_takes_its_anchor_from_the_data(actual, freq):
    full = pd.date_range("2020-01-01", periods=20, freq=actual)
    assert continued(read(full[:10], freq=freq), 10) == full.tolist()


def test_freq_must_be_of_the_stamps_kind():
    with pytest.raises(DataError, match="integer steps"):
        read([1, 2, 3], freq="D")
    with pytest.raises(DataError, match="has dates"):
        read(pd.date_range("2020", periods=3), freq="5")


def test_market_holidays_are_gaps_in_business_days():
    holidays = pd.to_datetime(["2024-01-15", "2024-02-19"])
    panel = read(pd.bdate_range("2024-01-02", "2024-03-01").difference(holidays))
    frame = panel.to_frame()
    assert frame["ds"][frame["y"].isna()].tolist() == holidays.tolist()
    assert continued(panel, 1)[-1] == pd.Timestamp("2024-03-04")


@pytest.mark.parametrize("tz", ["+05:30", "Asia/Kolkata", "-03:00", "UTC"])
def test_the_zone_is_kept(tz):
    full = pd.date_range("2024-01-01", periods=60, freq="h", tz=tz)
    panel = read(full[:50])
    assert [s.isoformat() for s in continued(panel, 10)] == [s.isoformat() for s in full]
    assert panel.to_frame()["ds"].dtype == full.dtype


def test_clock_changes_keep_short_steps_absolute_and_days_local():
    week = pd.date_range("2024-03-25", "2024-04-01", freq="15min", tz="Europe/Paris")[:-1]
    series = read(week).series[0]
    assert len(series) == 668
    assert not np.isnan(series.y).any()
    days = read(pd.date_range("2024-10-01", periods=20, tz="Europe/Paris"))
    assert {stamp.hour for stamp in continued(days, 200)} == {0}


@pytest.mark.parametrize("first", ["2018-10-20", "2018-11-04"])
def test_a_day_with_no_midnight(first):
    full = pd.date_range(first, periods=40).tz_localize(
        "America/Sao_Paulo", nonexistent="shift_forward"
    )
    panel = read(full[:30])
    assert continued(panel, 10) == full.tolist()
    assert panel.notes == ("The data is daily in America/Sao_Paulo.",)


@pytest.mark.parametrize(("actual", "other"), [("MS", "ME"), ("ME", "MS")])
def test_month_starts_and_ends_stay_apart(actual, other):
    full = pd.date_range("2020-01-01", periods=30, freq=actual)
    assert continued(read(full[:24]), 6) == full.tolist()
    with pytest.raises(DataError, match=f"--freq {other} means monthly.*but the table is monthly"):
        read(full, freq=other)


def test_short_series_on_different_days_are_not_opening_hours():
    ds = np.concatenate([pd.date_range(f"2024-01-0{day}", periods=9, freq="h") for day in "1258"])
    table = pd.DataFrame({"unique_id": np.arange(4).repeat(9), "ds": ds, "y": 1.0})
    assert assemble(table, ReadOptions()).timeline.describe() == "hourly"


@pytest.mark.parametrize("freq", ["s", "h", "D", "B", "2W-FRI", "SMS", "ME", "BQE"])
def test_a_disturbed_table_is_refused_or_keeps_every_value_at_its_stamp(freq):
    rng, accepted = np.random.default_rng(0), 0
    for _ in range(40):
        ds = pd.date_range("2018-10-01 12:00", periods=rng.choice([2, 4, 30]), freq=freq)
        ds = ds.insert(0, ds[0] + pd.Timedelta(int(rng.normal() * 10 ** rng.integers(9)), "s"))
        ds = ds[rng.random(len(ds)) > 0.2].tz_localize("Etc/GMT+3")
        try:
            panel = read(ds)
        except DataError:
            continue
        accepted += 1
        frame = panel.to_frame().dropna().sort_values("y")
        assert frame["y"].tolist() == list(range(len(ds)))
        assert frame["ds"].tolist() == ds.tolist() or "Moved" in " ".join(panel.notes)
    assert accepted


def test_monday_to_friday_is_daily_until_a_weekend_is_absent():
    assert read(pd.bdate_range("2024-01-01", periods=5)).timeline.freq == "D"
    assert read(pd.bdate_range("2024-01-01", periods=6)).timeline.freq == "B"


def test_local_midnights_written_in_utc_are_days_with_a_hint():
    panel = read(pd.date_range("2024", periods=400, tz="Europe/Berlin").tz_convert("UTC"))
    assert len(panel.series[0]) == 400
    assert "--tz" in panel.notes[-1]
