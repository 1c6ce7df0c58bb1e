"""From a long, wide or single-series table to the tidy one that `assemble` takes."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fedts.data.compat import text_array
from fedts.data.conventions import NAME_OF, Conventions
from fedts.data.holidays.regions import REGION, parse_regions
from fedts.data.io.table import Table, check_size
from fedts.data.options import ReadOptions
from fedts.data.parse.dates import parse_time
from fedts.data.parse.labels import joined_ids, labels_of
from fedts.data.parse.numbers import parse_numbers
from fedts.data.parse.roles import Roles
from fedts.data.parse.sentinels import without_sentinels
from fedts.data.parse.text import holds_words, parse_words
from fedts.data.parse.totals import drop_total
from fedts.data.parse.turning import days_in_rows, series_in_rows, years_in_rows
from fedts.data.parse.vocabulary import TAKINGS, plain
from fedts.data.time.timeline import Timeline
from fedts.data.time.zones import check_zone, localise
from fedts.data.wording import listed
from fedts.data.words import Vocabulary
from fedts.errors import DataError

_SPARE_VALUES = 10
_RESERVED = ("unique_id", "ds", "y", "site", REGION)


@dataclass
class Tidy:
    """The columns unique_id, ds, y, site and the covariates, and how they were found.

    `spare` holds the columns that have no role, and those of a wide table, one of which may be an
    id. `takings` says that the values add up, as sales do.
    """

    frame: pd.DataFrame
    past_cols: tuple[str, ...]
    columns: dict[str, str]
    notes: list[str]
    conventions: Conventions
    vocabulary: Vocabulary
    spare: Table | None = None
    takings: bool = False


@dataclass(frozen=True)
class _Cast:
    """The columns of each role. `time` is as `Roles.time` gives it, and `stamps` is its reading."""

    ids: list[str]
    time: dict[str, str]
    stamps: pd.Series | None
    values: list[str]
    covariates: dict[str, str]
    site: str | None
    region: str | None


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
    turned = None
    if target and (long := days_in_rows(table, options) or years_in_rows(table, options)):
        table, options = long
    elif target and (turned := series_in_rows(table, options, later=timeline is not None)):
        table = turned
        options = options.replace(id_col=None, time_col="ds", target_col="y", layout="long")
    roles, zone = Roles(table, options), options.tz or (timeline.tz if timeline else None)
    if zone:
        check_zone(zone)
    cast = _cast(roles, timeline, zone, target=target)
    frame = _keys(table, cast, options, zone)
    if cast.region:
        frame[REGION] = parse_regions(table, cast.region, options).array
    if cast.covariates:
        read = {
            name: _covariate(table, name, cells, options, (worded or {}).get(name))
            for name, cells in cast.covariates.items()
        }
        frame = pd.concat([frame, pd.DataFrame(read, index=frame.index)], axis=1)
    frame = _with_values(table, frame, cast.values, options, lone_id) if target else frame
    if zone and frame["ds"].hasnans:
        frame = frame[frame["ds"].notna()]
    frame = _without_sentinels(table, frame, cast, options)
    lone = cast.values * (len(cast.values) == 1)
    columns = {"id": cast.ids, "time": list(cast.time.values()), "target": lone}
    others = (*options.future_cols, *options.static_cols)
    past = tuple(name for name in cast.covariates if name not in others)
    if not turned:
        more = {"past covariates": list(past), "holidays": [cast.region] if cast.region else []}
        _describe(table, columns | more, cast.values)
        if target and not any(asked.startswith(NAME_OF) for asked, _ in table.conventions):
            own = columns | {"time": columns["time"][:1]}
            table.shown |= {(NAME_OF + role, "/".join(n)) for role, n in own.items() if n}
    if roles.free:
        usable = timeline is None and target and not cast.covariates and not turned
        hint = " To use one as a covariate, see --future-cols and --past-cols." * usable
        table.note(f"Ignored: {listed(list(roles.free))}.{hint}")
    spare = [*roles.free, *(() if lone else cast.values[:_SPARE_VALUES])]
    return Tidy(
        frame,
        past,
        {} if turned else {role: ",".join(names) for role, names in columns.items() if names},
        table.notes,
        table.conventions | table.shown,
        table.vocabulary,
        replace(table, frame=table.frame[spare]) if spare and not turned else None,
        any(TAKINGS.search(plain(name)) for name in cast.values),
    )


def _cast(roles: Roles, timeline: Timeline | None, zone: str | None, *, target: bool) -> _Cast:
    """Hand out the roles: those that the options name, then the time, the ids and the values."""
    table, options = roles.table, roles.options
    ids = roles.take_all(options.id_col, "--id-col") if options.id_col else []
    times = roles.take_all(options.time_col, "--time-col") if options.time_col else []
    values = [roles.take(options.target_col, "--target-col")] if options.target_col else []
    covariates = _covariates(roles, options)
    site = roles.share(options.site_col, "--site-col")
    parts = roles.time(times)
    if target:
        drop_total(table, values or roles.numeric(), next(iter(parts.values()), None), options)
    steps = timeline is not None and not timeline.dated
    stamps = parse_time(table, parts, options, zone=zone, steps=steps) if parts else None
    if not ids and options.layout != "wide":
        ids = roles.ids(stamps, site, newer=timeline is not None or not target)
    ids = ids or ([site] if site else [])
    region = roles.share(options.holidays_col, "--holidays-col")
    if target and not values:
        values = roles.values(bool(ids), bool(parts))
    if "*" in options.past_cols:
        covariates |= {roles.take(name, "--past-cols"): name for name in roles.numeric()}
    return _Cast(ids, parts, stamps, values, covariates, site, region)


def _without_sentinels(
    table: Table, frame: pd.DataFrame, cast: _Cast, options: ReadOptions
) -> pd.DataFrame:
    if "sentinels" in options.as_is:
        return frame
    names = {name: name for name in cast.covariates if name not in options.static_cols}
    if cast.values:
        names["y"] = cast.values[0] if len(cast.values) == 1 else "all series"
    for column, name in names.items():
        values = frame[column].to_numpy()
        if (kept := without_sentinels(table, name, values, frame.get("unique_id"))) is not values:
            frame = frame.assign(**{column: kept})
    return frame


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
        cells = pd.Series(text_array(table.text(column)), table.frame.index)
        return pd.Series(cells.mask(cells.isin(["", *options.na_values])))
    if words is None:
        words = name in options.future_cols and holds_words(table, column, options)
    parse = parse_words if words else parse_numbers
    return pd.Series(parse(table, column, options), index=table.frame.index)


def _keys(table: Table, cast: _Cast, options: ReadOptions, zone: str | None) -> pd.DataFrame:
    """Return the columns unique_id, site and ds, as far as the table has them."""
    frame, ids, site, stamps = (
        pd.DataFrame(index=table.frame.index),
        cast.ids,
        cast.site,
        cast.stamps,
    )
    if ids:
        frame["unique_id"] = joined_ids([labels_of(table, name, options) for name in ids])
    if site:
        frame["site"] = labels_of(table, site, options).rename_categories(str)
    if stamps is None:
        groups = frame.groupby("unique_id", observed=True) if ids else None
        frame["ds"] = np.arange(len(frame)) if groups is None else groups.cumcount().array
    elif zone and stamps.dtype.kind == "M":

        def blank() -> NDArray[np.bool_]:
            read = [np.isnan(parse_numbers(table.trial(), name, options)) for name in cast.values]
            return np.asarray(np.all(read, axis=0)) if read else np.zeros(len(frame), bool)

        name = next(iter(cast.time.values()))
        frame["ds"] = localise(table, name, stamps, frame.get("unique_id"), zone, blank).array
    else:
        frame["ds"] = stamps
    return frame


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
        ids = joined_ids([pd.Categorical(frame["unique_id"]), ids])
    return frame.assign(unique_id=ids, y=grid[series, order[at]])


def _describe(table: Table, columns: dict[str, list[str]], values: list[str]) -> None:
    chosen = [f"{role} {listed(names)}" for role, names in columns.items() if names]
    if len(values) > 1:
        chosen.append(f"a series in each of {listed(values)} (--target-col picks one)")
    table.notes.insert(0, f"Columns: {'; '.join(chosen)}.")
    if not columns["time"]:
        table.note("There is no time column, so rows count as steps; --time-col names one.")
