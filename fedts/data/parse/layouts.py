"""From a long, wide or single-series table to the tidy one that `assemble` takes."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from numpy.typing import NDArray

from fedts.data.conventions import Conventions
from fedts.data.holidays.regions import REGION, parse_regions
from fedts.data.io.table import Table, check_size
from fedts.data.io.write import unescape
from fedts.data.options import ReadOptions
from fedts.data.parse.dates import parse_time
from fedts.data.parse.numbers import parse_numbers
from fedts.data.parse.roles import Roles
from fedts.data.parse.text import holds_words, parse_words
from fedts.data.parse.vocabulary import kind_of
from fedts.data.time.timeline import Timeline
from fedts.data.time.zones import check_zone, localise
from fedts.data.wording import listed
from fedts.data.words import Vocabulary
from fedts.errors import DataError

_RESERVED = ("unique_id", "ds", "y", "site", REGION)
_GUARDED = re.compile(r'="([^"]*)"')  # how exports shield 007 from a spreadsheet


@dataclass
class Tidy:
    """The columns unique_id, ds, y, site and the covariates, and how they were found."""

    frame: pd.DataFrame
    past_cols: tuple[str, ...]
    columns: dict[str, str]
    notes: list[str]
    conventions: Conventions
    vocabulary: Vocabulary


def tidy(
    table: Table,
    options: ReadOptions,
    timeline: Timeline | None = None,
    *,
    lone_id: str | None = None,
    target: bool = True,
    worded: Mapping[str, bool] | None = None,
) -> Tidy:
    """Give the columns their roles and types.

    A single series is called `lone_id`, or else after its column. Without `target`, no values are
    looked for, and there is no unique_id unless the table has one. `worded` says whether a future
    covariate is words or numbers, where another table has settled that.
    """
    if target and (turned := _turned(table, options, later=timeline is not None)):
        table = turned
        options = options.replace(id_col=None, time_col="ds", target_col="y", layout="long")
    roles = Roles(table, options)
    ids = roles.take_all(options.id_col, "--id-col") if options.id_col else []
    times = roles.take_all(options.time_col, "--time-col") if options.time_col else []
    values = [roles.take(options.target_col, "--target-col")] if options.target_col else []
    covariates = _covariates(roles, options)
    site = None
    if options.site_col:  # A site may be part of the id, or a static covariate too.
        site = Roles(table, options).take(options.site_col, "--site-col")
        roles.free.pop(site, None)
    parts = roles.time(times)
    zone = options.tz or (timeline.tz if timeline else None)
    if zone:
        check_zone(zone)
    steps = timeline is not None and not timeline.dated
    stamps = parse_time(table, parts, options, zone=zone, steps=steps) if parts else None
    if not ids and options.layout != "wide":
        ids = roles.ids(stamps, site, newer=timeline is not None or not target)
    ids = ids or ([site] if site else [])
    region = None
    if options.holidays_col:  # It may be the id, the site or a static covariate too.
        region = Roles(table, options).take(options.holidays_col, "--holidays-col")
        roles.free.pop(region, None)
    if target and not values:
        values = roles.values(bool(ids), bool(parts))
    if "*" in options.past_cols:
        covariates |= {roles.take(name, "--past-cols"): name for name in roles.numeric()}
    frame = _keys(table, ids, site, parts, stamps, zone)
    if region:
        frame[REGION] = parse_regions(table, region, options).array
    if covariates:
        read = {
            name: _covariate(table, name, cells, options, (worded or {}).get(name))
            for name, cells in covariates.items()
        }
        frame = pd.concat([frame, pd.DataFrame(read, index=frame.index)], axis=1)
    frame = _with_values(table, frame, values, options, lone_id) if target else frame
    columns = {"id": ids, "time": list(parts.values()), "target": values * (len(values) == 1)}
    others = (*options.future_cols, *options.static_cols)
    past = tuple(name for name in covariates if name not in others)
    if not (target and turned):
        more = {"past covariates": list(past), "holidays": [region] if region else []}
        _describe(table, columns | more, values)
    if roles.free:
        usable = timeline is None and target and not covariates and not turned
        hint = " To use one as a covariate, see --future-cols and --past-cols." * usable
        table.note(f"Ignored: {listed(list(roles.free))}.{hint}")
    return Tidy(
        frame,
        past,
        {} if target and turned else {role: ",".join(n) for role, n in columns.items() if n},
        table.notes,
        table.conventions | table.shown,
        table.vocabulary,
    )


def _covariates(roles: Roles, options: ReadOptions) -> dict[str, str]:
    """Map the names in the options to the table's columns."""
    named = {
        "--past-cols": [name for name in options.past_cols if name != "*"],
        "--future-cols": options.future_cols,
        "--static-cols": options.static_cols,
    }
    return {name: roles.take(name, flag) for flag, names in named.items() for name in names}


def _covariate(
    table: Table, name: str, column: str, options: ReadOptions, words: bool | None
) -> pd.Series:
    if name in _RESERVED:
        raise DataError(f"A covariate cannot be called {name!r}. Rename that column.")
    coded = table.frame[column].dtype.kind not in "iufb" and (
        table.kind(column) != "number" or any(re.match(r"0\d", c) for c in table.sample(column))
    )
    if name in options.static_cols and coded:
        cells = table.text(column).to_pandas().set_axis(table.frame.index)
        return pd.Series(cells.mask(cells.isin(["", *options.na_values])))
    if words is None:
        words = name in options.future_cols and holds_words(table, column, options)
    parse = parse_words if words else parse_numbers
    return pd.Series(parse(table, column, options), index=table.frame.index)


