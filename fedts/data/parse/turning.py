"""Tables with the time across the header, turned into long ones."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fedts.data.compat import is_text
from fedts.data.io.table import Table, check_size
from fedts.data.options import ReadOptions
from fedts.data.panel import Floats
from fedts.data.parse.clocks import clock_of
from fedts.data.parse.labels import joined_ids, labels_of
from fedts.data.parse.numbers import parse_numbers
from fedts.data.parse.roles import Roles
from fedts.data.parse.time_columns import is_years
from fedts.data.parse.vocabulary import MONTHS, UNTIL, kind_of, plain
from fedts.data.wording import listed
from fedts.errors import DataError

VALUE, TIME_OF_DAY = "value", "time of day"
_PERIOD = re.compile(r"(?i)(h|hh|he|hr|hour|period|interval|stunde|hora|ora|uur)?[ _]?(\d{1,3})")
_PERIODS_A_DAY = (24, 48, 96, 144, 288)
_FEWEST_CLOCKS = 4
_OVERRULE = "--layout wide makes each column a series instead."


def series_in_rows(table: Table, options: ReadOptions, *, later: bool) -> Table | None:
    """Return a table with a row a series and a column a date as a long one, or else None."""
    if options.time_col or options.target_col:
        return None
    dates = [name for name in table.names if kind_of(name) == "date"]
    years = [name for name in table.names if re.fullmatch(r"(19|20)\d\d", name)]
    if len(years) > 2 and (np.abs(np.diff([int(year) for year in years])) == 1).all():
        dates = dates or years
    rest = table.frame.columns.difference(dates, sort=False).tolist()
    few = not dates if later else len(dates) < max(2, len(rest))  # an update may add just one
    if few or any(table.kind(name) == "date" for name in rest):
        return None
    if not rest or (dates == years and Roles(table, options).time([])):
        return None
    roles = Roles(table, options)
    ids = roles.take_all(options.id_col, "--id-col") if options.id_col else rest[:1]
    rows, values = _unrolled(table, dates, options)
    stamps = np.tile([f"{name}-01" if dates == years else name for name in dates], len(table.frame))
    frame = table.frame[[name for name in rest if name not in ids]].iloc[rows]
    frame["unique_id"] = joined_ids([labels_of(table, name, options) for name in ids])[rows]
    table.note(f"Each row is a series, named by {listed(ids)}; the header holds the dates.")
    frame = frame.assign(ds=stamps, y=values)
    return replace(table, frame=frame, _kinds={})


def days_in_rows(table: Table, options: ReadOptions) -> tuple[Table, ReadOptions] | None:
    """Return a table with a row a day and a column a time of day as a long one, or else None.

    The options that come with it name its time and its values.
    """
    asked = options.layout == "days"
    if not asked and (options.layout != "auto" or options.target_col):
        return None
    seconds = _clocks(table.names) or _periods(table.names, bare=asked)
    rest = [name for name in table.names if name not in seconds]
    days: dict[str, str] = {}
    if seconds and rest:
        roles = Roles(replace(table, frame=table.frame[rest]), options)
        days = roles.time(
            roles.take_all(options.time_col, "--time-col") if options.time_col else []
        )
        days = {} if not days or "clock" in days or roles.has_clock(days) else days
    if not days and asked:
        raise DataError(
            f"--layout days needs a column of dates and a column for each time of day, such as "
            f"00:30 or H1, but {table.source} has {listed(table.names)}."
        )
    if not days:
        if _periods(table.names, bare=True):
            table.note("If the numbered columns are the hours of a day, pass --layout days.")
        return None
    rows, values = _unrolled(table, list(seconds), options)
    frame = table.frame[[n for n in rest if n not in (VALUE, TIME_OF_DAY)]].iloc[rows]
    times = np.tile(np.array(list(seconds.values()), "m8[s]"), len(table.frame))
    frame = frame.assign(**{TIME_OF_DAY: times, VALUE: values})
    table.note(f"Each row is a day, and the header holds {len(seconds)} times of day; {_OVERRULE}")
    named = {"time_col": ",".join([*days.values(), TIME_OF_DAY]), "target_col": VALUE}
    return replace(table, frame=frame, _kinds={}), options.replace(layout="long", **named)


def years_in_rows(table: Table, options: ReadOptions) -> tuple[Table, ReadOptions] | None:
    """As `days_in_rows`, for a row a year and a column a month or a quarter."""
    months = [name for name in table.names[:40] if plain(name) in MONTHS]
    quarters = [name for name in table.names[:40] if re.fullmatch("q[1-4]", plain(name))]
    part, names = ("month", months) if len(months) == 12 else ("quarter", quarters)
    if options.layout != "auto" or options.target_col or len(names) not in (4, 12):
        return None
    rest = [name for name in table.names if name not in (*names, VALUE, part)]
    if not (years := [name for name in rest[:3] if is_years(table, name)]):
        return None
    rows, values = _unrolled(table, names, options)
    frame = table.frame[rest].iloc[rows].rename(columns={years[0]: "year"})
    frame = frame.assign(**{part: np.tile(names, len(table.frame)), VALUE: values})
    table.note(f"Each row is a year, and the header holds its {part}s; {_OVERRULE}")
    named = {"time_col": f"year,{part}", "target_col": VALUE}
    return replace(table, frame=frame, _kinds={}), options.replace(layout="long", **named)


def _clocks(names: list[str]) -> dict[str, int]:
    """Return the seconds since the day began of names such as 00:30, or 00:00-00:30."""
    found, last, wrap = {}, -1.0, 0
    for name in names:
        start = re.split(rf"{UNTIL}|(?<=\d)-(?=\d\d?:)", name)[0]
        if kind_of(start) == "clock" and not np.isnan(second := clock_of(start)[0]):
            wrap += 86400 * (second + 43200 < last)  # a day that ends with 0:00, or starts at 6:00
            found[name], last = round(second) + wrap, second
    return found if len(found) >= _FEWEST_CLOCKS else {}


def _periods(names: list[str], *, bare: bool) -> dict[str, int]:
    """Return the start of each of a whole day's numbered periods, such as H1 to H24."""
    matches = (_PERIOD.fullmatch(name) for name in names)
    numbers = {found[0]: int(found[2]) for found in matches if found and (bare or found[1])}
    first = min(numbers.values(), default=2)
    if first > 1 or len(numbers) not in _PERIODS_A_DAY:
        return {}
    if sorted(numbers.values()) != list(range(first, first + len(numbers))):
        return {}
    return {name: (number - first) * 86400 // len(numbers) for name, number in numbers.items()}


def _unrolled(
    table: Table, names: list[str], options: ReadOptions
) -> tuple[NDArray[np.intp], Floats]:
    """Return the place of each cell's row, and the cells as numbers, a row after another.

    They are parsed as one column, so that a decimal mark or a unit holds for all.
    """
    check_size(len(table.frame) * len(names), 1, table.source)
    rows = np.repeat(np.arange(len(table.frame)), len(names))
    if all(is_text(table.frame[name]) for name in names):
        cells = pd.concat([table.frame[name] for name in names]).to_frame(VALUE)
        try:
            values = parse_numbers(replace(table, frame=cells, _kinds={}), VALUE, options)
            return rows, values.reshape(len(names), -1).T.ravel()
        except DataError:
            pass  # column by column, the message can name the cell
    return rows, np.stack([parse_numbers(table, name, options) for name in names], axis=1).ravel()
