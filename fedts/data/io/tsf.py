"""The .tsf format of the Monash forecasting archive: a header, then a line a series."""

from datetime import datetime

import numpy as np
import pandas as pd

from fedts.errors import DataError

_SECONDS = {
    "seconds": 1,
    "minutes": 60,
    "minutely": 60,
    "half_hourly": 1800,
    "hours": 3600,
    "hourly": 3600,
    "daily": 86400,
    "weekly": 604800,
}
_MONTHS = {"monthly": 1, "quarterly": 3, "yearly": 12}


def parse_tsf(text: str, source: str) -> pd.DataFrame:
    """Return unique_id, ds, y and any further attributes, indexed by line number.

    Each series runs from its own start stamp; a file without stamps gets steps from 0.
    """
    attributes: dict[str, str] = {}
    frequency, in_data = "", False
    rows: list[dict[str, str]] = []
    lines, stamps, values = [], [], []
    for number, line in enumerate(map(str.strip, text.splitlines()), 1):
        if not line or line.startswith("#"):
            continue
        try:
            if not in_data:
                tag, *words = line.split()
                if not tag.startswith("@"):
                    raise ValueError("series come after a line that says @data")
                if tag.lower() == "@attribute":
                    if len(words) != 2:
                        raise ValueError("@attribute needs a name and a type")
                    attributes[words[0]] = words[1].lower()
                elif tag.lower() == "@frequency":
                    frequency = "_".join(words).lower()
                in_data = tag.lower() == "@data"
                continue
            *cells, series = map(str.strip, line.split(":"))
            if len(cells) != len(attributes):
                raise ValueError(f"{len(attributes)} attributes must come before the values")
            row = dict(zip(attributes, cells, strict=True))
            y = np.array(series.rstrip(",").replace("?", "nan").split(","), dtype=np.float64)
            if np.isinf(y).any():
                raise ValueError("a value is infinite; write ? for a missing one")
            starts = [row.pop(name) for name, kind in attributes.items() if kind == "date"]
            stamps.append(_stamps(starts[0], frequency, len(y)) if starts else np.arange(len(y)))
        except ValueError as error:
            raise DataError(f"{source}, line {number} is not valid .tsf: {error}.") from error
        rows.append(row)
        lines.append(number)
        values.append(y)
    if not rows:
        raise DataError(f"{source} has no series. They come after a line that says @data.")
    about = pd.DataFrame(rows, index=lines)
    named = [name for name, kind in attributes.items() if kind == "string"]
    ids = about.pop(named[0]) if named else [f"T{n + 1}" for n in range(len(rows))]
    about["unique_id"] = pd.Categorical(ids)
    table = about.iloc[np.repeat(np.arange(len(rows)), [len(y) for y in values])]
    return table.assign(ds=np.concatenate(stamps), y=np.concatenate(values))


def _stamps(text: str, frequency: str, count: int) -> np.ndarray:
    start = np.datetime64(datetime.strptime(text, "%Y-%m-%d %H-%M-%S"), "us")
    if frequency in _MONTHS:
        first = start.astype("M8[M]")
        months = first + np.arange(count) * np.timedelta64(_MONTHS[frequency], "M")
        day = start.astype("M8[D]")
        last_days = (months + np.timedelta64(1, "M")).astype("M8[D]") - np.timedelta64(1, "D")
        days = last_days if day == last_days[0] else np.minimum(months + (day - first), last_days)
        return np.asarray(days + (start - day))
    times, _, unit = frequency.partition("_")
    if not times.isdecimal():
        times, unit = "1", frequency
    if unit not in _SECONDS:
        known = ", ".join([*_SECONDS, *_MONTHS])
        raise ValueError(f"@frequency is {frequency!r}, but dated series need one of {known}")
    return np.asarray(start + np.arange(count) * np.timedelta64(int(times) * _SECONDS[unit], "s"))
