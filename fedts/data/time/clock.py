"""Move between pandas stamps, UTC ticks and wall-clock ticks (microseconds since 1970)."""

import datetime as dt
import functools

import numpy as np
import pandas as pd

from fedts.data.compat import standard_zone
from fedts.data.time.grid import Ints
from fedts.errors import DataError

_EPOCH = dt.datetime(1970, 1, 1)
_TICK = dt.timedelta(microseconds=1)


@functools.lru_cache(maxsize=64)
def zone(tz: str) -> dt.tzinfo:
    """Return the zone for a name such as Europe/London or +05:30."""
    try:
        return pd.DatetimeTZDtype(tz=tz).tz
    except (KeyError, ValueError, TypeError, OSError):
        raise DataError(
            f"The time zone {tz!r} is unknown. Use a name such as Europe/London or +05:30."
        ) from None


def zone_name(tz: dt.tzinfo | None) -> str | None:
    """Invert `zone`, for the zones of the standard library, pytz and dateutil."""
    if tz is None:
        return None
    if key := getattr(tz, "key", None) or getattr(tz, "zone", None):
        return str(key)
    if "zoneinfo/" in (path := str(getattr(tz, "_filename", ""))):
        return path.rpartition("zoneinfo/")[2]
    offset = tz.utcoffset(None)
    if offset is None:
        raise DataError(
            f"The time zone {tz} has no name to save. Convert the time stamps to a named zone, "
            "such as Europe/London."
        )
    return dt.timezone(offset).tzname(None).removeprefix("UTC") or "UTC"


def to_ticks(stamps: pd.DatetimeIndex) -> Ints:
    """Return UTC ticks, or the wall clock's for stamps with no zone; nanoseconds are rounded."""
    ticks: Ints = np.asarray(stamps.array.view(np.int64))
    if stamps.unit == "ns":
        return (ticks + 500) // 1000
    return ticks if stamps.unit == "us" else ticks * {"s": 10**6, "ms": 10**3}[stamps.unit]


def to_stamps(ticks: Ints, tz: str | None) -> pd.DatetimeIndex:
    """Invert `to_ticks`."""
    stamps = pd.DatetimeIndex(ticks.view("M8[us]"), copy=False)
    return stamps.tz_localize(dt.UTC).tz_convert(zone(tz)) if tz else stamps


def to_wall(ticks: Ints, tz: str | None) -> Ints:
    """Return what the wall clock shows at each UTC tick."""
    return to_ticks(to_stamps(ticks, tz).tz_localize(None)) if tz else ticks


def from_wall(wall: Ints, tz: str | None) -> Ints:
    """Invert `to_wall`. A repeated time means the first; a skipped one moves on with the clock."""
    if not tz:
        return wall
    stamps = to_stamps(wall, None).tz_localize(zone(tz), ambiguous="NaT", nonexistent="NaT")
    ticks, unclear = to_ticks(stamps), stamps.isna()
    if unclear.any():
        times, index = np.unique(wall[unclear], return_inverse=True)
        rules = standard_zone(zone(tz))
        offsets = [rules.utcoffset(_EPOCH + int(time) * _TICK) for time in times]
        ticks = ticks.copy()
        ticks[unclear] = (times - np.array(offsets, dtype="m8[us]").view(np.int64))[index]
    return ticks
