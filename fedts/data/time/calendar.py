"""Calendar and holiday columns, made from time stamps alone.

Columns go by name ("day:31", "year:sin:2", "holiday:-1:Good Friday"), and a model stores the
names, so that a newer release of the `holidays` package cannot shift a weight to another column.
"""

import functools
import warnings
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from fedts.data.time.timeline import Stamp, Timeline
from fedts.errors import SettingsError

DAY = 86_400
HARMONICS = 12
DAYS_BEFORE, DAYS_AFTER = 7, 4
_YEAR_END = [f"12-{day}" for day in range(18, 32)] + [f"01-0{day}" for day in range(1, 7)]
# A holiday gets columns of its own when it recurs in these years; "*" is any holiday.
_SAMPLE_YEARS = range(2021, 2026)


def calendar_names(
    timeline: Timeline, length: int, *, calendar: bool, holidays: str | None
) -> tuple[str, ...]:
    """Return the columns that series of about `length` steps repeat often enough to learn."""
    step = timeline.seconds
    if step is None:
        if holidays:
            raise SettingsError(
                "Holidays need dates, but the time column holds integer steps. "
                "Leave out --holidays, or name a date column with --time-col."
            )
        return ()
    days, daily = length * step / DAY, step < 2 * DAY
    names = []
    if calendar and daily and days >= 180:
        names += [f"day:{day}" for day in range(1, 32)]
    if calendar and daily and days >= 365:
        names += [f"date:{date}" for date in _YEAR_END]
    if calendar and step <= 15 * DAY and days >= 540:
        names += [f"year:{wave}:{k + 1}" for k in range(HARMONICS) for wave in ("sin", "cos")]
    if holidays and step > 32 * DAY:
        raise SettingsError(
            f"Holidays need steps of a month or less, but the data is {timeline.describe()}. "
            "Leave out --holidays."
        )
    if holidays:
        years = Counter(n for y in _SAMPLE_YEARS for n in {n for _, n in _holidays(holidays, y)})
        recurring = sorted(name for name, count in years.items() if count == len(_SAMPLE_YEARS))
        near = range(-DAYS_BEFORE, DAYS_AFTER + 1) if daily else range(-1, 2)
        names += [f"holiday:{offset}:{name}" for name in recurring for offset in near]
        names += [f"holiday:{offset}:*" for offset in range(-1, 2)]
    return tuple(names)


@functools.lru_cache(maxsize=256)
def calendar_matrix(
    names: tuple[str, ...], holidays: str | None, timeline: Timeline, start: Stamp, count: int
) -> sparse.csr_array:
    """Return shape (count, names), in local time. Holiday offsets are days, or longer steps."""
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
    if holidays:
        for row, name in _holiday_cells(holidays, dates, (timeline.seconds or DAY) / DAY):
            if name in columns:
                table[row, columns[name]] = 1
    return sparse.csr_array(table)[rows]


def _holiday_cells(
    region: str, dates: NDArray[np.datetime64], step_days: float
) -> Iterator[tuple[int, str]]:
    """Yield (row, column name) for each date near a holiday."""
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
        for number, name in _holidays(region, year):
            period = int(np.searchsorted(edges, number, side="right")) - 3
            for offset in range(-DAYS_BEFORE, DAYS_AFTER + 1) if daily else range(-1, 2):
                row = row_of.get(number + offset, -1) if daily else period + offset
                if 0 <= row < len(dates):
                    yield row, f"holiday:{offset}:{name}"
                    yield row, f"holiday:{offset}:*"


@functools.cache
def _holidays(region: str, year: int) -> tuple[tuple[int, str], ...]:
    """Return (days since 1970, name). A whole country also gets what most of its regions keep."""
    import holidays

    country, _, part = region.upper().partition("-")

    def kept_in(subdivision: str | None) -> set[tuple[int, str]]:
        with warnings.catch_warnings(action="ignore"):
            found = holidays.country_holidays(country, subdivision, year, language="en_US")
        epoch = np.datetime64("1970-01-01")
        return {
            (int((np.datetime64(date) - epoch).astype(int)), name)
            for date in found
            for name in found.get_list(date)
        }

    try:
        kept = kept_in(part or None)
        parts = () if part else holidays.country_holidays(country).subdivisions
    except NotImplementedError as error:
        raise SettingsError(
            f"No holidays are known for {region!r}. Give an ISO country code such as GB, "
            "or a country and region such as US-CA."
        ) from error
    votes = Counter(day for subdivision in parts for day in kept_in(subdivision))
    return tuple(sorted(kept | {day for day, count in votes.items() if 2 * count > len(parts)}))
