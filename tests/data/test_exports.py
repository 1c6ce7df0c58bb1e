"""Files in the shapes that meters, shops and statistics offices write. All are made up here."""

import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fedts.data.io import decoding
from fedts.data.options import ReadOptions
from fedts.data.read import read_panel
from fedts.errors import DataError
from tests import outside
from tests.data.exports import DAY, DAYS, HOUR, HOURS, Y, daily, lines, values


def by_day(header, row, names):
    days = zip(HOURS[::24], Y[:96].reshape(4, 24), strict=True)
    rows = [row(day, ",".join(map(str, values))) for day, values in days]
    return "\n".join([header.format(",".join(names)), *rows])


def noted(panel, text):
    return any(text in note for note in panel.notes)


def across(names):
    return by_day("Day,{}", lambda day, cells: f"{day:%Y-%m-%d},{cells}", names)


HOURLY = {
    "clocks across": across(f"{k}:00" for k in range(24)),
    "intervals across": across(f"{k:02}:00 - {k + 1:02}:00" for k in range(24)),
    "numbered hours across": by_day(
        "zone_id,year,month,day,{}",
        lambda day, cells: f"7,{day.year},{day.month},{day.day},{cells}",
        [f"h{k}" for k in range(1, 25)],
    ),
    "clocks between other columns": by_day(
        "Customer,Postcode,date,{},Total,Row Quality",
        lambda day, cells: f"1,2076,{day:%d/%m/%Y},{cells},480,",
        [f"{k % 12 or 12}:00 {'AP'[k // 12]}M" for k in range(24)],
    ),
    "an interval": lines("MTU,Load", lambda t, y: f"{t:%d/%m/%Y %T} - {t + HOUR:%d/%m/%Y %T},{y}"),
    "an interval with one date": lines("When,MW", lambda t, y: f"{t:%F %R} to {t + HOUR:%R},{y}"),
    "a tight interval": lines("When,MW", lambda t, y: f"{t:%F %R}-{t + HOUR:%R},{y}"),
    "an interval beside a date": lines(
        "Datum;Uhrzeit;kWh", lambda t, y: f"{t:%d.%m.%Y};{t:%R}-{t + HOUR:%R};{y}"
    ),
    "end before start": lines("kWh, End, Start", lambda t, y: f"{y}, {t + HOUR:%FT%T}, {t:%FT%T}"),
    "from and to, unnamed": lines("Alku;Loppu;kWh", lambda t, y: f"{t};{t + HOUR};{y}"),
    "from and to, in four columns": lines(
        "Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);EAN;Volume",
        lambda t, y: f'{t:%d-%m-%Y};{t:%T};{t + HOUR:%d-%m-%Y};{t + HOUR:%T};="0541";{y}',
    ),
    "a start time below a preamble": "Name,A Customer\nAccount,1234\n\n"
    + lines(
        "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,NOTES",
        lambda t, y: f"Electric usage,{t:%F},{t:%R},{t:%H}:59,{y},kWh,",
    ),
    "compact": lines("ZEITPUNKT;TT", lambda t, y: f"{t:%Y%m%d%H};{y}"),
    "compact with minutes, no header": lines("", lambda t, y: f"{t:%Y%m%d%H%M} {y}"),
    "compact with hour 24": lines("", lambda t, y: f"{t - HOUR:%Y%m%d}{t.hour or 24:02},{y}"),
    "a compact day and an hour": lines(
        "YYYYMMDD,HH,T", lambda t, y: f"{t:%Y%m%d},{t.hour},{y}"
    ).replace(",T", ",RH"),
    "dotted": lines("Pvm;Klo;Teho", lambda t, y: f"{t:%d.%m.%Y};{t:%H.%M.%S};{y}"),
    "dotted in the stamp": lines("Aika;Teho", lambda t, y: f"{t:%d.%m.%Y %H.%M.%S};{y}"),
    "the finest": lines("Date,Read at,kW", lambda t, y: f"{t:%F},{t:%F %R},{y}"),
    "the finest, unnamed": lines("Billed,Taken,kW", lambda t, y: f"{t:%F},{t:%F %R},{y}"),
    "a unit": lines("Time,Heat", lambda t, y: f"{t},{y} °C"),
    "prefixes": lines(
        "Time,Flow", lambda t, y: f"{t}," + (f"{y}A", f"{y * 1000:.0f} mA")[t.hour % 2]
    ),
    "flags": lines("Time,Index", lambda t, y: f"{t},{y}" + ("", " p", " (r)", "*")[t.hour % 4]),
    "shielded": lines("Time,Level", lambda t, y: f'="{t}",="{y}"'),
    "a total with no label": lines("Time,kWh", lambda t, y: f"{t},{y}") + f"\n,{Y[:96].sum():.1f}",
    "a total in another language": lines("Time,kWh", lambda t, y: f"{t},{y}")
    + f"\n合计,{Y[:96].sum():.1f}",
    "a wider table below": lines("Time,kWh", lambda t, y: f"{t},{y}")
    + "\n\nBy tariff\nTariff,kWh,Cost,Share\n"
    + "day,1,2,3\n" * 150,
    "the same table for another meter": "\n\nMeter B\n".join(
        [lines("Time,kWh", lambda t, y: f"{t},{y}"), lines("Time,kWh", lambda t, y: f"{t},1")]
    ),
}


