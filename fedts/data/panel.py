"""The one validated form of a user's data. Code behind it trusts it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fedts.data.conventions import Conventions, rows_of, with_rows
from fedts.data.time.gaps import check_gaps
from fedts.data.time.timeline import Stamp, Timeline
from fedts.data.wording import counted
from fedts.data.words import Vocabulary, is_code, spelt
from fedts.errors import DataError

Floats = NDArray[np.float64]
Arrays = dict[str, NDArray[Any]]
SeriesId = str | int


@dataclass(frozen=True, eq=False)
class Series:
    """One series on a regular grid from `start`. NaN marks a gap; nothing is infinite.

    `y` has shape (time,), `past` and `future` (time, covariate). `site` names the client that
    holds the series, and is `str(id)` when each series is a client of its own. `ahead`
    continues `future` past the end, where the user's table did. `conventions` are that table's.
    A column of `future` may hold words, as the codes of `fedts.data.words`. `region` is the
    code of the series' own holidays, such as DE-BY; if it is empty, the run's setting applies.
    """

    id: SeriesId
    site: str
    start: Stamp
    y: Floats
    past: Floats
    future: Floats
    static: tuple[float | str, ...] = ()
    ahead: Floats = field(default_factory=lambda: np.empty((0, 0)))
    conventions: Conventions = frozenset()
    region: str = ""

    def __len__(self) -> int:
        return len(self.y)

    @property
    def nbytes(self) -> int:
        """The memory that the history takes."""
        return self.y.nbytes + self.past.nbytes + self.future.nbytes

    def head(self, length: int) -> Self:
        """Return the first `length` points."""
        if length >= len(self):
            return self
        return replace(self._cut(slice(length), self.start), ahead=self.ahead[:0])

    def tail(self, length: int, timeline: Timeline) -> Self:
        """Return the last `length` points, or all of them if there are fewer."""
        skipped = max(len(self) - length, 0)
        return self._cut(slice(skipped, None), timeline.shift(self.start, skipped))

    def _cut(self, part: slice, start: Stamp) -> Self:
        return replace(
            self, start=start, y=self.y[part], past=self.past[part], future=self.future[part]
        )


def held_back(length: int, h: int) -> int:
    """Return how many of a series' newest points validate training: h, or more if that is few."""
    return min(max(h, min(length // 12, 32)), length // 4)


Sites = dict[str, list[Series]]
"""Each client's series, by its name."""


def steps_between(old: Series, new: Series, timeline: Timeline) -> int:
    """Return the steps from the start of a stored history to the start of further rows of it."""
    try:
        return int(timeline.positions(old.start, pd.Index([new.start]), snap=True)[0])
    except DataError as error:
        raise DataError(f"The new rows of series {old.id!r} do not continue it. {error}") from None


def picked(ids: Iterable[SeriesId] | SeriesId, held: Sequence[Series]) -> list[Series]:
    """Return the series that a user names by one id or several, in that order; 7 matches "7"."""
    by_name = {str(one.id): one for one in held}
    several = isinstance(ids, Iterable) and not isinstance(ids, str)
    names = dict.fromkeys(map(str, ids if several else [ids]))  # type: ignore[arg-type]
    if (unknown := [name for name in names if name not in by_name]) or not names:
        raise DataError(f"There is no series {unknown}; ids look like {held[0].id!r}.")
    return [by_name[name] for name in names]


def extend(old: Series, new: Series, timeline: Timeline) -> Series:
    """Return the union of a stored history and newer, older or overlapping rows.

    An observed new value replaces the stored one; a missing one does not. A gap between the two
    is NaN, within the limits for any table. The grid, the site and the static values stay those
    of `old`, and so does what is left of `ahead` unless the new rows bring their own.
    """
    offset = steps_between(old, new, timeline)
    if offset > len(old) or offset + len(new) < 0:
        steps = np.union1d(np.arange(len(old)), offset + np.arange(len(new)))

        def label(row: int) -> str:
            stamp = timeline.show(timeline.shift(old.start, int(steps[row])))
            return f"With the new rows of series {old.id!r} added, {stamp}"

        step = timeline.grid.mean
        check_gaps(steps * step, np.array([0, len(steps)]), step, timeline.dated, label)
    low = min(offset, 0)
    length = max(len(old), offset + len(new)) - low

    def union(stored: Floats, fresh: Floats) -> Floats:
        values = np.full((length, *stored.shape[1:]), np.nan)
        values[-low : len(stored) - low] = stored
        np.copyto(values[offset - low : offset - low + len(fresh)], fresh, where=~np.isnan(fresh))
        return values

    ahead = new.ahead if offset + len(new) >= len(old) else old.ahead
    summed, before = rows_of(new.conventions), rows_of(old.conventions)
    later = summed and summed[1] > (before or (0, -math.inf))[1]
    return replace(
        old,
        conventions=with_rows(old.conventions, *summed) if summed and later else old.conventions,
        start=timeline.shift(old.start, low),
        y=union(old.y, new.y),
        past=union(old.past, new.past),
        future=union(old.future, new.future),
        ahead=ahead if len(ahead) else old.ahead[length + low - len(old) :],
    )


@dataclass(frozen=True, eq=False)
class Panel:
    """Series that share a timeline and covariates, sorted by id.

    `notes` are sentences for the user about what was inferred or done while reading.
    `columns` maps "id", "time" and "target" to the names in the user's table, where it had them.
    `vocabulary` has that table's spelling of the words in future covariates.
    """

    series: tuple[Series, ...]
    timeline: Timeline
    past_names: tuple[str, ...] = ()
    future_names: tuple[str, ...] = ()
    static_names: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    columns: dict[str, str] = field(default_factory=dict)
    vocabulary: Vocabulary = field(default_factory=dict)

    def sites(self) -> Sites:
        """Return each client's series, clients sorted by name."""
        held: Sites = {}
        for series in self.series:
            held.setdefault(series.site, []).append(series)
        return dict(sorted(held.items()))

    def regions(self) -> tuple[str, ...]:
        """Return the regions that series have of their own, sorted."""
        return tuple(sorted({series.region for series in self.series} - {""}))

    def without_blank_end(self) -> Self:
        """Drop the steps after the last value of any series, keeping their covariates as `ahead`.

        Such rows are a spreadsheet's coming dates, and no part of the history.
        """
        if not np.isnan([one.y[-1] for one in self.series]).any():
            return self
        timeline = self.timeline
        known = [len(one) - int(np.isnan(one.y[::-1]).argmin()) for one in self.series]
        pairs = list(zip(self.series, known, strict=True))
        last: Any = max(timeline.shift(one.start, count - 1) for one, count in pairs)
        kept, dropped = [], 0
        for one, count in pairs:
            length = count
            if count < len(one):
                blank = timeline.stamps(timeline.shift(one.start, count), len(one) - count)
                length += int((blank <= last).sum())
            kept.append(replace(one.head(length), ahead=one.future[length:]))
            dropped = max(dropped, len(one) - length)
        if not dropped:
            return self
        note = (
            f"No series has a value after {timeline.show(last)}, so the history ends there, "
            f"without the {counted(dropped, 'blank step')} after it."
        )
        return replace(self, series=tuple(kept), notes=(*self.notes, note))

    def to_frame(self) -> pd.DataFrame:
        """Return the long table: unique_id, ds, y and the covariates that change with time."""
        frame = self.timeline.frame(
            [s.id for s in self.series],
            [s.start for s in self.series],
            [len(s) for s in self.series],
        )
        frame["y"] = np.concatenate([s.y for s in self.series])
        if self.past_names:
            frame[list(self.past_names)] = np.concatenate([s.past for s in self.series])
        if self.future_names:
            future = np.concatenate([s.future for s in self.series])
            for name, values in zip(self.future_names, future.T, strict=True):
                frame[name] = spelt(values, self.vocabulary) if is_code(values).any() else values
        return frame