def _keys(
    table: Table,
    ids: list[str],
    site: str | None,
    parts: dict[str, str],
    stamps: pd.Series | None,
    zone: str | None,
) -> pd.DataFrame:
    """Return the columns unique_id, site and ds, as far as the table has them."""
    frame = pd.DataFrame(index=table.frame.index)
    if ids:
        frame["unique_id"] = _joined([_labels(table, name) for name in ids])
    if site:
        frame["site"] = _labels(table, site).rename_categories(str)
    if stamps is None:
        groups = frame.groupby("unique_id", observed=True) if ids else None
        frame["ds"] = np.arange(len(frame)) if groups is None else groups.cumcount().array
    elif zone and stamps.dtype.kind == "M":
        name = next(iter(parts.values()))
        frame["ds"] = localise(table, name, stamps, frame.get("unique_id"), zone).array
    else:
        frame["ds"] = stamps
    return frame


def _labels(table: Table, name: str) -> "pd.Categorical[Any]":
    """Return ids as typed: integers stay integers, and all else is text."""
    codes: NDArray[np.integer]
    if table.typed or isinstance(table.frame[name].dtype, pd.CategoricalDtype):
        try:
            codes, found = pd.factorize(table.frame[name])
        except TypeError as error:
            raise DataError(f"In {table.source}, {name!r} must hold text or integers.") from error
        labels = found.tolist()
        if all(isinstance(x, int | np.integer | float) and x % 1 == 0 for x in labels):
            labels = [int(label) for label in labels]
        else:
            labels = [str(label) for label in labels]
    else:
        codes, cells = table.distinct(name)
        labels = [_as_typed(cell) for cell in cells.to_pylist()]
    if "" in labels or codes.min() < 0:
        blank = np.array([*(label == "" for label in labels), True])[codes]
        raise table.refuse(name, blank, "names no series or site. Fill it in or delete the row.")
    merged, categories = pd.factorize(pd.Index(labels), sort=True)
    narrow = merged.astype(np.min_scalar_type(-len(labels) - 2))
    own = pc.take(narrow, codes).to_numpy()  # NumPy would first copy all the codes to 64 bits
    return pd.Categorical.from_codes(own, categories, validate=False)


def _as_typed(cell: str) -> str:
    guarded = _GUARDED.fullmatch(cell)
    return guarded[1] if guarded else unescape(cell)


def _joined(parts: "list[pd.Categorical[Any]]") -> "pd.Categorical[Any]":
    if len(parts) == 1:
        return parts[0]
    codes, combinations = pd.MultiIndex.from_arrays(parts).factorize()
    labels = pd.Index(["/".join(map(str, combination)) for combination in combinations])
    if labels.has_duplicates:
        twin = labels[labels.duplicated()][0]
        raise DataError(f"Two series would both get the id {twin!r}. Add a column of distinct ids.")
    return pd.Categorical(labels)[codes]


def _with_values(
    table: Table, keys: pd.DataFrame, values: list[str], options: ReadOptions, lone_id: str | None
) -> pd.DataFrame:
    """Add y, stacking the columns of a wide table."""
    own = [table.labels.get(name, name) for name in values]
    labels = own if all(isinstance(label, int) for label in own) else values
    if len(values) == 1:
        if "unique_id" not in keys:
            lone: Any = pd.Index([lone_id or labels[0]])
            keys["unique_id"] = pd.Categorical.from_codes(np.zeros(len(keys), np.int8), lone)
        return keys.assign(
            y=pd.Series(parse_numbers(table, values[0], options), keys.index, copy=False)
        )
    check_size(len(keys) * len(values), 1, table.source)
    grid = np.stack([parse_numbers(table, name, options) for name in values])
    # Blanks before a series begins and after it ends only pad the table.
    order = keys["ds"].array.argsort(kind="stable")
    seen = ~np.isnan(grid[:, order])
    begun, unended = (np.logical_or.accumulate(s, axis=1) for s in (seen, seen[:, ::-1]))
    series, at = np.nonzero(begun & unended[:, ::-1] | ~seen.any(axis=1, keepdims=True))
    frame: pd.DataFrame = keys.iloc[order[at]]
    ids = pd.Categorical(labels)[series]
    if "unique_id" in keys:
        ids = _joined([pd.Categorical(frame["unique_id"]), ids])
    return frame.assign(unique_id=ids, y=grid[series, order[at]])


def _turned(table: Table, options: ReadOptions, *, later: bool) -> Table | None:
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
    check_size(len(table.frame) * len(dates), 1, table.source)
    grid = np.stack([parse_numbers(table, name, options) for name in dates], axis=1)
    rows = np.repeat(np.arange(len(grid)), len(dates))
    stamps = np.tile([f"{name}-01" if dates == years else name for name in dates], len(grid))
    frame = table.frame[[name for name in rest if name not in ids]].iloc[rows]
    frame["unique_id"] = _joined([_labels(table, name) for name in ids])[rows]
    table.note(f"Each row is a series, named by {listed(ids)}; the header holds the dates.")
    frame = frame.assign(ds=stamps, y=grid.ravel())
    return replace(table, frame=frame, _kinds={})


def _describe(table: Table, columns: dict[str, list[str]], values: list[str]) -> None:
    chosen = [f"{role} {listed(names)}" for role, names in columns.items() if names]
    if len(values) > 1:
        chosen.append(f"a series in each of {listed(values)} (--target-col picks one)")
    table.notes.insert(0, f"Columns: {'; '.join(chosen)}.")
    if not columns["time"]:
        table.note("There is no time column, so rows count as steps; --time-col names one.")
