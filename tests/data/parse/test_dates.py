"""Dates, times and their zones."""

import pandas as pd
import pytest

from fedts.data.options import ReadOptions
from fedts.data.read import read_future, read_panel
from fedts.errors import DataError


@pytest.fixture
def stamps(save):
    def stamps(cells, name="date", **options):
        found = read_future(save(**{name: list(cells)}, y=1), ReadOptions(**options))
        return found["ds"].tolist()

    return stamps


DAY_FORMS = (
    "%Y/%m/%d|%Y%m%d|%d/%m/%Y|%m/%d/%Y|%d.%m.%Y|%d.%m.%y|%m/%d/%y|%d-%b-%y|"
    "%d %B %Y|%b %d, %Y|%A, %B %dth, %Y|%d%b%Y|%Y年%m月%d日"
)
TIME_FORMS = (
    "%Y-%m-%dT%H:%M:%S.000|%d/%m/%Y %H:%M|%m/%d/%Y %I:%M:%S %p|%b %d, %Y at %I%p|"
    "%Y%m%d%H%M|%Y%m%dT%H%M%S|%a %b %d %H:%M:%S %Y|%d.%m.%Y, %H:%M|%Y-%m-%d %H.%M.%S|%Y-%m-%d %H"
)
MONTH_FORMS = "%Y-%m|%m/%Y|%b %Y|%b-%y|%Y%m|%YM%m|%Y %B"


@pytest.mark.parametrize(
    ("freq", "form"),
    [
        *(("D", form) for form in DAY_FORMS.split("|")),
        *(("6h", form) for form in TIME_FORMS.split("|")),
        *(("MS", form) for form in MONTH_FORMS.split("|")),
        ("W-MON", "%G-W%V"),
        ("W-MON", "%G%V"),
        ("YS", "%Y"),
    ],
)
def test_dates_invert_strftime(stamps, freq, form):
    expected = pd.date_range("2023-12-29", periods=20, freq=freq).tolist()
    assert stamps(stamp.strftime(form) for stamp in expected) == expected


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["2024Q1", "Q2 2024"], ["2024-01-01", "2024-04-01"]),
        (["1. März 2024", "2 févr. 2024"], ["2024-03-01", "2024-02-02"]),
        (["2024-01-01 23:00", "2024-01-01 24:00"], ["2024-01-01 23:00", "2024-01-02"]),
        (["Dec-59", "Jan-60"], ["1959-12-01", "1960-01-01"]),
        ([45292, 45292.25], ["2024-01-01", "2024-01-01 06:00"]),
        ([1704067200, 1704070800], ["2024-01-01T00:00Z", "2024-01-01T01:00Z"]),
        ([1704067200000, 1704067200500], ["2024-01-01T00:00Z", "2024-01-01T00:00:00.5Z"]),
    ],
)
def test_other_dates(stamps, cells, expected):
    assert stamps(cells) == [pd.Timestamp(text) for text in expected]


def test_integers_are_steps_unless_they_spell_dates(stamps):
    assert stamps([2000, 2001], "ds") == [2000, 2001]
    assert stamps([20240101, 20240102], date_format="steps") == [20240101, 20240102]


def test_the_whole_column_proves_the_order(stamps):
    days = pd.date_range("2024-02-01", periods=13).repeat(300).tolist()
    for form in ("%d/%m/%Y", "%m/%d/%Y"):
        cells = [day.strftime(form) for day in days]
        assert stamps(cells) == days
        with pytest.raises(
            DataError, match=r"row 2.*--date-format %d/%m/%Y.*--date-format %m/%d/%Y"
        ):
            stamps(cells[:-300])
        assert stamps(cells[:-300], date_format=form) == days[:-300]


def test_iso_dates_are_read_whatever_the_format_of_the_training_file(stamps):
    assert stamps(["2024-02-01"], date_format="%d/%m/%Y") == [pd.Timestamp("2024-02-01")]


def test_the_suggested_format_serves_stamps_with_a_time(stamps):
    assert stamps(["01/02/2024 9:30 PM"], date_format="%d/%m/%Y") == [
        pd.Timestamp("2024-02-01 21:30")
    ]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["13/01/2024", "14/01/2024", "01/15/2024"], "row 4.*day first"),
        (["2024-02-28", "2024-02-30"], "row 3: '2024-02-30' is not a date"),
        (["2024-02-28", "", "2024-03-01"], "row 3: an empty cell"),
        (["24-01-13", "24-01-14"], "year first"),
        (["Jan-01", "Jan-02", "Jan-03"], "no year"),
        (["2024-01-01 25:00", "2024-01-01 10:00"], "row 2.*time of day"),
        (["2024-01-01 10:00Z", "2024-01-01 11:00"], "row 3.*no UTC offset"),
        (["10:00", "11:00"], "not a date"),
        ([0.5, 1.0], "whole number"),
    ],
)
def test_doubtful_dates_are_refused(stamps, cells, message):
    with pytest.raises(DataError, match=message):
        stamps(cells)


@pytest.mark.parametrize(
    "clock", [["23:00", "0:00", "1:00"], [23, 0, 1], [2300, 0, 100], ["11 PM", "12 AM", "1 AM"]]
)
def test_a_date_beside_a_time(save, clock):
    found = read_future(
        save(Date=["13/01/2024", "14/01/2024", "14/01/2024"], Time=clock), ReadOptions()
    )
    assert found["ds"].tolist() == list(pd.date_range("2024-01-13 23:00", periods=3, freq="h"))


AUTUMN = pd.date_range("2024-10-27", periods=12, freq="30min", tz="Europe/Berlin")


@pytest.mark.parametrize("order", [1, -1])
def test_the_repeated_hour_follows_row_order(save, order):
    local = AUTUMN.tz_localize(None).repeat(2)
    path = save(id=list("ab" * 12)[::order], ds=local[::order], y=range(24)[::order])
    first, second = read_panel(path, ReadOptions(tz="Europe/Berlin")).series
    assert (first.start, first.y.tolist()) == (AUTUMN[0], list(range(0, 24, 2)))
    assert second.y.tolist() == list(range(1, 24, 2))


def test_offsets(stamps):
    for form in ("%Y-%m-%dT%H:%M%z", "%d.%m.%Y %H:%M %Z"):
        for zone in (None, "Europe/Berlin"):
            found = stamps(AUTUMN.strftime(form), tz=zone)
            assert (found, str(found[0].tz)) == (AUTUMN.tolist(), zone or "UTC")
    assert stamps(AUTUMN.astype(str), date_format="%Y-%m-%d %H:%M:%S%z") == AUTUMN.tolist()
    assert stamps(["2024-01-01 10:00+05:30"])[0].isoformat() == "2024-01-01T10:00:00+05:30"
    midnights = pd.date_range("2024-10-26", periods=3, tz="Europe/Berlin")
    assert stamps(midnights.astype(str)) == midnights.tz_localize(None).tolist()


def test_a_skipped_hour_is_refused(stamps):
    with pytest.raises(DataError, match=r"row 3.*clocks skipped"):
        stamps(["2024-03-31 01:30", "2024-03-31 02:30"], tz="Europe/Berlin")
