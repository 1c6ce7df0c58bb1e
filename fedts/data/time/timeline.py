"""The regular grid of time on which a panel's series lie."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from fedts.data.compat import user_stamps
from fedts.data.frames import long_frame
from fedts.data.time import clock
from fedts.data.time.grid import (
    DAY,
    HOUR,
    MINUTE,
    SECOND,
    WEEK,
    YEAR,
    Even,
    Grid,
    Ints,
    Months,
    Weekdays,
    build,
    name,
    split,
)
from fedts.data.wording import joined
from fedts.errors import DataError

Stamp = pd.Timestamp | int

_DAY_NAMES = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_UNIT_NAMES = {
    "h": "hour",
    "min": "minute",
    "s": "second",
    "ms": "millisecond",
    "us": "microsecond",
}


@dataclass(frozen=True)
class Timeline:
    """A pandas frequency and a time zone, or the step between integer stamps.

    Steps under a day are taken in absolute time; opening hours, days and longer steps follow the
    local calendar. Each series keeps the time of day (or the weekday, or the minute) of its start.

    The other fields say what a pandas frequency cannot. `day` is the day of the month for the
    frequencies M, Q and Y. `weekdays` (Monday is 0) are the open days of C and of opening hours.
    `hours` are the first and last stamp of an open day, as HH:MM:SS. `phase` is how far most
    series lie after the frequency's own points, in microseconds or integer steps.
    """

    freq: str | int
    tz: str | None = None
    day: int | None = None
    weekdays: tuple[int, ...] = ()
    hours: tuple[str, ...] = ()
    phase: int = field(default=0, compare=False)

    @property
    def grid(self) -> Grid:
        """The arithmetic behind the stamps."""
        return build(self.freq, self.day, self.weekdays, self.hours)

    @property
    def dated(self) -> bool:
        """Whether stamps are dates rather than integer steps."""
        return isinstance(self.freq, str)

    @property
    def seconds(self) -> float | None:
        """The mean length of a step, closed hours and days included; None for integer steps."""
        return self.grid.mean / SECOND if self.dated else None

    @property
    def seasons(self) -> tuple[int, ...]:
        """The natural cycles in steps, shortest first: (24, 168) for hours, () for years."""
        grid, step = self.grid, self.grid.mean
        cycles: Sequence[float]
        if not self.dated:
            cycles = ()
        elif isinstance(grid, Weekdays):
            cycles = (grid.slots, grid.slots * len(grid.days) / grid.stride)
        elif isinstance(grid, Months):
            cycles = (YEAR / step,)
        elif step >= WEEK:
            cycles = (round(YEAR / step),)
        else:
            spans = (SECOND, MINUTE, HOUR, DAY, WEEK)
            first = sum(step >= least for least in (SECOND, 10 * SECOND, 5 * MINUTE))
            cycles = [span / step for span in spans[first : first + 2]]
        return tuple(sorted({int(cycle) for cycle in cycles if cycle >= 2 and cycle % 1 == 0}))

    def describe(self) -> str:
        """Return words that follow "The data is": "daily", "every 15 minutes in Europe/London"."""
        if not self.dated:
            return f"in integer steps of {self.freq}"
        return _words(self.grid) + (f" in {self.tz}" if self.tz else "")

    def stamps(self, start: Stamp, count: int) -> pd.Index:
        """Return `count` stamps, the first of them `start`."""
        return self.spans([start], 0, np.array([count]))

    def shift(self, start: Stamp, steps: int) -> Stamp:
        """Return the stamp `steps` after `start`, in constant time. `steps` may be negative."""
        if isinstance(self.freq, int):
            return int(start + int(steps) * self.freq)  # type: ignore[operator]
        if not steps:
            return start
        stamp: Stamp = self.spans([start], steps, np.array([1]))[0]
        return stamp

    def frame(
        self, ids: Sequence[str | int], starts: Sequence[Stamp], counts: Sequence[int]
    ) -> pd.DataFrame:
        """Return the columns unique_id and ds: `counts[i]` rows from `starts[i]` for each id."""
        sizes = np.asarray(counts, dtype=np.int64)
        return long_frame(ids, sizes, self.spans(starts, 0, sizes))

    def spans(self, starts: Sequence[Stamp], skips: Ints | int, counts: Ints) -> pd.Index:
        """Return, for each start in turn, `counts[i]` stamps from `skips[i]` steps after it."""
        grid = self.grid
        number, phase = self._anchors(starts)
        points = (number + (skips + counts - counts.cumsum()) * grid.stride).repeat(counts)
        points += np.arange(0, len(points) * grid.stride, grid.stride)
        return self.from_clock(grid.point(points) + phase.repeat(counts))

    def positions(self, start: Stamp, stamps: pd.Index, *, snap: bool = False) -> Ints:
        """Return the steps from `start` to each stamp, negative before it.

        A stamp off the grid is a DataError; with `snap`, only if it is off by more than a tenth
        of a step or of a day.
        """
        grid, stamps = self.grid, pd.Index(stamps)
        number, phase = self._anchors([start])
        times = self.to_clock(self.ticks(stamps)) - phase
        found = grid.nearest(times, number)
        off = np.abs(times - grid.point(found)) > (min(grid.tolerance, DAY // 10) if snap else 0)
        steps = (found - number) // grid.stride
        if off.any():
            at = int(off.argmax())
            raise DataError(
                f"The time stamp {self.show(stamps[at])} is off the series' grid, which is "
                f"{self.describe()}. The nearest stamp on it is "
                f"{self.show(self.shift(start, int(steps[at])))}."
            )
        return steps

    def show(self, stamp: Stamp) -> str:
        """Return a stamp for a message."""
        return str(stamp).removesuffix(" 00:00:00") if self.grid.local else str(stamp)

    def ticks(self, stamps: pd.Index, source: str = "the data") -> Ints:
        """Return stamps as microseconds in UTC, or as integers; they must be this grid's kind."""
        if not len(stamps):
            return np.empty(0, dtype=np.int64)
        if stamps.hasnans:
            raise DataError(f"A time stamp is missing in {source}. Fill it in or delete the row.")
        if not self.dated and pd.api.types.is_integer_dtype(stamps.dtype):
            return stamps.to_numpy(np.int64)
        if not (self.dated and isinstance(stamps, pd.DatetimeIndex)):
            raise DataError(
                f"The model's data is {self.describe()}, but {source} has time stamps such as "
                f"{stamps[0]}. Give it {'dates' if self.dated else 'whole numbers'}, as in fitting."
            )
        if self.tz and stamps.tz is None:
            raise DataError(
                f"The model's time stamps are in {self.tz}, but those in {source} have no time "
                f"zone. Name theirs, as in --tz {self.tz}."
            )
        if stamps.tz is not None and not self.tz:
            raise DataError(
                f"The model's time stamps have no time zone, but those in {source} are in "
                f"{stamps.tz}. Remove the zone from them, or fit again on data that has it."
            )
        return clock.to_ticks(stamps)

    def to_clock(self, ticks: Ints) -> Ints:
        """Return `ticks` on the clock that the grid counts by.

        Where a clock change skipped a point, the stamp that stands in for it counts as the point.
        """
        grid = self.grid
        if not (self.tz and grid.local):
            return ticks
        wall = clock.to_wall(ticks, self.tz)
        late = (wall - grid.point(grid.floor(wall)) - self.phase) % DAY
        rows = np.flatnonzero((late > 0) & (late <= 2 * HOUR))
        if len(rows):
            rows = rows[clock.from_wall(wall[rows] - late[rows], self.tz) == ticks[rows]]
            wall = wall.copy()
            wall[rows] -= late[rows]
        return wall

    def from_clock(self, times: Ints) -> pd.Index:
        """Return the stamps for times on the clock that the grid counts by."""
        if not self.dated:
            return pd.Index(times, copy=False)
        ticks = clock.from_wall(times, self.tz) if self.grid.local else times
        return user_stamps(clock.to_stamps(ticks, self.tz))

    def _anchors(self, starts: Sequence[Stamp]) -> tuple[Ints, Ints]:
        """Return the number of each start's point, and how far the start lies after it."""
        if self.dated:
            values = np.array([pd.Timestamp(start).asm8 for start in starts], dtype="M8[us]")
            times = self.to_clock(values.view(np.int64))
        else:
            times = np.array(starts, dtype=np.int64)
        number = self.grid.floor(times)
        return number, times - self.grid.point(number)

    def encode(self, stamp: Stamp) -> str | int:
        """Return a stamp as JSON can hold it."""
        return stamp.isoformat() if isinstance(stamp, pd.Timestamp) else int(stamp)

    def decode(self, value: str | int) -> Stamp:
        """Invert `encode`."""
        if isinstance(value, int):
            return value
        stamp = pd.Timestamp(value).as_unit("us")
        return stamp.tz_convert(clock.zone(self.tz)) if self.tz else stamp

    def to_dict(self) -> dict[str, Any]:
        """Return the timeline as JSON can hold it; unused fields after `tz` are left out."""
        used = {k: list(v) if isinstance(v, tuple) else v for k, v in vars(self).items() if v}
        return {"freq": self.freq, "tz": self.tz, **used}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Self:
        """Invert `to_dict`. Values that make no timeline raise ValueError or TypeError."""
        lists: dict[str, Any] = {
            name: tuple(values.get(name, ())) for name in ("weekdays", "hours")
        }
        return cls(**(values | lists))

    def __post_init__(self) -> None:
        if isinstance(self.freq, numbers.Integral):
            object.__setattr__(self, "freq", int(self.freq))
        if not (
            isinstance(self.freq, str | int)
            and isinstance(self.phase, int)
            and self.day in (None, *range(1, 32))
            and self.weekdays == tuple(day for day in range(7) if day in self.weekdays)
            and 0 <= self.phase < max(self.grid.leeway, 1)
        ):
            raise DataError(f"{self} is not a valid timeline.")
        if self.tz:
            clock.zone(self.tz)


