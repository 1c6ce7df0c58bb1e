import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest
from dateutil import tz as dateutil_tz

from fedts.data.time.clock import zone_name
from fedts.data.time.timeline import Timeline
from fedts.errors import DataError, SettingsError

FREQS = [
    "250ms",
    "10s",
    "15min",
    "1h30min",
    "h",
    "7h",
    "D",
    "3D",
    "B",
    "2B",
    "bh",
    "W-WED",
    "2W-MON",
    "SMS",
    "SME",
    "MS",
    "ME",
    "2MS",
    "BMS",
    "BME",
    "WOM-3FRI",
    "QS",
    "QE-NOV",
    "BQE",
    "YS",
    "YE-JUN",
    "5YS",
]


def ts(text, tz=None):
    return pd.Timestamp(text, tz=tz)


@pytest.mark.parametrize("tz", [None, "America/New_York", "+05:30"])
@pytest.mark.parametrize("freq", FREQS)
def test_stamps_shift_and_positions_agree_with_pandas(freq, tz):
    expected = pd.date_range("1969-02-27 09:00", periods=70, freq=freq, tz=tz, unit="us")
    timeline, start = Timeline(freq, tz), expected[0]
    assert timeline.stamps(start, 70).tolist() == expected.tolist()
    assert timeline.shift(start, 69) == expected[69]
    assert timeline.shift(expected[69], -60) == expected[9]
    assert timeline.positions(expected[20], expected).tolist() == list(range(-20, 50))
    assert timeline.decode(json.loads(json.dumps(timeline.encode(start)))) == start


def test_shift_does_not_walk_the_grid():
    assert Timeline("us").shift(ts("2020"), 86_400 * 10**6 * 366) == ts("2021")
    assert Timeline(5).shift(2019, 10**15) == 5 * 10**15 + 2019


def test_years_before_1677_and_after_2262():
    assert Timeline("YS").stamps(ts("1500-01-01"), 900).year.tolist() == list(range(1500, 2400))


def test_day_30_comes_back_after_february():
    stamps = Timeline("M", day=30).stamps(ts("2023-02-28"), 3)
    assert stamps.day.tolist() == [28, 30, 30]


def test_midnight_that_does_not_exist_does_not_move_later_days():
    zone = "America/Sao_Paulo"
    timeline = Timeline("D", zone)
    stamps = timeline.stamps(ts("2018-11-03", zone), 3)
    assert [(s.day, s.hour) for s in stamps] == [(3, 0), (4, 1), (5, 0)]
    assert timeline.shift(stamps[1], 1) == stamps[2]
    assert timeline.positions(stamps[1], stamps).tolist() == [-1, 0, 1]


def test_midnight_that_comes_twice_is_one_day():
    stamps = Timeline("D", "America/Havana").stamps(ts("2023-11-04", "America/Havana"), 3)
    assert [(s.day, s.hour) for s in stamps] == [(4, 0), (5, 0), (6, 0)]


@pytest.mark.parametrize(
    ("timeline", "starts"),
    [
        (Timeline(5), [2019, -3, 7]),
        (Timeline("QS"), [ts("2020-01-01"), ts("2020-02-01"), ts("1999-04-01 06:00")]),
        (
            Timeline("h", "Europe/London"),
            [ts(f"2024-03-31 00:{m}0", "Europe/London") for m in "013"],
        ),
    ],
)
def test_frame_is_each_series_stamps_in_turn(timeline, starts):
    frame = timeline.frame([7, 8, 9], starts, [3, 0, 4])
    assert frame["unique_id"].tolist() == [7] * 3 + [9] * 4
    assert frame["ds"].tolist() == [*timeline.stamps(starts[0], 3), *timeline.stamps(starts[2], 4)]
    assert timeline.frame([], [], []).shape == (0, 2)


