"""The time column: dates, times of day and integer steps, however they are stored."""

import re
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fedts.data.compat import TEXT, read_stamps
from fedts.data.io.arrow import as_arrow, cast, distinct
from fedts.data.io.table import Table
from fedts.data.options import ReadOptions
from fedts.data.parse.clocks import NO_STAMP, add_clocks, starts, with_clock
from fedts.data.parse.days import NOT_A_DATE, parse_days
from fedts.data.parse.vocabulary import CLOCK, MONTHS, plain
from fedts.data.time.zones import from_offsets, offset_of
from fedts.errors import SettingsError

_UNIX = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_NUMBERED = ("steps", "unix", "excel")
_STAMP = "datetime64[us]"
_SECOND = np.timedelta64(10**6, "us")


def parse_time(
    table: Table, parts: dict[str, str], options: ReadOptions, *, zone: str | None, steps: bool
) -> pd.Series:
    """Return the stamps, as datetime64 or int64, of the columns that `Roles.time` names.

    `zone` is where stamps with a UTC offset are taken to. `steps` keeps integers as they are.
    """
    if "year" in parts:
        stamps = _from_parts(table, parts)
    else:
        stamps = _column(table, parts["date"], options, zone, steps)
    if "clock" in parts:
        stamps = with_clock(table, stamps, parts["clock"], zone)
    if "minute" in parts:
        stamps += pd.to_timedelta(_part(table, parts["minute"], "minute").to_numpy(), "min")
    return stamps.set_axis(table.frame.index)


def _column(
    table: Table, name: str, options: ReadOptions, zone: str | None, steps: bool
) -> pd.Series:
    column, form = table.frame[name], options.date_format
    if column.isna().any():
        raise table.refuse(name, column.isna().to_numpy(), NO_STAMP)
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(column.cat.categories.dtype)
    if isinstance(column.dtype, pd.PeriodDtype):
        return pd.Series(column.dt.to_timestamp())
    if column.dtype.kind == "M":
        return pd.Series(pd.DatetimeIndex(column))
    if column.dtype == object and isinstance(column.iloc[0], date):
        form = None
        if (
            len(zones := {getattr(cell, "tzinfo", None) for cell in column}) == 1
            and None not in zones
        ):
            return pd.Series(pd.DatetimeIndex(column))
    if column.dtype.kind in "iuf" and (form is None or form in _NUMBERED):
        return _from_numbers(table, name, column.to_numpy(), form, steps)
    as_written = form is None and table.kind(name) == "date"
    if as_written and (stamps := cast(as_arrow(column), _STAMP)) is not None:
        return pd.Series(stamps, copy=False)
    return _from_cells(table, name, form, zone, steps)


def _from_cells(
    table: Table, name: str, form: str | None, zone: str | None, steps: bool
) -> pd.Series:
    codes, texts = table.distinct(name)
    if (empty := pc.equal(texts, "").to_numpy(zero_copy_only=False)).any():
        raise table.refuse(name, empty[codes], NO_STAMP)
    if form in _NUMBERED or (form is None and table.kind(name) == "number"):
        numbers = pd.to_numeric(texts.to_pandas().str.replace(",", "."), errors="coerce").to_numpy()
        return _from_numbers(table, name, numbers[codes], form, steps)
    return _from_text(table, name, codes, starts(table, name, texts), form, zone)


