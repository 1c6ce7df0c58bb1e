"""Turn a tidy table into a Panel: every series on one regular grid."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fedts.data import turns
from fedts.data.ambiguity import AmbiguityError, Choice
from fedts.data.conventions import Conventions, with_rows
from fedts.data.holidays.regions import REGION
from fedts.data.options import ReadOptions
from fedts.data.panel import Floats, Panel, Series
from fedts.data.rows import Rows, repeated
from fedts.data.time import clock, drift
from fedts.data.time.alignment import align
from fedts.data.time.frequency import Evidence
from fedts.data.time.grid import YEAR, Ints
from fedts.data.time.timeline import Timeline
from fedts.data.wording import counted, some
from fedts.data.words import commonest, is_code
from fedts.errors import DataError

_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York"),
    *("Australia/Sydney", "America/Santiago"),
)
_LAST_YEAR = 9000
_LARGEST_STEP = 2**60


def assemble(
    table: pd.DataFrame,
    options: ReadOptions,
    *,
    timeline: Timeline | None = None,
    source: str = "the table",
    conventions: Conventions = frozenset(),
    takings: bool = False,
) -> Panel:
    """Put each series of a tidy table on one regular grid, and say in `notes` what that took.

    `table` has the columns unique_id, ds (datetime64 or int64), y, optionally site and `REGION`,
    and the covariates that `options` names. Its rows come in any order, and its index holds the
    user's row numbers. `timeline` is that of a fitted model; without it, the timeline comes from
    `options.freq` or from the data. Absent rows become NaN, or zero if asked. A series starts
    at its first value and ends at its last row.
    `takings` says that the values add up, which shapes the advice in a refusal.
    The result shares no memory with `table`.
    """
    if table.empty:
        raise DataError(f"There are no rows in {source}.")
    notes: list[str] = []
    ticks, dated, tz = _ticks(table, timeline, source, notes)
    rows = Rows.sort(table, ticks, source)
    evidence = Evidence.gather(rows.ticks, rows.bounds, dated, tz)
    rows = _from_first_value(rows, notes)
    _check_range(rows, dated)
    merge = {"duplicates": "sum", "absent": "zero"} if takings else {"duplicates": "mean"}
    fitted = timeline
    if monthly := drift.by_month(rows, evidence, options, conventions if fitted else None):
        rows, conventions = replace(rows, ticks=monthly[0]), conventions | {monthly[1]}
        evidence = Evidence.gather(rows.ticks, rows.bounds, dated, tz)
        notes.append(drift.NOTE)
    timeline, alignment = align(rows, evidence, options, fitted, notes, merge)

    firsts, stride = rows.bounds[:-1], timeline.grid.stride
    origins = alignment.numbers[firsts]
    lengths = (alignment.numbers[rows.bounds[1:] - 1] - origins) // stride + 1
    edges = np.concatenate([[0], lengths.cumsum()])
    repeats = repeated(alignment.numbers, rows.bounds)
    if repeats.any():
        notes += _merging(rows, repeats, options, timeline, merge)
    elif (full := turns.with_zeros(rows, timeline, edges[-1], options, conventions)) is not None:
        options, conventions = options.replace(as_is="turns"), conventions | {turns.CONVENTION}
        whole = assemble(full, options, timeline=fitted, source=source, conventions=conventions)
        return replace(whole, notes=(*whole.notes, turns.NOTE))
    cells = None
    if repeats.any() or edges[-1] != len(rows.ticks):
        cells = alignment.numbers - (origins - edges[:-1] * stride).repeat(np.diff(rows.bounds))
        cells //= stride
        present = np.diff(rows.bounds) - np.add.reduceat(repeats, firsts, dtype=np.int64)
        notes += _absences(rows, lengths, present) if options.absent == "missing" else []
    rule = options.duplicates if repeats.any() else None
    if options.duplicates == "sum" and options.freq:
        conventions = with_rows(conventions, int(rows.ticks.min()), int(rows.ticks.max()))

    def spread(columns: tuple[str, ...], rule: str | None) -> Floats:
        values = np.empty((edges[-1], len(columns)))
        for at, column in enumerate(columns):
            _fill(values[:, at], rows.floats(column), cells, rule)
        return values

    y = spread(("y",), rule)[:, 0]
    if rule and np.isinf(y).any():
        raise DataError(f"In {source}, the rows at one time stamp add up to more than 1e308.")
    if options.absent == "zero":
        notes.append("A step with no row counts as zero, up to the table's last value.")
        if cells is not None:
            y[np.bincount(cells, minlength=len(y)) == 0] = 0
    rule = "mean" if rule == "sum" else rule  # a price or a temperature does not add up
    past, future = spread(options.past_cols, rule), spread(options.future_cols, rule)
    starts = timeline.from_clock(timeline.grid.point(origins) + alignment.phases).tolist()
    parts = map(slice, edges[:-1].tolist(), edges[1:].tolist())
    series = [
        Series(
            name,
            site,
            start,
            y[part],
            past[part],
            future[part],
            static,
            conventions=conventions,
            region=region,
        )
        for name, site, start, part, static, region in zip(
            rows.ids,
            _sites(rows),
            starts,
            parts,
            _statics(rows, options),
            _regions(rows),
            strict=True,
        )
    ]
    series.sort(key=lambda one: (isinstance(one.id, str), one.id))
    return Panel(
        tuple(series),
        timeline,
        options.past_cols,
        options.future_cols,
        options.static_cols,
        (f"The data is {timeline.describe()}.", *notes),
    )


def _ticks(
    table: pd.DataFrame, timeline: Timeline | None, source: str, notes: list[str]
) -> tuple[Ints, bool, str | None]:
    """Return the time column as ticks, whether they are dates, and the zone to work in."""
    stamps = pd.Index(table["ds"], copy=False)
    if stamps.hasnans:
        row = table.index[stamps.isna().argmax()]
        raise DataError(f"In {source}, row {row} has no time stamp. Fill it in or delete it.")
    if not isinstance(stamps, pd.DatetimeIndex):
        return (timeline or Timeline(1)).ticks(stamps, source), False, None
    if stamps.unit == "ns":
        gaps = np.diff(np.unique(stamps[:1000].astype(np.int64)))
        if len(gaps) and np.median(gaps) < 1000:
            raise DataError(
                f"The time stamps in {source} are less than a microsecond apart, which is the "
                "limit. Number the rows with integer steps instead."
            )
    tz = clock.zone_name(stamps.tz)
    if timeline is None:
        return clock.to_ticks(stamps), True, tz
    ticks = timeline.ticks(stamps, source)
    if tz != timeline.tz:
        notes.append(f"Time stamps were converted from {tz} to the model's zone, {timeline.tz}.")
    return ticks, True, timeline.tz


def _check_range(rows: Rows, dated: bool) -> None:
    limit = (_LAST_YEAR - 1970) * YEAR if dated else _LARGEST_STEP
    for ends in (rows.bounds[:-1], rows.bounds[1:] - 1):
        beyond = (rows.ticks[ends] > limit) | (rows.ticks[ends] < -limit)
        if beyond.any():
            most = f"the year {_LAST_YEAR}" if dated else f"±{_LARGEST_STEP:.1e}"
            raise DataError(
                f"{rows.label(int(ends[beyond.argmax()]))} is beyond the limit, {most}. Correct or "
                "delete the stray time stamp."
            )


def _from_first_value(rows: Rows, notes: list[str]) -> Rows:
    """Drop the rows before each series' first value, and with them the series that have none."""
    seen, firsts = ~np.isnan(rows.floats("y")), rows.bounds[:-1]
    if seen[firsts].all():
        return rows
    empty = ~np.logical_or.reduceat(seen, firsts)
    if empty.all():
        raise DataError(
            f"Every value to forecast in {rows.source} is missing. Check --target-col and "
            "--na-values."
        )
    if empty.any():
        names = sorted(repr(rows.ids[at]) for at in np.flatnonzero(empty))
        notes.append(
            f"Left out {counted(len(names), 'series')} with no value: {some(names, len(names))}."
        )
    begins = np.minimum.reduceat(np.where(seen, rows.ticks, np.iinfo(np.int64).max), firsts)
    return rows.keep(rows.ticks >= begins.repeat(np.diff(rows.bounds)))