@pytest.mark.parametrize(
    ("timeline", "start", "stamp", "words"),
    [
        (Timeline("B"), ts("2024-01-05"), ts("2024-01-06"), "2024-01-06 is off.*2024-01-05"),
        (Timeline("QS"), ts("2024-01-01"), ts("2024-02-01"), "off"),
        (Timeline("h"), ts("2024-01-01"), ts("2024-01-01 00:00:01"), "off"),
        (Timeline(5), 0, 7, "7 is off"),
        (Timeline(1), 0, ts("2024"), "whole numbers"),
        (Timeline("D"), ts("2024"), 3, "dates"),
        (Timeline("D", "UTC"), ts("2024", "UTC"), ts("2024"), "--tz UTC"),
        (Timeline("D"), ts("2024"), ts("2024", "UTC"), "no time zone"),
    ],
)
def test_positions_refuses_stamps_off_the_grid(timeline, start, stamp, words):
    with pytest.raises(DataError, match=words):
        timeline.positions(start, pd.Index([stamp]))


SHOP = Timeline("h", "Europe/London", weekdays=(0, 1, 2, 3, 4), hours=("09:00:00", "17:00:00"))


@pytest.mark.parametrize(
    ("timeline", "seasons", "words"),
    [
        (Timeline("100ms"), (10, 600), "every 100 milliseconds"),
        (Timeline("s"), (60, 3600), "every second"),
        (Timeline("10s"), (360, 8640), "every 10 seconds"),
        (Timeline("min"), (60, 1440), "every minute"),
        (Timeline("15min", "Europe/London"), (96, 672), "every 15 minutes in Europe/London"),
        (Timeline("h"), (24, 168), "hourly"),
        (SHOP, (9, 45), "hourly from 09:00 to 17:00 on business days in Europe/London"),
        (Timeline("D"), (7,), "daily"),
        (Timeline("3D"), (), "every 3 days"),
        (Timeline("B"), (5,), "daily on business days"),
        (Timeline("C", weekdays=(1, 4)), (2,), "daily on Tuesdays and Fridays"),
        (Timeline("W-MON"), (52,), "weekly on Mondays"),
        (Timeline("2W-SUN"), (26,), "every 2 weeks on Sundays"),
        (Timeline("SMS"), (24,), "twice a month on the first day and day 15 of the month"),
        (Timeline("M", day=15), (12,), "monthly on day 15 of the month"),
        (Timeline("BME"), (12,), "monthly on the last business day of the month"),
        (Timeline("QS"), (4,), "quarterly on the first day of the month"),
        (Timeline("YE"), (), "yearly on the last day of the month"),
        (Timeline(5, phase=4), (), "in integer steps of 5"),
    ],
)
def test_seasons_words_and_json(timeline, seasons, words):
    assert (timeline.seasons, timeline.describe()) == (seasons, words)
    assert vars(Timeline.from_dict(json.loads(json.dumps(timeline.to_dict())))) == vars(timeline)


def test_the_stored_form_still_loads():
    stored = '{"freq": "h", "tz": "Europe/London", "weekdays": [0, 1, 2, 3, 4], "hours": ["09:00:00", "17:00:00"]}'  # noqa: E501
    timeline = Timeline.from_dict(json.loads(stored))
    start = timeline.decode("2024-03-29T17:00:00+00:00")
    assert timeline.encode(timeline.shift(start, 1)) == "2024-04-01T09:00:00+01:00"
    assert Timeline(1).encode(np.int64(3)) == 3


@pytest.mark.parametrize("freq", ["", "0D", "-1D", "fortnight", "W-XYZ", "ns", "500Y", 0, "h-MON"])
def test_an_unusable_frequency_is_refused(freq):
    with pytest.raises(SettingsError, match="--freq"):
        Timeline(freq)


@pytest.mark.parametrize("extra", [{"day": 40}, {"weekdays": [9]}, {"phase": -1}, {"tz": "Mars/X"}])
def test_a_damaged_timeline_is_refused(extra):
    with pytest.raises(DataError):
        Timeline.from_dict({"freq": "D", **extra})


def test_zones_of_each_library_get_a_name():
    assert zone_name(dt.UTC) == "UTC"
    assert zone_name(dt.timezone(dt.timedelta(hours=-3.5), "NST")) == "-03:30"
    assert zone_name(dateutil_tz.tzoffset(None, 19_800)) == "+05:30"
    assert zone_name(dateutil_tz.gettz("Europe/London")) == "Europe/London"
