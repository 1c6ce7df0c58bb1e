"""From a file, a folder, a frame or a data set's name to a Panel."""

import difflib
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from fedts.data.advice import Adviser
from fedts.data.ambiguity import AmbiguityError
from fedts.data.assemble import assemble
from fedts.data.compat import TEXT
from fedts.data.io.foreign import Content, Foreign, take_in
from fedts.data.io.named import NAMES, load_named
from fedts.data.io.sources import folder_files, open_file, open_frame, site_of
from fedts.data.io.table import Table, check_size
from fedts.data.options import ReadOptions
from fedts.data.panel import Panel, Series
from fedts.data.parse.layouts import Tidy, tidy
from fedts.data.parse.vocabulary import plain
from fedts.data.time.timeline import Timeline
from fedts.data.wording import listed
from fedts.data.words import is_code
from fedts.data.zeros import zeros_to_end
from fedts.errors import DataError
from fedts.files import PathLike, user_path

Source = PathLike | pd.DataFrame | pd.Series | Foreign
_Held = PathLike | pd.DataFrame | pd.Series | Content


def read_panel(
    source: Source,
    options: ReadOptions,
    *,
    timeline: Timeline | None = None,
    known: Sequence[Series] = (),
) -> Panel:
    """Read time series. A frame is never altered; an open file is read to its end and left open.

    In a folder, each file is a site, named by its stem. Give the `timeline` of a fitted model to
    read newer rows, of which a series may have just one. The conventions of its `known` series
    settle what those rows leave open.
    """
    held, label = _held(source)

    def tidied(given: ReadOptions) -> Tidy:
        return _read(held, label, given, timeline, known, target=True)

    def finished(found: Tidy, given: ReadOptions) -> Panel:
        return _panel(found, given.replace(past_cols=found.past_cols), timeline, label)

    found = None
    try:
        panel = finished(found := tidied(options), options)
    except AmbiguityError as error:
        raise Adviser(tidied, finished, options).explain(error, found) from None
    del found
    pa.default_memory_pool().release_unused()  # or it keeps several times the table's size
    return panel


def _panel(found: Tidy, options: ReadOptions, timeline: Timeline | None, label: str) -> Panel:
    panel = assemble(
        found.frame,
        options,
        timeline=timeline,
        source=label,
        conventions=found.conventions,
        takings=found.takings,
    )
    notes = (*found.notes, *panel.notes)
    panel = replace(panel, notes=notes, columns=found.columns, vocabulary=found.vocabulary)
    panel = panel.without_blank_end()
    return zeros_to_end(panel) if options.absent == "zero" else panel


def read_future(
    source: Source,
    options: ReadOptions,
    *,
    timeline: Timeline | None = None,
    known: Sequence[Series] = (),
) -> pd.DataFrame:
    """Read covariates known in advance: unique_id (if there is an id column), ds, `future_cols`.

    The options may be those of the training table: a column of ids or sites that they name
    need not be here. With a `timeline`, the stamps are put in its zone.
    """
    options = options.replace(
        target_col=None, holidays_col=None, past_cols=(), static_cols=(), layout="long"
    )
    held, label = _held(source)
    found = _read(held, label, options, timeline, known, target=False)
    if "time" not in found.columns:
        raise DataError(f"There is no time column in {label}. Add one called ds.")
    frame = found.frame.drop(columns="site", errors="ignore").reset_index(drop=True)
    if "unique_id" in frame:
        frame["unique_id"] = frame["unique_id"].to_numpy()
    return frame[[name for name in ("unique_id", "ds", *options.future_cols) if name in frame]]


def _held(source: Source) -> tuple[_Held, str]:
    """Return a source in a form that can be read again, and what messages call it."""
    if isinstance(source, str | os.PathLike):
        return source, os.fspath(source)
    held = source if isinstance(source, pd.DataFrame | pd.Series) else take_in(source)
    return held, held.name if isinstance(held, Content) else "the frame"


def _read(
    source: _Held,
    label: str,
    options: ReadOptions,
    timeline: Timeline | None,
    known: Sequence[Series],
    *,
    target: bool,
) -> Tidy:
    conventions = frozenset(convention for one in known for convention in one.conventions)
    worded, ids = _worded(options.future_cols, known), frozenset(str(one.id) for one in known)

    def tidied(table: Table, lone_id: str | None = None) -> Tidy:
        table.conventions, table.known_ids = conventions, ids
        first = target and timeline is None
        own = options if first else _for_later_table(table, options, ids_optional=not target)
        return tidy(table, own, timeline, lone_id=lone_id, target=target, worded=worded)

    if isinstance(source, pd.DataFrame | pd.Series):
        return tidied(open_frame(source))

    def one_file(file: Path | Content) -> Tidy:
        # One file of the folder that the model was fitted on still names its series.
        site = site_of(Path(file.name))
        own = any(one.site == site and one.id in (site, f"{site}/{site}") for one in known)
        found = tidied(open_file(file, options, conventions), site if own else None)
        return replace(found, frame=_as_known(found.frame, site, known))

    if isinstance(source, Content):
        return one_file(source)
    path = user_path(label)
    if label in NAMES and not path.is_file():
        frame, credit = load_named(label)
        return replace(tidied(Table(frame, label)), notes=[credit])
    if not label or not os.path.exists(path):  # noqa: PTH110 (Path's fails on overlong names)
        raise _not_found(label, path)
    if path.is_dir():
        files = folder_files(path)
        parts = {
            site: tidied(open_file(at, options, conventions), site) for site, at in files.items()
        }
        # One file's words make the column words in all, also where it is blank or has numbers.
        found_in = {site: _word_columns(part, options) for site, part in parts.items()}
        words = set[str]().union(*found_in.values())
        worded |= dict.fromkeys(words, True)
        for site in (site for site in files if found_in[site] != words):
            parts[site] = tidied(open_file(files[site], options, conventions), site)
        return _combined(parts, label, target, known)
    return one_file(path)


