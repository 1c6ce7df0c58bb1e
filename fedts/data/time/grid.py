"""The arithmetic of a frequency: number its points, and find the point at or before a time.

Time here is a tick: microseconds since 1970, or an integer step. A `local` grid counts ticks on
the wall clock and any other counts them in UTC. Everything is closed-form and takes arrays.
"""

import functools
import re
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fedts.errors import SettingsError

Ints = NDArray[np.int64]

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
WEEK = 7 * DAY
YEAR = DAY * 146_097 // 400
MONTH = YEAR // 12
UNITS = {"h": HOUR, "min": MINUTE, "s": SECOND, "ms": 1000, "us": 1}
WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_ONE_DAY = np.timedelta64(1, "D")
_ALIASES = {
    "H": "h",
    "T": "min",
    "S": "s",
    "L": "ms",
    "U": "us",
    "d": "D",
    "w": "W",
    "b": "B",
    "A": "Y",
    "AS": "YS",
    "BM": "BME",
    "BQ": "BQE",
    "BY": "BYE",
    "SM": "SME",
    "BH": "bh",
    "hourly": "h",
    "daily": "D",
    "weekly": "W",
    "monthly": "M",
    "quarterly": "Q",
    "yearly": "Y",
}


class Grid(ABC):
    """Numbered points in time, of which a series uses every `stride`-th."""

    mean: int  # ticks in a step
    stride = 1
    residue = 0  # the remainder by `stride` of the points that the frequency names
    local = True
    leeway = DAY  # a series may lie any time less than this after the points
    tolerance = DAY // 10  # the furthest that a stamp is moved on to a point

    @abstractmethod
    def point(self, numbers: Ints) -> Ints:
        """Return the tick of each numbered point."""

    @abstractmethod
    def floor(self, ticks: Ints) -> Ints:
        """Return the number of the point at or before each tick."""

    def period(self, ticks: Ints) -> Ints:
        """Return the number of the point that labels the period which holds each tick."""
        numbers = self.floor(ticks)
        return numbers - (numbers - self.residue) % self.stride

    def nearest(self, ticks: Ints, residue: Ints | int | None = None) -> Ints:
        """Return the number of the nearest point; of those with this remainder, if one is given."""
        numbers, stride = self.floor(ticks), 1
        if residue is not None and self.stride > 1:
            stride = self.stride
            numbers -= (numbers - residue) % stride
        late = ticks - self.point(numbers)
        if late.any():
            numbers += stride * (self.point(numbers + stride) - ticks < late)
        return numbers


