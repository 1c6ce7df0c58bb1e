"""A holiday keeps its column whatever it is called, and a loss is told."""

import json
from dataclasses import replace

import holidays
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from fedts import FederatedForecaster, SettingsError, StorageError
from fedts.data.holidays.book import ANY, HolidayBook, labelled_days, labels_by_name
from fedts.data.holidays.notices import holiday_remarks
from fedts.data.holidays.source import listed_days, region_code
from fedts.data.time.calendar import calendar_matrix, calendar_names
from fedts.data.time.timeline import Timeline
from fedts.fitting import fit
from fedts.inference.forecast import forecast
from fedts.models.spec import ModelSpec
from tests import tiny
from tests.data.holidays.releases import release_that
from tests.federation.test_resume import stop_at
from tests.frames import fitted, table

COUNTRIES = holidays.list_supported_countries(include_aliases=False)
DAILY = Timeline("D")


def filled(region, label, year, *, by_name=False):
    """Return the days of a year, as MM-DD, that fill the column of a holiday itself."""
    book, start = None if by_name else HolidayBook.of(region), pd.Timestamp(year, 1, 1)
    values = calendar_matrix((f"holiday:0:{label}",), region, DAILY, start, 365, book).toarray()
    return list(DAILY.stamps(start, 365)[values[:, 0] > 0].strftime("%m-%d"))


def labelled(book, region, years=range(2019, 2030)):
    return {day for year in years for day in labelled_days(book, frozenset(), region, year)}


def test_in_every_country_an_estimated_day_fills_the_column_of_the_confirmed_one():
    checked = set()
    for country in COUNTRIES:
        book = HolidayBook.of(country)
        labels, days = {one.label for one in book.holidays}, labelled(book, country, [2030, 2031])
        for day, name in listed_days(country, 2030) + listed_days(country, 2031):
            if name.endswith(" (estimated)") and name[:-12] in labels:
                assert (day, name[:-12]) in days, country
                checked.add(country)
        assert not any("estimated" in label for label in labels)
    assert len(checked) > 50


def test_in_every_country_a_release_that_renames_all_days_fills_the_same_columns():
    books = {country: HolidayBook.of(country) for country in COUNTRIES}
    before = {country: labelled(book, country) for country, book in books.items()}

    def rename(_, name):
        in_lieu = name.startswith(("Day off", "Monday following", "Alternative holiday"))
        return name if in_lieu else f"Feast of {name}"

    with release_that(rename):
        assert "Feast of Christmas Day" in dict(listed_days("GB", 2024)).values()
        assert [c for c, book in books.items() if labelled(book, c) != before[c]] == []


def test_in_a_book_of_every_country_each_finds_all_its_holidays():
    book = HolidayBook.of(None, COUNTRIES)
    assert HolidayBook.from_list(json.loads(json.dumps(book.to_list()))) == book
    for country in COUNTRIES:
        kept = {one.label for one in book.kept_in(country)}
        assert set(labels_by_name(book, country).values()) == kept, country


@pytest.mark.parametrize(
    ("region", "label", "year", "day"),
    [
        ("ES", "Christmas Day", 2022, "12-25"),  # a Sunday, which the package leaves out
        ("ES", "Christmas Day", 2024, "12-25"),
        ("NZ", "King's Birthday", 2018, "06-04"),  # the Queen's, then
        ("IE", "Saint Brigid's Day", 2027, "02-01"),  # kept since 2023
        ("CO", "Epiphany", 2024, "01-08"),  # only "(observed)"
        ("US", "Christmas Day", 2022, "12-25"),  # and not the day in lieu
    ],
)
def test_a_holiday_has_one_column_in_all_years(region, label, year, day):
    assert f"holiday:0:{label}" in calendar_names(DAILY, 9, calendar=False, holidays=region)
    assert filled(region, label, year) == [day]


def test_a_day_that_is_renamed_in_a_coming_year_keeps_its_column():
    with release_that(lambda day, name: name if day.year < 2027 else name[::-1]):
        assert filled("US", "Thanksgiving Day", 2027) == ["11-25"]
        assert filled("US", "Memorial Day", 2027) == ["05-31"]


def test_every_subdivision_is_accepted_in_any_case():
    for country, parts in COUNTRIES.items():
        for region in (f"{country}-{part}" for part in parts):
            assert region_code(region.lower()) == region_code(region.upper()) == region
    spellings = ["uk", "Germany", " de-bayern", "Guinea-Bissau", "deu"]
    assert list(map(region_code, spellings)) == ["GB", "DE", "DE-BY", "GW", "DE"]
    assert "08-08" in filled("DE-Augsburg", ANY, 2024)


@pytest.mark.parametrize("text", ["DE-Atlantis", "-", "__version__", "utils", "7"])
def test_an_unknown_region_is_refused(text):
    with pytest.raises(SettingsError, match="No holidays are known"):
        region_code(text)