def _from_text(
    table: Table,
    name: str,
    codes: NDArray[np.int32],
    texts: pa.Array,
    form: str | None,
    zone: str | None,
) -> pd.Series:
    # A workbook's date cells and fedts's own files are in ISO form, whatever the option says.
    iso = r"^\d{4}-\d\d-\d\d"
    if form and not form.startswith("%Y-") and pc.all(pc.match_substring_regex(texts, iso)).as_py():
        form = None
    if form is None:
        if (stamps := cast(pa.chunked_array([texts]), _STAMP)) is not None:
            return pd.Series(stamps.take(codes), copy=False)
    elif re.search("%[HIXcT]", form):
        return _formatted(table, name, codes, texts.to_pylist(), form, zone)
    # Days and times of day repeat far more than whole stamps, so each is parsed on its own.
    for pattern, replacement in (
        ("[\u00a0\u202f]", " "),
        (r"^(\d{8})T?(\d\d)(\d\d)(\d\d)", r"\1 \2:\3:\4"),
        (r"^(\d{8})[T _]?(\d\d):?(\d\d)$", r"\1 \2:\3"),
        (r"^(\S{8,10}[ T]\d\d?)[.h-](\d\d)(?:[.-](\d\d))?$", r"\1:\2:\3"),
        (r":$|\[.*\]$", ""),
    ):
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    clocks = pc.struct_field(pc.extract_regex(texts, f"(?P<clock>{CLOCK})"), [0]).fill_null("")
    dates = pc.utf8_trim(pc.replace_substring_regex(texts, f"T?{CLOCK}", " "), " ,")
    at, spellings = distinct(pa.chunked_array([dates]))
    if form is None:
        days = parse_days(table, name, at[codes], spellings.to_pylist())[at][codes]
    else:
        days = _formatted(table, name, at[codes], spellings.to_pylist(), form, zone).to_numpy()
    at, spellings = distinct(pa.chunked_array([clocks]))
    return add_clocks(table, name, days, at[codes], spellings.to_pylist(), zone)


def _formatted(
    table: Table, name: str, codes: NDArray[np.int32], texts: list[str], form: str, zone: str | None
) -> pd.Series:
    zoned = "%z" in form.lower()
    try:
        read = (
            pd.to_datetime(texts, format=form, errors="coerce", utc=True)
            if zoned
            else read_stamps(texts, form)
        )
    except (ValueError, re.error) as error:
        raise SettingsError(f"--date-format {form!r} is not a strptime format: {error}") from error
    if read.isna().any():
        raise table.refuse(
            name, np.asarray(read.isna())[codes], f"does not fit --date-format {form!r}."
        )
    if not zoned:
        return pd.Series(read.take(codes))
    ends = [re.search(r"[+-]\d\d:?\d\d$", text) for text in texts]
    offsets = np.array([offset_of(end[0]) if end else 0 for end in ends], dtype=np.int64)
    local = read.tz_localize(None).to_numpy("M8[us]") + offsets * _SECOND
    return from_offsets(table, local[codes], offsets[codes], zone)


def _from_parts(table: Table, parts: dict[str, str]) -> pd.Series:
    """Join the columns of the year and its month and day, quarter or ISO week."""
    dated = {part: name for part, name in parts.items() if part not in ("clock", "minute")}
    fields = {part: _part(table, name, part) for part, name in dated.items()}
    year = fields["year"]
    if "week" in fields:
        stamps = _read_integers(year * 1000 + fields["week"] * 10 + 1, "%G%V%u")
    else:
        month = fields["month"] if "month" in fields else fields["quarter"] * 3 - 2
        stamps = _read_integers(year * 10_000 + month * 100 + fields.get("day", 1), "%Y%m%d")
    if stamps.isna().any():
        *_, last = dated.values()
        raise table.refuse(last, stamps.isna().to_numpy(), "makes no date with its year.")
    return stamps


def _part(table: Table, name: str, part: str) -> pd.Series:
    """Return a column of years, months, days or the like as whole numbers."""
    months = dict(zip(dict.fromkeys(MONTHS.values()), range(1, 13), strict=True))
    codes, cells = table.distinct(name)
    words = [months.get(MONTHS.get(plain(c), ""), c.lstrip("QqWw")) for c in cells.to_pylist()]
    numbers = pd.to_numeric(pd.Series(words, dtype=object), errors="coerce").to_numpy(float)
    if (bad := ~(np.abs(numbers) < 10_000) | (numbers != np.round(numbers))).any():
        raise table.refuse(name, bad[codes], f"is not a {part}. Correct it.")
    return pd.Series(numbers.astype(np.int64)[codes])


