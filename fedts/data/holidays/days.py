"""A region's holidays, each under one name in every year.

The `holidays` package marks coming dates "(estimated)", leaves out some days that fall on a
weekend, and follows a government that renames a day. None of that makes it another holiday.
"""

import functools
import re
from collections.abc import Iterable
from datetime import date, timedelta

from fedts.data.holidays.source import Days, listed_days

REFERENCE_YEARS = range(2021, 2026)
"""A holiday is known by its dates in these years. Saved models depend on them."""

_ESTIMATED = re.compile(r" \(estimated\)|, estimated(?=\))|(?<=\()estimated, ")
_MOVED = re.compile(r" \((observed|in lieu|substitute day)\)$")
_DAY_IN_LIEU = re.compile(f"{_MOVED.pattern}|^(Day off|Monday following|Alternative holiday for) ")
_SATURDAY = 5


def unestimated(name: str) -> str:
    """Return a holiday's name as it will be once its date is confirmed."""
    return _ESTIMATED.sub("", name)


@functools.cache
def recurring(region: str) -> dict[str, frozenset[date]]:
    """Return the holidays that deserve effects of their own, with their reference dates.

    Those are the ones in at least two reference years; a day in lieu must be in all. A day that
    was renamed in those years goes by its latest name.
    """
    dates: dict[str, set[date]] = {}
    for year in reversed(REFERENCE_YEARS):
        for day, name in _restored(region, year):
            dates.setdefault(name, set()).add(day)
    merged: dict[str, frozenset[date]] = {}
    for name, own in dates.items():
        if _DAY_IN_LIEU.search(name) and len(_years(own)) < len(REFERENCE_YEARS):
            continue
        later = (k for k, v in merged.items() if not _years(v) & _years(own) and _rules(v | own))
        heir = next(later, name)
        merged[heir] = merged.get(heir, frozenset()) | own
    return {name: merged[name] for name in sorted(merged) if len(_years(merged[name])) > 1}


@functools.cache
def steady_days(region: str, year: int) -> Days:
    """Return a year's holidays, those that are `recurring` under their names there.

    A day with an unknown name is a recurring holiday if the year lacks that, and would have it on
    this date.
    """
    days, known = _restored(region, year), recurring(region)
    names = {name for _, name in days}
    lacking = {name: _rules(dates) for name, dates in known.items() if name not in names}

    def steady(day: date, name: str) -> str:
        if name in known:
            return name
        return next((other for other, rules in lacking.items() if rules & _rules([day])), name)

    return tuple((day, steady(day, name)) for day, name in days)


def _restored(region: str, year: int) -> Days:
    """Return a year's days, with those that a weekend hid or moved under their usual names."""
    days = _confirmed(region, year)
    names = {name for _, name in days}
    before, after = (
        {(day.month, day.day, name) for day, name in _confirmed(region, other)}
        for other in (year - 1, year + 1)
    )
    hidden = {(date(year, m, d), name) for m, d, name in before & after if name not in names}
    days |= {(day, name) for day, name in hidden if day.weekday() >= _SATURDAY}
    names = {name for _, name in days}
    usual = {name: base for name in names if (base := _MOVED.sub("", name)) not in names}
    return tuple(sorted((day, usual.get(name, name)) for day, name in days))


def _confirmed(region: str, year: int) -> set[tuple[date, str]]:
    return {(day, unestimated(name)) for day, name in listed_days(region, year)}


def _years(dates: Iterable[date]) -> set[int]:
    return {day.year for day in dates}


def _rules(dates: Iterable[date]) -> set[tuple[str | int, ...]]:
    """Return the rules that give all the dates: a day of a month, or its nth or last weekday."""

    def of(day: date) -> set[tuple[str | int, ...]]:
        rules: set[tuple[str | int, ...]] = {
            ("date", day.month, day.day),
            ("nth", day.month, day.weekday(), (day.day - 1) // 7),
        }
        if (day + timedelta(7)).month != day.month:
            rules.add(("last", day.month, day.weekday()))
        return rules

    return set.intersection(*map(of, dates))