def _merging(
    rows: Rows, repeats: NDArray[np.bool_], options: ReadOptions, timeline: Timeline, merge: Choice
) -> list[str]:
    """Return the notes on rows that share a step, or refuse them."""
    heads = np.flatnonzero(~repeats)
    sizes = np.diff(heads, append=len(repeats))
    shared = counted(int((sizes > 1).sum()), "time stamp")
    if options.duplicates == "error":
        at = int((sizes > 1).argmax())
        row, size = int(heads[at]), int(sizes[at])
        cause = (
            f"In {rows.source}, rows {some(map(rows.number, range(row, row + size)), size)} of "
            f"series {rows.ids[rows.series_of(row)]!r} repeat the time stamp {rows.stamp(row)} "
            f"({shared} repeated in all)."
        )
        if timeline.dated and not timeline.tz and (zone := _turning_back(rows.ticks[repeats])):
            mend = f"If the clocks went back then, name the data's own zone, as in --tz {zone}."
            raise AmbiguityError(cause, mend, [{"tz": zone}])
        y, again = rows.floats("y"), np.flatnonzero(repeats)
        if np.array_equal(y[again], y[again - 1], equal_nan=True) and np.ptp(y[again]) > 0:
            merge = {"duplicates": "last"}  # as where two exports overlap
        elif "absent" in merge:
            merge = {"freq": str(timeline.freq), **merge}
        mend = "Delete the extra rows, or combine them with --duplicates sum, mean or last."
        if len(rows.ids) == 1:
            mend += (
                " If the table holds several series, name the column of their ids with --id-col."
            )
        raise AmbiguityError(cause, mend, [merge])
    notes = [f"Took the {options.duplicates} of the rows at {shared} with more than one."]
    if options.duplicates == "sum" and np.mean(sizes > 1) > 0.5:
        firsts = np.searchsorted(heads, rows.bounds)
        usual = np.diff(rows.bounds) / np.diff(firsts)
        if short := int((sizes[firsts[1:] - 1] < 0.9 * usual).sum()):
            notes.append(
                f"The last period of {counted(short, 'series')} has fewer rows than usual. If it "
                "is not over yet, its sum is too low: delete its rows."
            )
    return notes