@pytest.mark.parametrize("case", HOURLY)
def test_every_spelling_gives_the_same_hourly_series(read, case):
    panel = read(HOURLY[case])
    (one,) = panel.series
    assert (panel.timeline.freq, one.start) == ("h", HOURS[0])
    assert_allclose(one.y, Y[:96])


def test_a_day_that_ends_at_midnight_keeps_its_order_and_numbered_columns_need_the_option(read):
    (one,) = read(across(f"{k % 24}:00" for k in range(1, 25))).series
    assert one.start == HOURS[1]
    assert_array_equal(one.y, Y[:96])
    bare = across(map(str, range(1, 25)))
    assert len(read(bare).series) == 24
    assert noted(read(bare), "--layout days")
    assert_array_equal(read(bare, layout="days").series[0].y, Y[:96])
    assert len(read(HOURLY["clocks across"], layout="wide").series) == 24


def test_half_hours_may_be_numbered(read):
    stamps = pd.date_range("2023-03-13", periods=96, freq="30min")
    text = lines(
        "Settlement Date,Settlement Period,ND",
        lambda t, y: f"{t:%F},{t.hour * 2 + t.minute // 30 + 1},{y}",
        stamps,
    )
    panel = read(text)
    assert (panel.timeline.freq, panel.series[0].start) == ("30min", stamps[0])


def test_a_stamp_of_the_last_change_is_not_taken_for_the_time(read):
    rows = [
        f"{t:%F},{shop},{y},{t + pd.Timedelta(minutes=(k * 7919 + int(y * 997)) % 1440)}"
        for t, y in zip(DAYS, Y, strict=False)
        for k, shop in enumerate("abcd")
    ]
    assert read("\n".join(["date,shop,sales,changed", *rows])).timeline.freq == "D"


def test_a_blank_row_in_the_hour_that_clocks_skip_is_dropped(read):
    stamps = pd.date_range("2023-03-26", periods=9, freq="h")
    text = lines("Time,MW", lambda t, y: f"{t},{'' if t.hour == 2 else y}", stamps)
    assert_array_equal(read(text, tz="Europe/Berlin").series[0].y, np.delete(Y[:9], 2))


@pytest.mark.parametrize(("day", "months"), [(14, 1), (29, 1), (10, 3)])
def test_readings_on_a_drifting_day_are_monthly_and_so_are_later_ones(read, day, months):
    starts = pd.date_range("2020-01-01", periods=25, freq=f"{months}MS")
    stamps = starts + pd.to_timedelta(day + np.random.default_rng(0).integers(-5, 6, 25), "D")
    panel = read(lines("Read on,m3", lambda t, y: f"{t:%F},{y}", stamps[:-1]))
    (one,) = panel.series
    assert_array_equal(one.y, Y[:24])
    later = read(f"Read on,m3\n{stamps[-1]:%F},5", panel).series[0]
    assert later.start == panel.timeline.shift(one.start, 24)
    assert abs(later.start - starts[-1]) <= DAY * (31 if day > 20 else 0)


@pytest.mark.parametrize(
    ("usual", "code", "count", "missing"),
    [
        (Y, -999, 1, True),
        (Y - 25, -9999.9, 1, True),
        (Y * 90, -200, 4, True),
        (Y, 999.9, 2, True),
        (Y, 65535, 1, True),
        (Y * 90, -200, 1, False),  # a refund
        ((Y - 20) * 30, -200, 4, False),
        (Y * 30, 999, 3, False),
        (Y * 0, 999, 3, False),  # takings from one dear item
        (Y, -523, 1, False),
    ],
)
def test_a_sentinel_is_missing_only_far_outside_its_series(read, usual, code, count, missing):
    cells = usual[:40].round(1)
    cells[5 : 5 + count] = code
    panel = read(daily(cells))
    assert np.isnan(panel.series[0].y).sum() == count * missing
    assert noted(panel, "--as-is sentinels") == missing
    assert_array_equal(read(daily(cells), as_is="sentinels").series[0].y, cells)


def test_a_sentinel_is_judged_within_its_own_series_and_remembered(read):
    text = lines("date,cheap,dear", lambda t, y: f"{t:%F},{999 if t.day == 20 else y},999", DAYS)
    panel = read(text)
    assert np.isnan(values(panel)["cheap"]).sum() == 2
    assert (values(panel)["dear"] == 999).all()
    panel = read(daily([*Y[:9], -999, 4]))
    assert np.isnan(read(daily([3, -999, 3]), panel).series[0].y[1])


