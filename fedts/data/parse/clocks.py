"""Times of day, in a stamp or in a column of their own."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fedts.data.io.table import Table
from fedts.data.parse.days import Stamps
from fedts.data.parse.vocabulary import UNTIL, kind_of
from fedts.data.time.zones import from_offsets, offset_of
from fedts.errors import DataError

NO_STAMP = "is no time stamp. Fill it in or delete the row."
_CLOCK_PARTS = re.compile(
    r"(\d+)(?::(\d\d))?(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\b\.?)?\s*(.*)", re.IGNORECASE
)
_DOTTED = re.compile(r"\d\d?[.h]\d\d(\.\d\d)?$")
_TIGHT_END = r"-\d\d?:\d\d$"
_MOST_OFFSETS = 12
_PERIOD_MINUTES = {25: 60, 48: 30, 50: 30, 96: 15, 100: 15}  # by the longest day's count


def add_clocks(
    table: Table,
    name: str,
    days: Stamps,
    codes: NDArray[np.int32],
    texts: list[str],
    zone: str | None,
) -> pd.Series:
    """Add to each day its row's time of day, `texts[codes]`, which may have a UTC offset."""
    seconds, offsets = np.array([clock_of(text) for text in texts]).T
    if np.isnan(seconds).any():
        problem = "has a time of day or a zone that is unknown. Write it like 14:30 or 14:30+01:00."
        raise table.refuse(name, np.isnan(seconds)[codes], problem)
    local = days + np.round(seconds * 1e6).astype("m8[us]")[codes]
    bare = np.isnan(offsets)
    if bare.all():
        return pd.Series(local)
    if bare.any():
        raise table.refuse(name, bare[codes], "has no UTC offset, as others do. Spell them alike.")
    return from_offsets(table, local, offsets.astype(np.int64)[codes], zone)


def clock_of(text: str) -> tuple[float, float]:
    """Return seconds since midnight (NaN if unreadable) and the UTC offset (NaN if none)."""
    found = _CLOCK_PARTS.fullmatch(text or "0")
    if found is None:
        return np.nan, np.nan
    hour, minute, second = (float((part or "0").replace(",", ".")) for part in found.groups()[:3])
    if found[4] and hour <= 12:
        hour = hour % 12 + 12 * (found[4].lower() == "p")
    seconds = hour * 3600 + minute * 60 + second
    offset = offset_of(found[5]) if found[5] else np.nan
    if offset is None or seconds > 86400 or max(minute, second) >= 60:
        return np.nan, np.nan
    return seconds, offset


def with_clock(table: Table, days: pd.Series, name: str, zone: str | None) -> pd.Series:
    """Add the times of day in a column of their own."""
    if days.dtype.kind != "M":
        raise DataError(f"In {table.source}, the times in {name!r} need a column of dates.")
    if days.dt.tz is not None or (days != days.dt.normalize()).any():
        table.note(f"Column {name!r} was not used, as the dates have times of their own.")
        return days
    if table.frame[name].dtype.kind == "m" and not table.frame[name].hasnans:
        return pd.Series(days.to_numpy("M8[us]") + table.frame[name].to_numpy("m8[us]"))
    codes, cells = table.distinct(name)
    cells = starts(table, name, cells)
    texts = [re.sub(r"^0 days |(?<=^\d)\.0$|(?<=^\d\d)\.0$", "", t) for t in cells.to_pylist()]
    if "" in texts:
        raise table.refuse(name, codes == texts.index(""), NO_STAMP)
    if all(re.fullmatch(r"[0-9]{1,6}", text) for text in texts):
        numbers = [int(text) for text in texts]
        if len(set(numbers)) == max(numbers) in _PERIOD_MINUTES:
            return _periods(table, name, days, np.array(numbers)[codes], zone)
        texts = _numbered(numbers)
    texts = [
        text.replace(".", ":").replace("h", ":") if _DOTTED.match(text) else text for text in texts
    ]
    return add_clocks(table, name, days.to_numpy("M8[us]"), codes, texts, zone)


def _periods(
    table: Table, name: str, days: pd.Series, numbers: NDArray[np.int_], zone: str | None
) -> pd.Series:
    """Return the start of each numbered period, which counts on through a change of the clocks."""
    last = int(numbers.max())
    minutes = _PERIOD_MINUTES[last]
    if last * minutes > 1440 and not zone:
        problem = "is past the day's end. If clocks went back, name the data's own zone with --tz."
        raise table.refuse(name, numbers == last, problem)
    table.note(f"The numbers in {name!r} were read as periods of {minutes} minutes, from 00:00.")
    if zone:
        days = days.dt.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
    return pd.Series(days + ((numbers - 1) * minutes).astype("m8[m]").astype("m8[us]"))


def _numbered(numbers: list[int]) -> list[str]:
    """Spell as clocks the hours, or numbers such as 1430."""
    last = max(numbers)
    if last <= 24:
        return [str(number) for number in numbers]
    if last > 2400:
        return [f"{n // 10_000}:{n // 100 % 100:02}:{n % 100:02}" for n in numbers]
    return [f"{n // 100}:{n % 100:02}" for n in numbers]


def starts(table: Table, name: str, texts: pa.Array) -> pa.Array:
    """Return a column's distinct texts with each interval, such as 00:00 - 01:00, as its start."""
    end, first = rf"(?:{UNTIL}).*", texts[0].as_py()
    if len(halves := re.split(UNTIL, first)) != 2 or kind_of(halves[0]) not in ("date", "clock"):
        end = _TIGHT_END
        # 00:00-01:00 is also a time with a UTC offset, but a column has few offsets.
        if not re.search(rf":\d\d{end}", first) or len(_ends(texts)) <= _MOST_OFFSETS:
            return texts
    elif kind_of(halves[1]) == "clock" and kind_of(halves[0]) == "date" and ":" not in halves[0]:
        return texts  # a date, a dash and a time
    table.note(f"Column {name!r} holds intervals, and each is dated by its start.")
    # Some mark the zone only around a change of the clocks.
    return pc.replace_substring_regex(texts, rf"(?:\s*\([A-Z]+\))?{end}", "")


def _ends(texts: pa.Array) -> pa.Array:
    return pc.unique(pc.utf8_slice_codeunits(texts, -5))