def _read_integers(numbers: pd.Series, form: str) -> pd.Series:
    codes, values = pd.factorize(numbers)
    texts = values.astype(TEXT)
    texts = texts.where(texts.str.len() == len(pd.Timestamp("2000-01-03").strftime(form)))
    return pd.Series(read_stamps(texts, form).take(codes))


def _from_numbers(
    table: Table, name: str, numbers: NDArray[np.number], form: str | None, steps: bool
) -> pd.Series:
    """Tell steps from 20240131, 202401, years, Unix time and a spreadsheet's day numbers."""
    if not (np.abs(numbers) < 2.0**63).all():
        raise table.refuse(name, ~(np.abs(numbers) < 2.0**63), NOT_A_DATE)
    low, high = float(numbers.min()), float(numbers.max())
    whole = numbers == np.floor(numbers) if numbers.dtype.kind == "f" else np.ones(1, dtype=bool)
    dated = form is None and not steps
    mend = "If they count steps, pass --date-format steps."
    if dated and whole.all() and (found := _digits(table, name, numbers, low, high)):
        table.note(f"The numbers in {name!r} were read as {found[1]}. {mend}")
        return found[0]
    for unit, scale in _UNIX.items():
        if high < 4e9 * scale and (form == "unix" or (dated and low > 3e8 * scale)):
            table.note(f"The numbers in {name!r} were read as Unix time, in UTC. {mend}")
            stamps = pd.to_datetime(numbers, unit=unit, utc=True)  # type: ignore[call-overload]
            return pd.Series(stamps.round("us").as_unit("us"))
    serial = re.search("date|datum|fecha|timestamp", plain(name)) or not whole.all()
    if 0 < low <= high < 2e6 and (
        form == "excel" or (dated and serial and 2e4 < low <= high < 7e4)
    ):
        table.note(f"The numbers in {name!r} were read as a spreadsheet's dates. {mend}")
        seconds = np.round(numbers.astype(np.float64) * 86400).astype(np.int64)
        return pd.Series(np.datetime64("1899-12-30", "us") + seconds * _SECOND)
    if not whole.all():
        raise table.refuse(
            name, ~whole, "is no whole number of steps. If it is a date, pass --date-format."
        )
    return pd.Series(numbers.astype(np.int64))


def _digits(
    table: Table, name: str, numbers: NDArray[np.number], low: float, high: float
) -> tuple[pd.Series, str] | None:
    """Read integers whose digits spell a date, and say which spelling they have."""
    year = len(str(int(low))) - 4
    if year < 0 or not 1800 <= low / 10**year <= high / 10**year < 2200:
        return None
    values = pd.Series(numbers.astype(np.int64))
    if year == 0:
        named = plain(name) in ("year", "yr", "jahr", "annee", "ano", "anno", "date")
        return (_read_integers(values, "%Y"), "years") if named else None
    form = "%Y%m%d%H%M%S"[: year + 2]
    if year % 2 or year > 10:
        return None
    stamps = _read_integers(values, form)
    if year >= 6 and (late := values // 10 ** (year - 6) % 100 == 24).any():  # a day's last hour
        stamps = _read_integers(values - late * 10 ** (year - 6), form) + late * 3600 * _SECOND
    weekly = "week" in plain(name) or stamps.isna().mean() > 0.2
    if year == 2 and weekly and (weeks := _read_integers(values * 10 + 1, "%G%V%u")).notna().all():
        return weeks, "ISO years and weeks"
    if 0 < stamps.isna().mean() < 0.2:
        raise table.refuse(name, stamps.isna().to_numpy(), NOT_A_DATE)
    return (stamps, f"dates in the form {form}") if stamps.notna().all() else None