def test_later_rows_are_put_in_the_unit_of_the_first(read):
    panel = read(daily(["950 W", "1.2 kW", "0"]))
    assert panel.series[0].y.tolist() == [950, 1200, 0]
    assert read(daily(["1.5 kW"]), panel).series[0].y.tolist() == [1500]
    assert read(daily(["1.5 kWh", "2 kWh"])).series[0].y.tolist() == [1.5, 2]
    assert read(daily(["950", "1.5k", "2 Mil"])).series[0].y.tolist() == [950, 1500, 2e6]
    assert read(daily(["5 s", "80 ms", "2 s"])).series[0].y.tolist() == [5, 0.08, 2]


@pytest.mark.parametrize(
    "cells",
    [["1 kW", "2 kW", "3 kWh"], ["1 m2", "2 m2", "3 km2"], ["1", "2", "3o"], ["1", "2", "3 kg"]],
)
def test_suffixes_that_do_not_agree_are_refused(read, cells):
    with pytest.raises(DataError, match="row 4"):
        read(daily(cells))


def test_words_for_no_reading_are_missing_but_may_be_ids(read):
    panel = read(daily(["1", "Unknown", "n/e", ": c", "2"]))
    assert np.isnan(panel.series[0].y).tolist() == [False, True, True, True, False]
    assert noted(panel, "'unknown'")
    assert "unknown" in values(read("shop,ds,y\nunknown,1,1\nunknown,2,2"))


def test_a_total_can_be_kept_and_a_doubling_series_has_none(read):
    assert len(read(daily([*Y[:30], round(Y[:30].sum(), 1)])).series[0]) == 30
    assert len(read(daily([*Y[:30], round(Y[:30].sum(), 1)]), as_is="totals").series[0]) == 31
    assert len(read(daily([2**k for k in range(30)])).series[0]) == 30
    assert len(read(daily([1, 0, 1, 1, 1, 4])).series[0]) == 6


def test_registers_that_take_turns_are_zero_outside_their_hours(read):
    stamps = pd.date_range("2023-03-13", periods=24 * 21, freq="h").delete(100)
    peak = (stamps.dayofweek < 5) & (stamps.hour >= 7) & (stamps.hour < 22)
    rows = [
        f"{t},{way} {'day' if high else 'night'},2"
        for t, high in zip(stamps, peak, strict=True)
        for way in ("in", "out")
    ]
    text = "\n".join(["time,register,kWh", *rows])
    found = values(read(text))
    assert_array_equal(np.delete(found["in day"], 100), 2 * peak)
    assert_array_equal(np.delete(found["out night"], 100), 2 * ~peak)
    assert np.isnan(found["in day"][100])  # an outage of the whole meter
    assert np.nanmin(values(read(text, as_is="turns"))["in day"]) == 2
    lossy = np.random.default_rng(0).random(len(rows)) < 0.7
    same = [row.replace(" night", "").replace(" day", "") for row in np.array(rows)[lossy]]
    assert np.nanmin(values(read("\n".join(["time,register,kWh", *same])))["in"]) == 2


@pytest.mark.parametrize(
    "other", ["Cafe\u0301 Nord", "Café\u00a0Nord", "\u200eCafé Nord", "Café Ｎord\u200b"]
)
def test_ids_that_look_alike_are_one(read, other):
    text = f"shop,ds,y\nCafé Nord,1,1\n{other},2,2"
    panel = read(text)
    assert [*values(panel)] == ["Café Nord"]
    assert len(read(text, as_is="ids").series) == 2
    fitted = read(f"shop,ds,y\n{other},1,1\n{other},2,2")
    assert [*values(fitted)] == [other]
    assert [*values(read("shop,ds,y\nCafé Nord,3,1", fitted))] == [other]


@pytest.mark.parametrize(
    ("code", "names"),
    [
        ("gbk", "日期 门店 销量 北京 上海"),
        ("gbk", "时间 电表 电量 一号 二号"),
        ("gbk", "日期 地区 金额 广东 福建"),
        ("cp949", "날짜 매장 판매량 서울 부산"),
        ("cp949", "일자 지점 매출 강남 종로"),
        ("cp1251", "Дата Магазин Продажи Москва Казань"),
        ("cp932", "日付 店舗 売上 東京 おおさか"),
    ],
)
def test_a_few_names_are_enough_to_tell_chinese_from_korean(read, code, names):
    *header, one, other = names.split()
    rows = [f"{t:%F},{shop},1" for t in DAYS for shop in (one, other)]
    assert {*values(read("\n".join([",".join(header), *rows]), code=code))} == {one, other}