def _words(grid: Grid) -> str:
    if isinstance(grid, Weekdays):
        days = "business days" if grid.days == (0, 1, 2, 3, 4) else _day_names(grid.days)
        if grid.step == DAY:
            return f"daily on {days}" if grid.stride == 1 else f"on one in {grid.stride} {days}"
        last = grid.opens + (grid.slots - 1) * grid.step
        first, final = (time_of_day(t).removesuffix(":00") for t in (grid.opens, last))
        hours = f" from {first} to {final}" if grid.slots * grid.step < DAY else ""
        return _every(grid.step) + hours + (f" on {days}" if len(grid.days) < 7 else "")
    if isinstance(grid, Months):
        named = {1: "monthly", 3: "quarterly", 12: "yearly"}
        every = named.get(grid.stride, f"every {grid.stride} months")
        if len(grid.dates) == 2:
            every = "twice a month" if grid.stride == 1 else f"every {grid.stride} half months"
        kind = "business day" if grid.weekmask else "day"
        ends = {1: f"the first {kind}", 31: f"the last {kind}"}
        on = " and ".join(ends.get(date, f"day {date}") for date in grid.dates)
        if grid.weekmask.isalpha():
            weekday = next(day for day in _DAY_NAMES if day.startswith(grid.weekmask))
            on = f"the {('first', 'second', 'third', 'fourth')[grid.dates[0] // 7]} {weekday}"
        return f"{every} on {on} of the month"
    if isinstance(grid, Even) and grid.closing:
        every = "weekly" if grid.mean == WEEK else f"every {grid.mean // WEEK} weeks"
        return f"{every} on {_DAY_NAMES[grid.origin // DAY + 3]}s"
    if grid.local:
        return "daily" if grid.mean == DAY else f"every {grid.mean // DAY} days"
    return _every(grid.mean)


def _every(step: int) -> str:
    count, unit, _ = split(name(step))
    if step == HOUR:
        return "hourly"
    return f"every {_UNIT_NAMES[unit]}" if count == 1 else f"every {count} {_UNIT_NAMES[unit]}s"


def _day_names(days: tuple[int, ...]) -> str:
    return joined([_DAY_NAMES[day] + "s" for day in days])


def time_of_day(ticks: int) -> str:
    """Return a tick's time of day as `Timeline.hours` holds it."""
    return pd.Timestamp(ticks % DAY, unit="us").time().isoformat()
