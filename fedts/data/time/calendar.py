"""Calendar and holiday columns, made from time stamps alone.

Columns go by name ("day:31", "year:sin:2", "holiday:-1:Good Friday"), and a model stores the
names, so that a newer release of the `holidays` package cannot shift a weight to another column.
The last part of a holiday's column is its label in the model's `HolidayBook`.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from datetime import date

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from fedts.data.holidays.book import ANY, HolidayBook, labelled_days
from fedts.data.time.timeline import Stamp, Timeline
from fedts.errors import SettingsError

DAY = 86_400
HARMONICS = 12
DAYS_BEFORE, DAYS_AFTER = 7, 4
_YEAR_END = [f"12-{day}" for day in range(18, 32)] + [f"01-0{day}" for day in range(1, 7)]
OWN_DAY = 6
"""The value in the column of a holiday's own day; the days around it have 1.

Training moves all weights about equally far, and this effect can be many times a series' noise.
"""
_EPOCH = date(1970, 1, 1)


def calendar_names(
    timeline: Timeline,
    length: int,
    *,
    calendar: bool,
    holidays: str | None,
    regions: Sequence[str] = (),
) -> tuple[str, ...]:
    """Return the columns that series of about `length` steps repeat often enough to learn.

    `holidays` is the setting of that name, and `regions` are those that series have of their own.
    """
    step, flag = timeline.seconds, "--holidays-col" if regions else "--holidays"
    book = HolidayBook.of(holidays, regions)
    if step is None:
        if book:
            raise SettingsError(
                "Holidays need dates, but the time column holds integer steps. "
                f"Leave out {flag}, or name a date column with --time-col."
            )
        return ()
    days, daily = length * step / DAY, step < 2 * DAY
    names = []
    if calendar and daily and days >= 180:
        names += [f"day:{day}" for day in range(1, 32)]
    if calendar and daily and days >= 365:
        names += [f"date:{day}" for day in _YEAR_END]
    if calendar and step <= 15 * DAY and days >= 540:
        names += [f"year:{wave}:{k + 1}" for k in range(HARMONICS) for wave in ("sin", "cos")]
    if book and step > 32 * DAY:
        raise SettingsError(
            f"Holidays need steps of a month or less, but the data is {timeline.describe()}. "
            f"Leave out {flag}."
        )
    if book:
        near = range(-DAYS_BEFORE, DAYS_AFTER + 1) if daily else range(-1, 2)
        names += [f"holiday:{offset}:{one.label}" for one in book.holidays for offset in near]
        names += [f"holiday:{offset}:{ANY}" for offset in range(-1, 2)]
    return tuple(names)


@functools.lru_cache(maxsize=16)
def holiday_labels(names: tuple[str, ...]) -> frozenset[str]:
    """Return the labels of the holidays that have columns among `names`."""
    return frozenset(name.split(":", 2)[2] for name in names if name.startswith("holiday:"))


@functools.lru_cache(maxsize=256)
def calendar_matrix(
    names: tuple[str, ...],
    region: str | None,
    timeline: Timeline,
    start: Stamp,
    count: int,
    book: HolidayBook | None = None,
) -> sparse.csr_array:
    """Return shape (count, names), in local time. Holiday offsets are days, or longer steps.

    The holidays are those of `region`. A version 1 model has no `book`: its holidays are matched
    by name, and all have the value 1.
    """
    if not names:
        return sparse.csr_array((count, 0), dtype=np.float32)
    local = pd.DatetimeIndex(timeline.stamps(start, count)).tz_localize(None)
    dates, rows = np.unique(local.to_numpy().astype("datetime64[D]"), return_inverse=True)
    columns = {name: index for index, name in enumerate(names)}
    table = np.zeros((len(dates), len(names)), np.float32)
    days = pd.DatetimeIndex(dates)
    day, month = days.day.to_numpy(), days.month.to_numpy()
    turn = days.day_of_year.to_numpy() / 365.25
    for name, column in columns.items():
        kind, _, rest = name.partition(":")
        if kind == "day":
            table[:, column] = day == int(rest)
        elif kind == "date":
            table[:, column] = (month == int(rest[:2])) & (day == int(rest[3:]))
        elif kind == "year":
            wave = np.sin if rest.startswith("sin") else np.cos
            table[:, column] = wave(2 * np.pi * int(rest[4:]) * turn)
    if region and (labels := holiday_labels(names)):
        days_in = functools.partial(labelled_days, book, labels, region)
        step_days = (timeline.seconds or DAY) / DAY
        own_days = {f"holiday:0:{label}" for label in labels - {ANY} if book and step_days < 2}
        for row, name in _holiday_cells(days_in, dates, step_days):
            if name in columns:
                table[row, columns[name]] = OWN_DAY if name in own_days else 1
    return sparse.csr_array(table)[rows]


def _holiday_cells(
    days_in: Callable[[int], list[tuple[date, str]]],
    dates: NDArray[np.datetime64],
    step_days: float,
) -> Iterator[tuple[int, str]]:
    """Yield (row, column name) for each date near a holiday that `days_in` gives for a year."""
    years = dates[[0, -1]].astype("datetime64[Y]").astype(int) + 1970
    daily = step_days < 2
    row_of = {int(number): row for row, number in enumerate(dates.astype(np.int64))}
    # Steps that are yet to come or already gone still place a holiday next to the first or last.
    unit, step = ("datetime64[M]", 1.0) if step_days > 27 else ("datetime64[D]", step_days)
    numbers = dates.astype(unit).astype(np.int64)
    beyond = np.round(np.array([1, 2]) * step).astype(np.int64)
    edges = np.concatenate([numbers[0] - beyond[::-1], numbers, numbers[-1] + beyond])
    edges = edges.astype(unit).astype("datetime64[D]").astype(np.int64)
    for year in range(years[0] - 1, years[1] + 2):
        for day, label in days_in(year):
            number = (day - _EPOCH).days
            period = int(np.searchsorted(edges, number, side="right")) - 3
            for offset in range(-DAYS_BEFORE, DAYS_AFTER + 1) if daily else range(-1, 2):
                row = row_of.get(number + offset, -1) if daily else period + offset
                if 0 <= row < len(dates):
                    yield row, f"holiday:{offset}:{label}"
                    yield row, f"holiday:{offset}:{ANY}"
