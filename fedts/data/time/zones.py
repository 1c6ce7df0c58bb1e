"""Time zones: UTC offsets written in the stamps, and local stamps over a clock change."""

import re
from collections.abc import Callable
from datetime import timedelta, timezone

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fedts.data.io.table import Table
from fedts.errors import SettingsError

# Abbreviations that several regions share, such as IST and CST, are left out.
_HOURS = {"": 0, "Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2}
_HOURS |= {"MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11}
_HOURS |= {"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}


def offset_of(text: str) -> int | None:
    """Return the seconds ahead of UTC that "Z", "CET" or "+05:30" stands for, if it is known."""
    found = re.fullmatch(r"([A-Z]*)\s*(?:([+-])(\d\d?):?([0-5]\d)?)?", text.strip().upper())
    if found is None or found[1] not in _HOURS or int(found[3] or 0) > 18:
        return None
    if not found[2]:
        return _HOURS[found[1]] * 3600
    return int(found[2] + "1") * (int(found[3]) * 3600 + int(found[4] or 0) * 60)


def check_zone(zone: str) -> None:
    """Refuse a time zone that pandas does not know."""
    try:
        pd.Timestamp("2020-01-15 12:00", tz=zone)
    except (KeyError, ValueError, OSError) as error:
        hint = "Use a name such as Europe/Berlin or UTC, or an offset such as +05:30."
        raise SettingsError(f"There is no time zone {zone!r}. {hint}") from error


def from_offsets(
    table: Table, local: NDArray[np.datetime64], offsets: NDArray[np.int64], zone: str | None
) -> pd.Series:
    """Return stamps from local times and their UTC offsets in seconds."""
    instants = pd.Series(local - offsets.astype("m8[s]")).dt.tz_localize("UTC")
    if zone is not None:
        return instants.dt.tz_convert(zone)
    if (offsets == offsets[0]).all():
        return instants.dt.tz_convert(timezone(timedelta(seconds=int(offsets[0]))))
    mend = "Pass --tz, such as Europe/Berlin, to keep your zone."
    time_of_day = local - local.astype("M8[D]")
    if (time_of_day == time_of_day[0]).all():
        table.note(f"The stamps have several UTC offsets; their local dates were kept. {mend}")
        return pd.Series(local)
    table.note(f"The stamps have several UTC offsets and were converted to UTC. {mend}")
    return instants


def localise(
    table: Table,
    name: str,
    stamps: pd.Series,
    ids: pd.Series | None,
    zone: str,
    blank: Callable[[], NDArray[np.bool_]],
) -> pd.Series:
    """Put stamps in a zone. The order of a series' rows tells the two repeated hours apart.

    `blank` marks the rows with no value. Such a row at a time that the clocks skipped gets NaT.
    """
    if stamps.dt.tz is not None:
        return pd.Series(stamps.dt.tz_convert(zone))
    summer = np.ones(len(stamps), dtype=bool)
    if (stamps == stamps.dt.normalize()).all():  # Some zones skip or repeat midnight.
        return pd.Series(stamps.dt.tz_localize(zone, ambiguous=summer, nonexistent="shift_forward"))
    first = stamps.dt.tz_localize(zone, ambiguous=summer, nonexistent="NaT")
    if first.hasnans and (skipped := first.isna().to_numpy() & ~blank()).any():
        problem = (
            f"is a time that the clocks skipped in {zone}. If the stamps ignore daylight saving, "
            "pass a fixed offset such as --tz +01:00."
        )
        raise table.refuse(name, skipped, problem)
    second = stamps.dt.tz_localize(zone, ambiguous=~summer, nonexistent="NaT")
    twice = (second > first).to_numpy()
    if not twice.any():
        return pd.Series(first)
    rows = pd.DataFrame({"id": 0 if ids is None else ids.array, "ds": stamps.array})
    moves = np.sign(rows.groupby("id", observed=True)["ds"].diff().dt.total_seconds())
    forward, back = int((moves > 0).sum()), int((moves < 0).sum())
    repeats = rows[twice].groupby(["id", "ds"], observed=True)
    summer[twice] = repeats.cumcount(ascending=forward >= back).to_numpy() == 0
    table.note(f"Where clocks went back in {zone}, the order of rows tells the two hours apart.")
    return pd.Series(stamps.dt.tz_localize(zone, ambiguous=summer, nonexistent="NaT"))