class Even(Grid):
    """Points a fixed number of ticks apart. `closing` points label the days that end with them."""

    def __init__(
        self, step: int, tolerance: int, *, local: bool, origin: int = 0, closing: bool = False
    ) -> None:
        self.mean = self.leeway = step
        self.tolerance, self.local, self.origin, self.closing = tolerance, local, origin, closing

    def point(self, numbers: Ints) -> Ints:
        return numbers * self.mean + self.origin

    def floor(self, ticks: Ints) -> Ints:
        return (ticks - self.origin) // self.mean

    def period(self, ticks: Ints) -> Ints:
        return self.floor(ticks + (self.mean - DAY) if self.closing else ticks)

    def nearest(self, ticks: Ints, residue: Ints | int | None = None) -> Ints:
        return (ticks + (self.mean // 2 - self.origin)) // self.mean


class Weekdays(Grid):
    """`slots` points, `step` apart from the time `opens`, on some days of each week."""

    def __init__(
        self,
        days: tuple[int, ...],
        stride: int = 1,
        opens: int = 0,
        step: int = DAY,
        slots: int = 1,
    ) -> None:
        self.days, self.stride, self.opens, self.step, self.slots = days, stride, opens, step, slots
        self.mean = WEEK * stride // (len(days) * slots)
        self.tolerance = step // 10
        self.leeway = DAY if step == DAY else 0
        self._days = np.array(days, dtype=np.int64)
        self._latest = np.searchsorted(days, np.arange(7), side="right") - 1

    def _day(self, numbers: Ints) -> Ints:
        week, index = np.divmod(numbers, len(self.days))
        return np.asarray(week * 7 + self._days[index] - 3)  # day 0 was a Thursday

    def _number(self, days: Ints) -> Ints:
        week, weekday = np.divmod(days + 3, 7)
        return np.asarray(week * len(self.days) + self._latest[weekday])

    def point(self, numbers: Ints) -> Ints:
        if self.slots == 1:
            return _tabled(self._day, numbers) * DAY + self.opens
        days = numbers // self.slots
        return (
            _tabled(self._day, days) * DAY + self.opens + (numbers - days * self.slots) * self.step
        )

    def floor(self, ticks: Ints) -> Ints:
        ticks = ticks - self.opens
        days = _tabled(self._number, ticks // DAY)
        if self.slots == 1:
            return days
        slot = (ticks - _tabled(self._day, days) * DAY) // self.step
        return days * self.slots + np.minimum(slot, self.slots - 1)


class Months(Grid):
    """One or two points a month, on the `dates` given (31 is any month's last day).

    With a `weekmask`, a date moves to the next such weekday, or for a month's end the one before.
    """

    def __init__(
        self, dates: tuple[int, ...], stride: int = 1, month: int = 0, weekmask: str = ""
    ) -> None:
        self.dates, self.stride, self.weekmask = dates, stride, weekmask
        self.residue = month % stride
        self.mean = MONTH * stride // len(dates)
        self.tolerance = 3 * DAY if len(dates) == 1 else 2 * DAY
        self.closing = dates[-1] == 31

    def _day(self, numbers: Ints) -> Ints:
        month, index = np.divmod(numbers, len(self.dates))
        first, following = (m.astype("M8[M]").astype("M8[D]") for m in (month, month + 1))
        days = np.minimum(first + np.array(self.dates, "m8[D]")[index], following) - _ONE_DAY
        if self.weekmask and self.closing:
            days = np.busday_offset(days, 0, "backward", self.weekmask)
        elif self.weekmask:
            days = np.busday_offset(days, 0, "forward", self.weekmask)
        return np.asarray(days.view(np.int64))

    def _number(self, days: Ints) -> Ints:
        numbers = (month_of(days) + 1) * len(self.dates) - 1
        for _ in self.dates:
            numbers -= self._day(numbers) > days
        return numbers

    def point(self, numbers: Ints) -> Ints:
        return _tabled(self._day, numbers) * DAY

    def floor(self, ticks: Ints) -> Ints:
        return _tabled(self._number, ticks // DAY)

    def period(self, ticks: Ints) -> Ints:
        if len(self.dates) == 1:
            numbers = _tabled(month_of, ticks // DAY)
        else:
            numbers = self.floor(ticks - DAY) + 1 if self.closing else self.floor(ticks)
        if self.closing:
            return numbers + (self.residue - numbers) % self.stride
        return numbers - (numbers - self.residue) % self.stride


def month_of(days: Ints) -> Ints:
    """Return the month of each day, both counted from 1970."""
    return days.astype("M8[D]").astype("M8[M]").view(np.int64)


def _tabled(function: Callable[[Ints], Ints], values: Ints) -> Ints:
    """Apply a slow function through a table, where many values share a narrow range."""
    if len(values) > 1000:
        low, high = values.min(), values.max()
        if high - low < len(values) // 2:
            return np.asarray(function(np.arange(low, high + 1))[values - low])
    return function(values)


def split(freq: str) -> tuple[int, str, str]:
    """Return the multiple, the unit as pandas spells it now, and the anchor of a frequency."""
    if match := re.fullmatch(r"(\d{0,12}) ?([A-Za-z]+)(?:-(\w+))?", freq.strip()):
        return int(match[1] or 1), _ALIASES.get(match[2], match[2]), (match[3] or "").upper()
    if re.fullmatch(r"([\d.]+(h|min|s|ms|us))+", freq):
        try:
            ticks, rest = divmod(pd.Timedelta(freq).value, 1000)
        except (ValueError, OverflowError):
            raise _unknown(freq) from None
        if ticks and not rest:
            return split(name(ticks))
    raise _unknown(freq)


def join(count: int, unit: str, anchor: str = "") -> str:
    """Invert `split`."""
    return f"{count if count != 1 else ''}{unit}{'-' if anchor else ''}{anchor}"


def name(ticks: int) -> str:
    """Return the frequency of a step in absolute time, in the largest unit that divides it."""
    return next(join(ticks // size, unit) for unit, size in UNITS.items() if ticks % size == 0)


def _unknown(freq: str | int) -> SettingsError:
    return SettingsError(
        f"The frequency {freq!r} is not one that fedts can use. Give --freq such as 10s, 15min, h, "
        "D, B, W-MON, MS, ME, QS or YS (a microsecond at least, a century at most), or a whole "
        "number above 0 for integer steps."
    )


@functools.lru_cache(maxsize=256)
def build(
    freq: str | int, day: int | None, weekdays: tuple[int, ...], hours: tuple[str, ...]
) -> Grid:
    """Return the grid for the fields of a Timeline."""
    if isinstance(freq, int):
        if not 0 < freq < 2**60:
            raise _unknown(freq)
        return Even(freq, 0, local=False)
    count, unit, anchor = split(freq)
    grid = _dated(count, unit, anchor, day, weekdays, hours) if count else None
    if grid is None or grid.mean > 100 * YEAR:
        raise _unknown(freq)
    return grid


def _dated(
    count: int,
    unit: str,
    anchor: str,
    day: int | None,
    weekdays: tuple[int, ...],
    hours: tuple[str, ...],
) -> Grid | None:
    if unit == "bh":
        unit, weekdays, hours = "h", (0, 1, 2, 3, 4), ("09:00:00", "16:00:00")
    if unit in UNITS and not anchor:
        step = count * UNITS[unit]
        if not hours:
            return Even(step, min(step, DAY) // 10, local=False)
        opens, last = (pd.Timedelta(time).value // 1000 for time in hours)
        slots = (last - opens) % DAY // step + 1
        return Weekdays(weekdays or tuple(range(7)), 1, opens, step, slots)
    if unit == "D" and not anchor:
        return Even(count * DAY, DAY if count >= 7 else DAY // 10, local=True)
    if unit == "W" and anchor in ("", *WEEKDAYS):
        origin = (WEEKDAYS.index(anchor or "SUN") - 3) * DAY
        return Even(count * WEEK, DAY, local=True, origin=origin, closing=True)
    if unit in ("B", "C") and not anchor:
        return Weekdays(weekdays or (0, 1, 2, 3, 4), count)
    if unit in ("SMS", "SME") and re.fullmatch(r"|1\d", anchor):
        middle = int(anchor or 15)
        return Months((1, middle) if unit == "SMS" else (middle, 31), count)
    if unit == "WOM" and anchor[:1] in ("1", "2", "3", "4") and anchor[1:] in WEEKDAYS:
        return Months((7 * int(anchor[0]) - 6,), count, weekmask=anchor[1:].title())
    if (match := re.fullmatch(r"(B?)([MQY])([SE]?)", unit)) and anchor in ("", *MONTHS):
        date = 1 if match[3] == "S" else 31 if match[3] else day or 31
        month = MONTHS.index(anchor) if anchor else 11 if date == 31 else 0
        stride = count * {"M": 1, "Q": 3, "Y": 12}[match[2]]
        return Months((date,), stride, month, "1111100" if match[1] else "")
    return None