def test_a_vast_archive_is_refused_without_unpacking_it_all(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "MAX_BYTES", 2**26)
    # Its end is cut off, so a reader that got there would call it damaged.
    (tmp_path / "t.csv.gz").write_bytes(gzip.compress(b"1,2\n" * 2**25, 1)[:-99])
    with pytest.raises(DataError, match="more than the limit"):
        read_panel(tmp_path / "t.csv.gz", ReadOptions())


SHARED = {
    "day-per-row.csv": ({}, 1, "2024-05-27"),
    "station-hours.txt": ({"target_col": "TEMP"}, 1, "2024-05-27"),
    "odd-spaces.csv": ({}, 1, "2024-04-01"),
    "tariff-registers.csv": ({"id_col": "Register"}, 2, "2024-05-27"),
    "dotted-time.csv": ({}, 1, "2024-05-27"),
    "date-beside-stamp.csv": ({}, 1, "2024-05-27"),
    "interval-stamps.csv": ({}, 1, "2024-05-27"),
    "from-to-with-total.csv": ({}, 1, "2024-04-01"),
    "no-header.csv": ({}, 1, "2024-04-01"),
    "units-in-cells.csv": ({}, 1, "2024-05-27"),
    "flagged-values.tsv": ({}, 3, "2024-01-01"),
    "stacked-tables.csv": ({}, 1, "61"),
    "monthly-bills.csv": ({}, 1, "2025-01-01"),
    "state-log.csv": ({"freq": "h", "duplicates": "mean"}, 1, "2024-05-23 01:00"),
    "order-lines.csv": ({"freq": "D", "duplicates": "sum", "absent": "zero"}, 3, "2024-03-01"),
}


@pytest.mark.parametrize("name", SHARED)
def test_the_sample_exports_read_as_they_should(name):
    options, count, following = SHARED[name]
    panel = read_panel(outside.shared_data(f"../cases/files/{name}"), ReadOptions(**options))
    assert len(panel.series) == count
    for one in panel.series:
        assert str(panel.timeline.shift(one.start, len(one))).startswith(following)
        assert 0 <= np.nanmin(one.y) <= np.nanmax(one.y) < 10 * np.nanmean(one.y)


def test_a_last_series_with_units_is_no_footnote(read):
    text = "shop;2024-01;2024-02;2024-03\na;1 kWh;2 kWh;3 kWh\nb;4 kWh;5 kWh;6 kWh"
    assert values(read(text))["b"].tolist() == [4, 5, 6]


def test_a_first_row_with_no_value_is_no_header(read):
    assert read("20240101,NA\n20240102,5\n20240103,6").series[0].y.tolist() == [5, 6]


MONTH_NAMES = "Januar Februar März April Mai Juni Juli August September Oktober November Dezember"
MONTHLY = {
    "a row a year": "\n".join(
        [f"Jahr;{MONTH_NAMES.replace(' ', ';')};Mittel"]
        + [f"{2020 + k};{';'.join(map(str, Y[12 * k : 12 * k + 12]))};20" for k in range(2)]
    ),
    "a year beside a month, over a row of units": "\n".join(
        ["Preise;;", ";;Index", ";;2020=100"]
        + [f"{2020 + k // 12};{MONTH_NAMES.split()[k % 12]};{Y[k]}" for k in range(24)]
    ),
}


@pytest.mark.parametrize("case", MONTHLY)
def test_years_and_months_apart_make_one_monthly_series(read, case):
    panel = read(MONTHLY[case])
    (one,) = panel.series
    assert (panel.timeline.freq, one.start) == ("MS", pd.Timestamp("2020-01-01"))
    assert_array_equal(one.y, Y[:24])


def test_short_names_of_a_dates_parts_and_a_temperature_called_t(read):
    rows = lines("#yr mo dy hr mn degC", lambda t, y: f"{t:%Y %m %d %H} 50 {y}")
    (one,) = read(f"#YY MM DD hh mm WTMP\n{rows}").series
    assert (one.start, len(one)) == (HOURS[0] + 50 * HOUR / 60, 96)
    assert [*values(read(lines("YYYYMMDD,T", lambda t, y: f"{t:%Y%m%d},{y}", DAYS)))] == ["T"]


def test_numbered_periods_count_on_through_a_change_of_the_clocks(read):
    days = {"2023-10-28": 48, "2023-10-29": 50, "2023-10-30": 48}
    rows = [f"{day},{k + 1},{Y[k]}" for day, count in days.items() for k in range(count)]
    text = "\n".join(["date,settlement period,MW", *rows])
    with pytest.raises(DataError, match="--tz"):
        read(text)
    (one,) = read(text, tz="Europe/London").series
    assert_array_equal(one.y, np.concatenate([Y[:count] for count in days.values()]))
