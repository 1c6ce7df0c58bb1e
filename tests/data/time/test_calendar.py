import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fedts.data.time.calendar import calendar_matrix, calendar_names
from fedts.data.time.timeline import Timeline
from fedts.errors import SettingsError


def table(freq, start, count, region="GB", tz=None):
    timeline, first = Timeline(freq, tz), pd.Timestamp(start, tz=tz)
    names = calendar_names(timeline, 10**6, calendar=True, holidays=region)
    values = calendar_matrix(names, region, timeline, first, count).toarray()
    return pd.DataFrame(values, timeline.stamps(first, count), names)


def days(frame, column):
    return list(frame.index[frame[column] == 1].strftime("%Y-%m-%d"))


def test_easter_moves_with_the_years():
    frame = table("D", "1996-03-18", 800)
    assert days(frame, "holiday:2:Good Friday") == ["1996-04-07", "1997-03-30", "1998-04-12"]
    assert days(frame, "holiday:-7:Good Friday") == ["1996-03-29", "1997-03-21", "1998-04-03"]


def test_gb_has_the_bank_holidays_of_most_of_its_regions_and_the_one_offs():
    wanted = "01-01 01-02 04-07 04-10 05-01 05-08 05-29 08-28 12-25 12-26"
    assert days(table("D", "2023-01-01", 365), "holiday:0:*") == [
        f"2023-{day}" for day in wanted.split()
    ]


def test_a_region_has_its_own_holidays():
    august = table("D", "2023-08-01", 31, "gb-sct")
    assert days(august, "holiday:0:*") == ["2023-08-07"]


def test_days_of_the_month_year_end_and_harmonics():
    frame = table("D", "2023-01-01", 365, None)
    assert [day[5:7] for day in days(frame, "day:31")] == ["01", "03", "05", "07", "08", "10", "12"]
    assert_array_equal(frame.filter(like="day:").sum(axis=1), 1)
    assert days(frame, "date:12-24") == ["2023-12-24"]
    assert frame["year:sin:1"].idxmax() == pd.Timestamp("2023-04-01")
    assert_allclose(frame["year:cos:2"], 1 - 2 * frame["year:sin:1"] ** 2, atol=1e-6)


@pytest.mark.parametrize("tz", ["Europe/London", "Pacific/Auckland"])
def test_days_are_local(tz):
    frame = table("h", "2024-03-28", 120, tz=tz)
    assert days(frame, "holiday:0:Good Friday") == ["2024-03-29"] * 24
    assert days(frame, "day:31") == ["2024-03-31"] * (23 if tz == "Europe/London" else 24)


@pytest.mark.parametrize(
    ("freq", "start", "wanted"),
    [
        ("W-MON", "2024-03-04", "2024-03-25"),
        ("MS", "2024-01-01", "2024-03-01"),
        ("ME", "2024-01-31", "2024-03-31"),
    ],
)
def test_a_long_step_holds_the_holidays_within_it(freq, start, wanted):
    assert days(table(freq, start, 8), "holiday:0:Good Friday") == [wanted]


@pytest.mark.parametrize("freq", ["D", "B", "W-MON", "MS"])
def test_a_row_does_not_depend_on_where_the_series_starts_or_ends(freq):
    whole = table(freq, "2021-02-01", 20)  # the spring bank holiday of 2021 was on 31 May
    for k, stamp in enumerate(whole.index):
        assert_array_equal(table(freq, stamp, 1), whole[k : k + 1], err_msg=str(stamp))


def test_columns_need_enough_history():
    def kinds(freq, length, calendar=True):
        names = calendar_names(Timeline(freq), length, calendar=calendar, holidays=None)
        return {name.partition(":")[0] for name in names}

    assert kinds("D", 30) == kinds(1, 5000) == kinds("MS", 500) == kinds("D", 5000, False) == set()
    assert kinds("D", 5000) == {"day", "date", "year"}
    assert kinds("W-MON", 500) == {"year"}


def test_an_unknown_holiday_name_is_a_column_of_zeros():
    names, start = ("holiday:0:Renamed", "day:1"), pd.Timestamp("2023-01-01")
    found = calendar_matrix(names, "GB", Timeline("D"), start, 2).toarray()
    assert_array_equal(found, np.array([[0, 1], [0, 0]]))


@pytest.mark.parametrize(
    ("freq", "region", "words"),
    [
        ("D", "ZZ", "No holidays are known"),
        ("D", "GB-XX", "'GB-XX'"),
        (1, "GB", "need dates"),
        ("QS", "GB", "a month or less"),
    ],
)
def test_holidays_that_cannot_be_had_are_refused(freq, region, words):
    with pytest.raises(SettingsError, match=words):
        calendar_names(Timeline(freq), 1000, calendar=True, holidays=region)