def test_a_version_1_model_goes_by_exact_name():
    spec = tiny.model_for(tiny.weekly_panel(50), holidays="ES").spec
    stored = {key: value for key, value in spec.to_dict().items() if key != "holiday_book"}
    assert ModelSpec.from_dict(stored) == replace(spec, holiday_book=None)
    assert "12-25" not in filled("ES", ANY, 2022, by_name=True)
    assert filled("AE", "Eid al-Fitr", 2024, by_name=True) == filled("AE", "Eid al-Fitr", 2024)
    assert filled("AE", "Eid al-Fitr", 2031, by_name=True) == []


def remarks(names, book, region, start):
    series = replace(tiny.series("a", tiny.weekly(7)), start=pd.Timestamp(start))
    return " ".join(holiday_remarks(names, book, region, DAILY, series, 14))


def test_a_version_1_model_reports_a_name_that_is_gone():
    names = ("holiday:0:Yule", "holiday:0:Good Friday", "holiday:0:*")
    assert "has no 'Yule' for GB" in remarks(names, None, "GB", "2024-06-01")


def test_a_version_1_model_reports_an_estimated_day_near_its_forecast():
    model = ("holiday:0:Eid al-Fitr", "holiday:0:*"), None, "AE"
    assert "'Eid al-Fitr' is not applied on an estimated date" in remarks(*model, "2031-01-10")
    assert remarks(*model, "2024-03-28") == remarks(*model, "2031-07-01") == ""


def test_a_forecast_over_an_abolished_day_or_past_the_calendar_says_so():
    model = calendar_names(DAILY, 9, calendar=False, holidays="DK"), HolidayBook.of("DK"), "DK"
    assert "had 'Great Prayer Day' a year earlier" in remarks(*model, "2024-04-10")
    assert remarks(*model, "2023-04-20") == remarks(*model, "2024-10-01") == ""
    assert "no days for DK in 2200" in remarks(*model, "2200-01-01")


def test_a_saved_model_survives_a_rename_and_reports_a_removal(tmp_path, capsys):
    frame = table({"a": tiny.weekly(1085)})
    frame.loc[frame["ds"].dt.strftime("%m-%d") == "12-25", "y"] /= 4
    model = fitted(frame, holidays="FR", rate=0.01)
    model.save(tmp_path / "m")
    expected = model.predict()
    with release_that(lambda _, name: name.replace("Christmas Day", "Noël")):
        loaded = FederatedForecaster.load(tmp_path / "m")
        assert_frame_equal(loaded.predict(), expected)
        assert (loaded.fallbacks, capsys.readouterr().err) == ({}, "")
    with release_that(lambda _, name: None if name == "Christmas Day" else name):
        found = FederatedForecaster.load(tmp_path / "m").predict()
    assert not found["ESLSTM"].equals(expected["ESLSTM"])
    assert "has no 'Christmas Day' for FR" in capsys.readouterr().err
    assert "has no 'Christmas Day' for FR" in found.attrs["fallbacks"]["a"]


def test_a_run_resumes_under_a_release_that_renames_a_day(tmp_path):
    data, settings = tiny.weekly_panel(400, 400), tiny.settings(holidays="FR", rounds=4)
    with pytest.raises(KeyboardInterrupt):
        fit(data, settings, stop_at(2), tmp_path)
    with pytest.raises(StorageError, match="holidays was 'FR' and is 'GB'"):
        fit(data, settings.replace(holidays="GB"), checkpoint=tmp_path)
    unbroken, ran = forecast(fit(data, settings), []), []
    with release_that(lambda _, name: name.replace("Christmas Day", "Noël")):
        resumed = fit(data, settings, lambda done, *_: ran.append(done), tmp_path)
        assert_frame_equal(forecast(resumed, []), unbroken, check_exact=True)
    assert ran == [3, 4]


def test_sales_that_double_on_eid_are_forecast_on_its_estimated_date():
    calendar = holidays.country_holidays("AE", years=range(2026, 2032), language="en_US")
    names = ("Eid al-Fitr", "Eid al-Fitr (estimated)")
    eids = pd.to_datetime(sorted(day for day, name in calendar.items() if name in names))
    assert calendar[eids[-1]].endswith("(estimated)")
    days = pd.date_range("2026-01-01", eids[-1])
    y = np.random.default_rng(3).normal(60, 2, len(days)) * np.where(days.isin(eids), 2, 1)
    model = FederatedForecaster(h=7, holidays="AE", workers=1, verbose=False)
    found = model.fit(pd.DataFrame({"ds": days, "y": y})[:-7]).predict()["ESLSTM"]
    assert_allclose(found, [60] * 6 + [120], rtol=0.15)
    assert model.fallbacks == {}
