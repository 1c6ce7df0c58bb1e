"""The holidays that a model has columns for, known by their dates so that a rename loses none."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, Self

from fedts.data.holidays.days import recurring, steady_days
from fedts.data.holidays.source import listed_days, region_code

ANY = "*"
"""The label of the columns that every holiday fills."""


@dataclass(frozen=True)
class Holiday:
    """A holiday as it was at `fit`: its name, the regions that keep it and its reference dates.

    `label` names its columns. It is `name`, unless another region has another day of that name.
    """

    label: str
    name: str
    regions: tuple[str, ...]
    dates: frozenset[date]


@dataclass(frozen=True)
class HolidayBook:
    """The recurring holidays of some regions. A day that several keep is one holiday."""

    holidays: tuple[Holiday, ...]

    @classmethod
    def of(cls, default: str | None, regions: Iterable[str] = ()) -> Self | None:
        """Return the book for a run's `holidays` setting and its series' regions, if it has any."""
        codes = sorted({region_code(region) for region in (default, *regions) if region})
        found: dict[str, Holiday] = {}
        for region in codes:
            earlier = list(found.values())
            for name, dates in recurring(region).items():
                if same := _identify(name, dates, earlier):
                    regions = tuple(dict.fromkeys((*same.regions, region)))
                    found[same.label] = replace(same, regions=regions)
                else:
                    label = f"{name} ({region})" if name in found else name
                    found[label] = Holiday(label, name, (region,), dates)
        return cls(tuple(found[label] for label in sorted(found))) if codes else None

    def kept_in(self, region: str) -> list[Holiday]:
        """Return the holidays that a region had at `fit`; none if it was no part of that."""
        code = region_code(region)
        return [holiday for holiday in self.holidays if code in holiday.regions]

    def to_list(self) -> list[dict[str, Any]]:
        """Return the book as JSON can hold it."""
        return [
            vars(one) | {"regions": list(one.regions), "dates": sorted(map(str, one.dates))}
            for one in self.holidays
        ]

    @classmethod
    def from_list(cls, values: list[dict[str, Any]] | None) -> Self | None:
        """Invert `to_list`. None stands for a model with no book."""
        if values is None:
            return None
        holidays = []
        for one in values:
            dates = frozenset(map(date.fromisoformat, one["dates"]))
            holidays.append(Holiday(one["label"], one["name"], tuple(one["regions"]), dates))
        return cls(tuple(holidays))


@functools.lru_cache(maxsize=1024)
def labels_by_name(book: HolidayBook, region: str) -> dict[str, str]:
    """Map today's name of each recurring holiday of a region to its label, if the book has it."""
    own, today, labels = book.kept_in(region), recurring(region), dict[str, str]()
    namesakes = {holiday.name: holiday for holiday in own}
    for name in sorted(today, key=lambda name: name not in namesakes):
        # Of two holidays on the same dates, a renamed day is the one that is still free.
        free_first = sorted(own or book.holidays, key=lambda one: one.label in labels.values())
        if same := _identify(name, today[name], free_first) or namesakes.get(name):
            labels[name] = same.label
    return labels


def labelled_days(
    book: HolidayBook | None, labels: frozenset[str], region: str, year: int
) -> list[tuple[date, str]]:
    """Return a year's holidays as (date, label); one with no columns of its own has `ANY`.

    A version 1 model has no book, and keeps its forecasts: its `labels` match by exact name.
    """
    if book is not None:
        by_name = labels_by_name(book, region)
        return [(day, by_name.get(name, ANY)) for day, name in steady_days(region, year)]
    return [(day, name if name in labels else ANY) for day, name in listed_days(region, year)]


def _identify(name: str, dates: frozenset[date], holidays: Sequence[Holiday]) -> Holiday | None:
    """Return the holiday that has this name and any of these dates, or else most of the dates."""
    alike = [
        holiday
        for holiday in holidays
        if len(holiday.dates & dates) > (0 if holiday.name == name else len(dates) / 2)
    ]

    def likeness(holiday: Holiday) -> tuple[bool, float]:
        return holiday.name == name, len(holiday.dates & dates) / len(holiday.dates | dates)

    return max(alike, key=likeness, default=None)
