"""Which of several columns of dates says when, and columns whose digits spell dates."""

import contextlib
import re

import numpy as np

from fedts.data.ambiguity import AmbiguityError
from fedts.data.compat import TEXT
from fedts.data.conventions import usual
from fedts.data.io.table import Table
from fedts.data.options import ReadOptions
from fedts.data.parse.dates import parse_time
from fedts.data.parse.vocabulary import COMPACT, COMPACT_MONTH, plain
from fedts.data.time.grid import UNITS, split
from fedts.data.wording import listed
from fedts.errors import DataError

_QUESTION = "column of time"
_GLANCE = 200_000
_START, _END = (
    re.compile(rf"^({words})|({words})$")
    for words in (
        "start|from|begin|von|van|anfang|debut|desde|inicio",
        "end|ende|to|until|bis|tot|fin",
    )
)


def is_compact(table: Table, name: str) -> bool:
    """Whether a column's digits all spell stamps such as 2024051300, or many months as 202405."""
    cells = set(table.sample(name))
    months = len(cells) >= 6 and all(re.fullmatch(COMPACT_MONTH, cell) for cell in cells)
    return months or (len(set(map(len, cells))) == 1 and all(map(COMPACT.fullmatch, cells)))


def is_years(table: Table, name: str) -> bool:
    """Whether a column holds only years."""
    cells = table.sample(name)
    return bool(cells) and all(re.fullmatch(r"(18|19|20)\d\d", cell) for cell in cells)


def choose(table: Table, dated: list[str], called: list[str], options: ReadOptions) -> str:
    """Return one of the columns `dated`: the first of `called`, the finest, or a period's start."""
    if len(dated) == 1:
        return dated[0]
    if (before := usual(table.conventions, _QUESTION)) in dated:  # a few new rows prove nothing
        return before
    if called:
        by_day = (
            options.freq and not options.freq.isdecimal() and split(options.freq)[1] not in UNITS
        )
        finer = (name for name in dated if _is_timetable(table, name, called[0]))
        chosen = called[0] if by_day else next(finer, called[0])
        why = "the finest" * (chosen != called[0])
    elif finest := [a for a in dated if all(_refines(table, a, b) for b in dated if b != a)]:
        chosen, why = finest[0], "the finest"
    elif start := _start(table, dated, options):
        chosen, why = start, "the start of each period"
    else:
        raise AmbiguityError(
            f"In {table.source}, the columns {listed(dated)} all hold dates.",
            "Name the one that says when with --time-col.",
            [{"time_col": name} for name in dated],
        )
    if why:
        table.shown.add((_QUESTION, chosen))
        table.note(
            f"Of the dates in {listed(dated)}, {chosen!r} is {why}; --time-col names another."
        )
    return chosen


def _refines(table: Table, fine: str, coarse: str) -> bool:
    """Whether each value of `coarse` is split among several of `fine`."""
    pairs = table.frame[[fine, coarse]].iloc[:_GLANCE].astype(TEXT).drop_duplicates()
    return pairs[fine].is_unique and len(pairs) >= 2 * max(pairs[coarse].nunique(), 2)


def _is_timetable(table: Table, name: str, day: str) -> bool:
    """Whether a column splits each day at the same times, as "last changed" would not."""
    if name == day or not _refines(table, name, day):
        return False
    stamps = table.frame[name].iloc[:_GLANCE].astype(TEXT).drop_duplicates()
    clocks = stamps.str.extract(r"(\d\d?:\d\d(?::\d\d)?(?: ?[AaPp][Mm])?)")[0].nunique()
    days = table.frame[day].iloc[:_GLANCE].nunique()
    return clocks >= 3 and len(stamps) >= 0.8 * (days - 1) * clocks


def _start(table: Table, dated: list[str], options: ReadOptions) -> str | None:
    """Return the first of two columns that bound periods, by their names or a steady distance."""
    starts = [name for name in dated if _START.search(plain(name))]
    ends = [name for name in dated if _END.search(plain(name)) and name not in starts]
    if len(starts) == len(ends) == 1:
        opened, closed = table.frame[starts + ends].iloc[:_GLANCE].nunique()
        return starts[0] if closed > opened / 2 else None
    if len(dated) == 2:
        with contextlib.suppress(DataError, TypeError):
            part = table.trial(slice(_GLANCE))
            one, other = (
                parse_time(part, {"date": n}, options, zone=None, steps=False) for n in dated
            )
            spans = (other - one).to_numpy("m8[s]").astype(np.int64)
            low, high = np.quantile(np.abs(spans), [0.1, 0.9])
            follows = other.isin(one).mean() > 0.5 or low >= 6 * 86400  # or ends a day before it
            if 0 < high <= 1.5 * low and follows:
                return dated[int(np.median(spans) < 0)]
    return None