def _worded(names: Sequence[str], known: Sequence[Series]) -> dict[str, bool]:
    """Return whether each future covariate is words in a model's series, unless it is all gaps."""
    worded = {}
    for at, name in enumerate(names):
        columns = (one.future[:, at] for one in known)
        if (filled := next((c for c in columns if not np.isnan(c).all()), None)) is not None:
            worded[name] = bool(is_code(filled).any())
    return worded


def _word_columns(part: Tidy, options: ReadOptions) -> set[str]:
    return {name for name in options.future_cols if is_code(part.frame[name].to_numpy()).any()}


def _as_known(frame: pd.DataFrame, site: str, known: Sequence[Series]) -> pd.DataFrame:
    """Put the site's name before the ids that got it when the model's folder was read."""
    prefix = f"{site}/"
    held = [str(one.id) for one in known if one.site == site and str(one.id).startswith(prefix)]
    if not held or "unique_id" not in frame:
        return frame
    ids = frame["unique_id"].astype(TEXT)
    return frame.assign(unique_id=ids.mask((prefix + ids).isin(held), prefix + ids))


def _for_later_table(table: Table, options: ReadOptions, *, ids_optional: bool) -> ReadOptions:
    """Let a table that follows the training table use the standard names, or do without ids.

    It needs no column of regions, since the model knows those of its series.
    """
    have = {name.casefold() for name in table.names}
    standard = {"id_col": "unique_id", "time_col": "ds", "target_col": "y"}
    changes = {
        option: None
        for option, name in (*standard.items(), ("site_col", ""))
        if (wanted := getattr(options, option))
        and not have & {wanted.casefold(), *wanted.casefold().split(",")}
        and (name in have or (option in ("id_col", "site_col") and ids_optional))
    }
    if options.holidays_col and plain(options.holidays_col) not in map(plain, table.names):
        changes["holidays_col"] = None
    return options.replace(**changes)


def _not_found(label: str, path: Path) -> DataError:
    if "://" in label:
        return DataError(f"{label} is a URL. Download the file and pass its path.")
    try:
        beside = [str(other) for other in path.parent.iterdir()]
    except (OSError, ValueError):
        beside = []
    near = difflib.get_close_matches(label[:300], [*NAMES, *beside], n=1, cutoff=0.85)
    hint = f"Did you mean {near[0]!r}?" if near else f"The named data sets are {', '.join(NAMES)}."
    return DataError(f"There is no file or folder {label[:300]!r}. {hint}")


def _combined(parts: dict[str, Tidy], folder: str, target: bool, known: Sequence[Series]) -> Tidy:
    """Stack the files of a folder. Ids that several files use get the site's name in front."""
    check_size(sum(len(part.frame) for part in parts.values()), 1, folder)
    (first_site, first), *_ = parts.items()
    notes = list(dict.fromkeys(note for part in parts.values() for note in part.notes))
    frames = {}
    for site, part in parts.items():
        if _time_kind(part) != _time_kind(first):
            raise DataError(
                f"In {folder}, {first_site!r} has {_time_kind(first)} but {site!r} has "
                f"{_time_kind(part)}. Spell them alike, or pass --tz if only the zone differs."
            )
        if odd := sorted(set(part.past_cols) ^ set(first.past_cols)):
            raise DataError(
                f"In {folder}, only one of {first_site!r} and {site!r} has {listed(odd)}. "
                "Name the covariates that all files have in --past-cols."
            )
        ids = part.frame.get("unique_id", site)
        frames[site] = part.frame.assign(unique_id=ids, site=part.frame.get("site", site))
    held = [name for frame in frames.values() for name in frame["unique_id"].unique()]
    if len(set(map(str, held))) < len(held):
        notes.append("Several files use the same id, so each id starts with its file's name.")
        for site, frame in frames.items():
            frame["unique_id"] = f"{site}/" + frame["unique_id"].astype(TEXT)
    else:
        by_site: dict[str, list[Series]] = {}
        for one in known:
            by_site.setdefault(one.site, []).append(one)
        frames = {site: _as_known(f, site, by_site.get(site, ())) for site, f in frames.items()}
        held = [name for frame in frames.values() for name in frame["unique_id"].unique()]
    if len({str(frame["ds"].dtype).partition(",")[2] for frame in frames.values()}) > 1:
        notes.append("The files' zones differ, so stamps are in UTC; --tz chooses another zone.")
        frames = {site: f.assign(ds=f["ds"].dt.tz_convert("UTC")) for site, f in frames.items()}
    frame = pd.concat(frames.values())
    mixed = len({isinstance(name, str) for name in held}) > 1
    frame["unique_id"] = pd.Categorical(frame["unique_id"].astype(TEXT if mixed else object))
    if target:
        notes.append(f"The folder has {len(parts):,} files, each a site: {listed(list(parts))}.")
    conventions = frozenset(
        convention for part in parts.values() for convention in part.conventions
    )
    vocabulary = {code: word for part in parts.values() for code, word in part.vocabulary.items()}
    return Tidy(
        frame, first.past_cols, first.columns, notes, conventions, vocabulary, takings=first.takings
    )


def _time_kind(part: Tidy) -> str:
    stamps = part.frame["ds"]
    if stamps.dtype.kind != "M":
        return "integer steps"
    return "dates with no zone" if stamps.dt.tz is None else "dates with a zone"
