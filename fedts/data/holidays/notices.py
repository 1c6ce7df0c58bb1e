"""Say when a learned holiday effect cannot be applied, or two machines' calendars differ."""

import functools
import json
import zlib
from collections.abc import Iterable, Sequence
from datetime import date, timedelta

import pandas as pd

from fedts.data.holidays.book import ANY, HolidayBook, labelled_days, labels_by_name
from fedts.data.holidays.days import REFERENCE_YEARS, recurring, unestimated
from fedts.data.holidays.source import listed_days, region_code, release
from fedts.data.panel import Series
from fedts.data.time.calendar import holiday_labels
from fedts.data.time.timeline import Stamp, Timeline
from fedts.data.wording import listed, some

_YEAR, _HALF_YEAR = timedelta(365), timedelta(183)
_DRIFT = timedelta(35)  # Easter moves this far from one year to the next
_COMPARED_YEARS = range(1990, 2051)


def holiday_remarks(
    names: tuple[str, ...],
    book: HolidayBook | None,
    default: str | None,
    timeline: Timeline,
    series: Series,
    h: int,
) -> list[str]:
    """Return clauses on the holiday effects that a series' next h steps go without.

    `names` are the model's calendar columns, and `default` is its `holidays` setting.
    """
    region, labels = series.region or default, holiday_labels(names)
    if not labels:
        return ["the model learned no holidays, so its region is not used"] if region else []
    if not region:
        return ["it has no country, so it gets no holiday effects"]
    first, last = (_day(timeline.shift(series.start, len(series) + step)) for step in (0, h))
    return list(_remarks(book, labels, region, first, last))


def lost_holidays(
    names: tuple[str, ...], book: HolidayBook | None, default: str | None, series: Iterable[Series]
) -> list[str]:
    """Return a note for each region with a learned holiday that the installed release lacks."""
    if not (labels := holiday_labels(names)):
        return []
    clauses = (_lost(book, labels, region) for region in _regions(default, series))
    return [f"The installed {clause}." for clause in clauses if clause]


@functools.lru_cache(maxsize=1024)
def _remarks(
    book: HolidayBook | None, labels: frozenset[str], region: str, first: date, last: date
) -> tuple[str, ...]:
    clauses = [lost] if (lost := _lost(book, labels, region)) else []
    if not recurring(region):
        return tuple(clauses)
    if book is not None and not book.kept_in(region):
        clauses.append(
            f"the model was not fitted on {region}, so it has effects only for the holidays that "
            "other regions share, and one for any holiday"
        )
    if not listed_days(region, last.year):
        return (
            *clauses,
            f"{release()} has no days for {region} in {last.year}, so none has an effect",
        )
    years = range((first - _YEAR - _DRIFT).year, (last + _HALF_YEAR + _DRIFT).year + 1)
    days = [day for year in years for day in labelled_days(book, labels, region, year)]
    ended = {
        label
        for day, label in days
        if label != ANY
        and first - _DRIFT <= day + _YEAR <= last + _DRIFT
        and not any(same == label and abs(day + _YEAR - due) < _HALF_YEAR for due, same in days)
    }
    if book is None and (missed := _estimated(labels, region, first, last)):
        ended -= missed
        clauses.append(
            f"an earlier fedts fitted the model, so the effect of {listed(sorted(missed))} is not "
            "applied on an estimated date: fit again"
        )
    if ended:
        clauses.append(
            f"the calendar of {region} had {listed(sorted(ended))} a year earlier but not now, "
            "so that effect is not applied"
        )
    return tuple(clauses)


def _estimated(labels: frozenset[str], region: str, first: date, last: date) -> set[str]:
    """Return the labels that a match by name misses around these days, as "(estimated)"."""
    since, until = first - _DRIFT, last + _DRIFT
    days = (day for year in range(since.year, until.year + 1) for day in listed_days(region, year))
    unknown = {
        unestimated(name) for day, name in days if since <= day <= until and name not in labels
    }
    return {label for label in labels if unestimated(label) in unknown}


def _lost(book: HolidayBook | None, labels: frozenset[str], region: str) -> str | None:
    """Return a clause on the holidays with columns that nothing fills any more."""
    if book is None:
        days = (day for y in REFERENCE_YEARS for day in labelled_days(None, labels, region, y))
        lost = set(labels) - {ANY} - {label for _, label in days}
    else:
        lost = {one.label for one in book.kept_in(region)}
        lost -= set(labels_by_name(book, region).values())
    if not lost:
        return None
    return (
        f"{release()} has no {listed(sorted(lost))} for {region}, so that learned effect is not "
        "applied: fit again, or install the release that the model was fitted with"
    )


def fingerprints(book: HolidayBook) -> str:
    """Return JSON with a checksum of how this machine fills the columns, by region and year."""
    regions = sorted({region for holiday in book.holidays for region in holiday.regions})
    sums = {r: [_checksum(book, r, year) for year in _COMPARED_YEARS] for r in regions}
    return json.dumps({"release": release(), "sums": sums}, separators=(",", ":"))


def differences(
    theirs: str,
    book: HolidayBook,
    default: str | None,
    timeline: Timeline,
    series: Sequence[Series],
    h: int,
) -> list[str]:
    """Return notes on where a site's holidays differ from the coordinator's `fingerprints`.

    Only the site's own regions count, in the years of its series and their next h steps.
    """
    told, notes = json.loads(theirs), []
    first = min(_day(one.start) for one in series).year
    last = max(_day(timeline.shift(one.start, len(one) + h)) for one in series).year
    for region in _regions(default, series):
        sums = zip(_COMPARED_YEARS, told["sums"].get(region, ()), strict=False)
        years = [str(y) for y, s in sums if first <= y <= last and s != _checksum(book, region, y)]
        if years:
            notes.append(
                f"The holidays of {region} in {some(years, len(years))} differ between this "
                f"site's {release()} and the coordinator's {told['release']}, so their effects "
                "may fall on other days here. Install one release everywhere."
            )
    return notes


def _checksum(book: HolidayBook, region: str, year: int) -> int:
    days = {f"{day} {label}" for day, label in labelled_days(book, frozenset(), region, year)}
    return zlib.crc32("\n".join(sorted(days)).encode())


def _regions(default: str | None, series: Iterable[Series]) -> list[str]:
    return sorted({region_code(region) for one in series if (region := one.region or default)})


def _day(stamp: Stamp) -> date:
    return pd.Timestamp(stamp).date()