def _turning_back(ticks: Ints) -> str | None:
    """Return a zone in which each of these times comes twice, if a usual one does."""
    stamps = clock.to_stamps(np.unique(ticks), None)
    for zone in _ZONES:
        if stamps.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").isna().all():
            return zone
    return None


def _absences(rows: Rows, lengths: Ints, present: Ints) -> list[str]:
    absent, notes = int((lengths - present).sum()), []
    if absent:
        notes.append(
            f"Marked {counted(absent, 'absent row')} as missing, in "
            f"{counted(int((lengths > present).sum()), 'series')} "
            f"({100 * absent / lengths.sum():.2g}% of all steps)."
        )
    if names := sorted(repr(rows.ids[at]) for at in np.flatnonzero(lengths > 2 * present)):
        notes.append(
            f"Most steps have no row in series {some(names, len(names))}. Pass --absent zero if "
            "they mean zero; give a coarser --freq with --duplicates if the series is slower."
        )
    return notes


def _fill(grid: Floats, values: Floats, cells: Ints | None, rule: str | None) -> None:
    """Write values to their sorted cells; `rule` combines the observed ones in a cell.

    Words have no sum or mean, so a cell gets its commonest word instead.
    """
    if cells is None:
        grid[:] = values
        return
    if rule in ("sum", "mean") and is_code(values).any():
        grid[:] = commonest(values, cells, len(grid))
        return
    grid[:] = np.nan
    if rule is not None:
        seen = ~np.isnan(values)
        values, cells = values[seen], cells[seen]
        heads = np.flatnonzero(np.diff(cells, prepend=-1))
        sizes = np.diff(heads, append=len(cells))
        with np.errstate(over="ignore"):
            values = values[heads + sizes - 1] if rule == "last" else np.add.reduceat(values, heads)
        values, cells = values / sizes if rule == "mean" else values, cells[heads]
    grid[cells] = values


def _sites(rows: Rows) -> list[str]:
    if "site" not in rows.table:
        return [str(name) for name in rows.ids]
    sites = rows.constant("site", "site", "A series has one site: give each site's its own id.")
    if None in sites:
        row = int(rows.bounds[sites.index(None)])
        raise DataError(f"{rows.label(row)} has no site, nor has its series. Fill it in.")
    return [str(site) for site in sites]


def _regions(rows: Rows) -> list[str]:
    if REGION not in rows.table:
        return [""] * len(rows.ids)
    mend = "A series has one: correct it, or give each region's series its own id."
    return [region or "" for region in rows.constant(REGION, "country or region", mend)]


def _statics(rows: Rows, options: ReadOptions) -> list[tuple[float | str, ...]]:
    """Return each series' static values. A missing number is NaN and missing text is empty."""
    mend = "Correct it, or move the column from --static-cols to --past-cols or --future-cols."
    columns: list[list[float | str]] = []
    for name in options.static_cols:
        values = rows.constant(name, f"value of the static column {name!r}", mend)
        if pd.api.types.is_numeric_dtype(rows.table[name]):
            columns.append([math.nan if value is None else float(value) for value in values])
        else:
            columns.append(["" if value is None else str(value) for value in values])
    return list(zip(*columns, strict=True)) if columns else [()] * len(rows.ids)
