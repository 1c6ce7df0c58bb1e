"""Decide which columns hold the time, the series' ids, the values and the covariates."""

import difflib
import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise, takewhile

import numpy as np
import pandas as pd

from fedts.data.ambiguity import AmbiguityError
from fedts.data.compat import TEXT
from fedts.data.io.table import Table
from fedts.data.options import ReadOptions
from fedts.data.parse import vocabulary as usual
from fedts.data.parse.time_columns import choose, is_compact, is_years
from fedts.data.parse.vocabulary import is_measure, kind_of, plain
from fedts.data.wording import listed
from fedts.errors import DataError

_CALENDAR = ("year", "quarter", "month", "week", "day", "hour", "minute", "weekday", "dayofweek")
_GLANCE, _MANY = 20_000, 12


@dataclass
class Roles:
    """Hands out a table's columns, each at most once: first the named ones, then by inference."""

    table: Table
    options: ReadOptions

    def __post_init__(self) -> None:
        self.free = {name: plain(name) for name in self.table.names}

    def take(self, wanted: str, flag: str) -> str:
        """Claim the column that an option names, in any letter case."""
        names = self.table.names
        for same in (str, str.casefold, plain):
            found = [name for name in names if same(name) == same(wanted.strip()) != ""]
            if found:
                break
        if len(found) != 1:
            near = found or difflib.get_close_matches(wanted, names, n=1)
            hint = f"Did you mean {near[0]!r}? " if near else ""
            if flag.endswith("-cols") and "," in wanted:
                hint = "Separate several names with spaces, or give a list in Python. "
            raise DataError(
                f"There is no column {wanted!r} ({flag}) in {self.table.source}. "
                f"{hint}Its columns are {listed(names, 30)}."
            )
        if found[0] not in self.free:
            raise DataError(f"Column {found[0]!r} is named by {flag} but has another role already.")
        return self._claim(found[0])

    def take_all(self, wanted: str, flag: str) -> list[str]:
        """Claim one column, or several whose names are joined by commas."""
        whole = wanted.casefold() in (name.casefold() for name in self.table.names)
        return [self.take(part, flag) for part in ([wanted] if whole else wanted.split(","))]

    def share(self, wanted: str | None, flag: str) -> str | None:
        """Find a column that may have another role too, as a site may be part of the id."""
        if not wanted:
            return None
        name = Roles(self.table, self.options).take(wanted, flag)
        self.free.pop(name, None)
        return name

    def _claim(self, name: str) -> str:
        if name in self.table.labels.values():
            raise DataError(f"Two columns of {self.table.source} are called {name!r}. Rename one.")
        del self.free[name]
        return name

    def _called(self, names: tuple[str, ...]) -> list[str]:
        found = [name for name, word in self.free.items() if word in names]
        return sorted(found, key=lambda name: names.index(self.free[name]))

    def _of_kind(self, kind: str) -> list[str]:
        return [name for name in self.free if self.table.kind(name) == kind]

    def time(self, named: list[str]) -> dict[str, str]:
        """Return the time's columns by part: date or year, month, ...; and clock. May be empty."""
        words = {usual.PARTS.get(plain(name), plain(name)): name for name in named}
        if "year" in words and len(named) > 1 and (parts := _year_parts(words)):
            clock = words.get("hour", words.get("timeofday"))
            return parts | ({"clock": clock} if clock else {})
        if len(named) > 2:
            raise DataError("--time-col takes a column, a date and a time, or year,month,day,hour.")
        parts = dict(zip(("date", "clock"), named, strict=False)) or self._find_date()
        if parts and "clock" not in parts and not self.has_clock(parts):
            for name in self._clocks(parts)[:1]:
                parts["clock"] = self._claim(name)
                if "year" in parts and (minute := self._minutes(name)):
                    parts["minute"] = self._claim(minute)
        return parts

    def _minutes(self, hours: str) -> str | None:
        after = self.table.names[self.table.names.index(hours) + 1 :][:1]
        return next((name for name in after if self.free.get(name) in ("mm", "minute")), None)

    def _clocks(self, parts: dict[str, str]) -> list[str]:
        """Return the columns that may hold the time of day, the likeliest first."""
        called = [name for name in self._called(usual.CLOCKS) if self._is_clock(name)]
        day = parts.get("date", parts.get("day", ""))
        after = self.table.names[self.table.names.index(day) + 1 :][:1]
        found = called + [name for name in self._of_kind("clock") if name in after]
        # A number called "time" may be a duration, and any clock may be a mere remark.
        sure = [n for n in called if self.table.kind(n) != "number" or self.free[n] != "time"]
        return sure or (found if found and not self.table.frame[day].is_unique else [])

    def has_clock(self, parts: dict[str, str]) -> bool:
        """Whether the stamps have times of day, or are steps that cannot take any."""
        if "date" not in parts:
            return "day" not in parts
        cells = self.table.sample(parts["date"])
        if self.table.kind(parts["date"]) == "number":
            return not all(re.fullmatch(r"(19|20)\d{6}|[34]\d{4}", cell) for cell in cells)
        midnight = r"[ T]0?0:00(:00)?$"
        return any(re.search(r"\d:\d", c) and not re.search(midnight, c) for c in cells)

    def _is_clock(self, name: str) -> bool:
        if self.table.kind(name) == "clock" or self.table.frame[name].dtype.kind == "m":
            return True
        return all(re.fullmatch(r"\d{1,4}(\.0)?|\d\d?[.h]\d\d", c) for c in self.table.sample(name))

    def _find_date(self) -> dict[str, str]:
        called = [name for name in self._called(usual.TIMES) if self.table.kind(name) != "empty"]
        if sure := [name for name in called if self.free[name] == "ds"]:
            return {"date": self._claim(sure[0])}
        if dated := self._of_kind("date"):
            named = [name for name in called if name in dated]
            return {"date": self._claim(choose(self.table, dated, named, self.options))}
        if parts := _year_parts(self._by_word()) or self._year_and_month():
            return {part: self._claim(name) for part, name in parts.items()}
        # "data" is a date in Italian and Polish, but only if it looks like one.
        called = [name for name in called if self.free[name] != "data"]
        called = called or [
            n for n, w in self.free.items() if re.search("date$|timestamp|^unix", w)
        ]
        # An hour is only a part of the time, and T may be a temperature.
        if all(self.free[name] in (*_CALENDAR, *usual.CLOCKS, "t") for name in called):
            called = self._compact() or called
        called = called or self._of_kind("clock") or self._counts_steps()
        return {"date": self._claim(called[0])} if called else {}

    def _by_word(self) -> dict[str, str]:
        """Return the free columns by their plain names, with short forms such as YY spelt out."""
        words: dict[str, str] = {}
        for name, word in self.free.items():
            words.setdefault(usual.PARTS.get(word, word), name)
        return words

    def _year_and_month(self) -> dict[str, str]:
        """Return a column of years beside one of months' names, whatever they are called."""
        for year, month in pairwise(list(self.free)[:4]):
            named = all(plain(cell) in usual.MONTHS for cell in self.table.sample(month))
            if named and self.table.kind(month) == "text" and is_years(self.table, year):
                return {"year": year, "month": month}
        return {}

    def _compact(self) -> list[str]:
        """Return the columns of numbers that spell dates, with those that vary first."""
        found = [n for n in self._of_kind("number")[:20] if is_compact(self.table, n)]
        varied = [name for name in found if len(set(self.table.sample(name))) > 1]
        return varied or [name for name in found if name == self.table.names[0]]

    def _counts_steps(self) -> list[str]:
        """Return the first column, if it counts up under a name such as "Nth day"."""
        name = self.table.names[0]
        timed = name in self.free and re.search(r"(?i)\b(day|week|month|year|hour|step)\b", name)
        return [name] if timed and self._rises_by_one(name) else []

    def _rises_by_one(self, name: str) -> bool:
        numbers = pd.to_numeric(self.table.frame[name].iloc[:50], errors="coerce")
        return len(self.table.names) > 1 and bool((numbers.diff().iloc[1:] == 1).all())

    def ids(self, stamps: pd.Series | None, site: str | None, newer: bool) -> list[str]:
        """Return the columns that tell the series apart; none if there is one series or it is wide.

        `newer` says that each series may have a single row.
        """
        if sure := self._called(usual.SURE_IDS):
            return [self._claim(sure[0])]
        called = [name for name in self._called(usual.IDS) if self._may_be_id(name)]
        called = [n for n in called if not self._numbers_rows(n, newer and len(called) < 2)]
        if stamps is None:
            found = called[:1] or [name for name in self.table.names[:1] if self._in_blocks(name)]
        else:
            keys = [stamps] if site is None or called else [stamps, self.table.frame[site]]
            found = self._ids_by_stamps(keys, called, newer)
        return [self._claim(name) for name in sorted(found, key=self.table.names.index)]

    def _ids_by_stamps(self, keys: list[pd.Series], called: list[str], newer: bool) -> list[str]:
        """Return the simplest choice of columns within which no stamp repeats."""
        frame = self.table.frame

        def repeats(names: list[str]) -> float:
            columns = enumerate([*keys, *(frame[name] for name in names)])
            return float(pd.DataFrame({n: c.array for n, c in columns}).duplicated().mean())

        texts = [name for name in self._of_kind("text") if name not in called]
        texts = [name for name in texts if "" not in self.table.sample(name)]  # an id has no blanks
        leading = takewhile(self.free.__contains__, self.table.names)
        coded = [*leading, *(name for name, word in self.free.items() if word.endswith("id"))]
        coded = [n for n in dict.fromkeys(coded) if n not in called + texts and self._may_be_id(n)]
        coded = [n for n in coded if self.free[n] not in (*usual.TARGETS, *_CALENDAR)]
        if len(called) == 1 and not texts + coded:
            return called
        called, texts, coded = (
            [name for name in names if not self._names_events(name, keys[0], newer)]
            for names in (called, texts, coded)
        )
        if not called and (not texts + coded or repeats([]) < 0.2):
            labels = texts + [name for name in coded if self.free[name].endswith("id")]
            return [n for n in self.table.names[:1] if n in labels and frame[n].nunique() == 1]
        few = len(frame) if newer else len(frame) / 2
        texts, coded = ([n for n in names if frame[n].nunique() <= few] for names in (texts, coded))
        pool = [*called, *texts, *coded][:8]
        pairs = [[pool[0], other] for other in pool[1:]]
        choices = [names for names in [*([name] for name in pool), *pairs, called] if names]
        likely = called or sorted(texts, key=lambda n: not usual.HOLDER.search(self.free[n]))[:1]
        return next((names for names in choices if not repeats(names)), likely)

    def _names_events(self, name: str, stamps: pd.Series, newer: bool) -> bool:
        """Whether a column is like an order's number: nearly each value has a single stamp."""
        cells = self.table.frame[name].iloc[:_GLANCE].astype(TEXT)
        if newer and (not self.table.known_ids or stamps.iloc[:_GLANCE].nunique() < _MANY):
            return False
        pairs = pd.DataFrame({"cell": cells.array, "stamp": stamps.array[:_GLANCE]})
        counts = pairs.drop_duplicates()["cell"].value_counts()
        if len(counts) < _MANY or counts.index.isin(self.table.known_ids).any():
            return False
        return bool((counts == 1).mean() > 0.9) and pairs["stamp"].nunique() >= _MANY

    def _may_be_id(self, name: str) -> bool:
        if self.table.kind(name) != "number":
            return self.table.kind(name) != "empty"
        cells = self.table.sample(name)
        return self.free[name].endswith("id") or not any(
            re.search(r"[.,]\d*[1-9]", c) for c in cells
        )

    def _in_blocks(self, name: str) -> bool:
        """Whether a free column of text holds each of its values in one run of several rows."""
        if name not in self.free or self.table.kind(name) != "text":
            return False
        codes, values = pd.factorize(self.table.frame[name])
        return bool((np.diff(codes) >= 0).all()) and len(values) * 2 <= len(codes)

    def _numbers_rows(self, name: str, single_rows: bool) -> bool:
        """Whether a column such as "id" is a database's key for the row, not for the series."""
        column = self.table.frame[name]
        if single_rows or len(column) < 3 or not column.iloc[:1000].is_unique:
            return False
        if not column.is_unique:
            return False
        if self.free[name] == "id" or self.free[name].endswith("id"):
            self.free[name] = "unnamed"
        return True

    def numeric(self) -> list[str]:
        """Return the free columns of numbers, less row counters."""
        found = [name for name in self.free if self._mostly(name, lambda c: kind_of(c) == "number")]
        plain_numbers = {name for name in found if not self._counts_rows(name)}
        # Beside plain numbers, a few texts such as "5 kg" are more likely labels.
        return [
            name
            for name in self.free
            if name in plain_numbers
            or (
                self.table.kind(name) == "text"
                and self._mostly(name, lambda cell: is_measure(cell) or kind_of(cell) == "number")
                and (not plain_numbers or self._varies_as_a_measure(name))
            )
        ]

    def _varies_as_a_measure(self, name: str) -> bool:
        cells = self.table.sample(name)
        return len(set(cells)) > min(_MANY, len(cells) / 2) and not any(
            cell.startswith("=") for cell in cells
        )

    def _mostly(self, name: str, is_number: Callable[[str], bool]) -> bool:
        if self.table.kind(name) != "text":
            return self.table.kind(name) == "number"
        blanks = {*usual.MISSING, *usual.NO_READING, *map(str.lower, self.options.na_values)}
        cells = [cell for cell in self.table.sample(name) if cell.lower() not in blanks]
        return sum(map(is_number, cells)) * 2 > len(cells)

    def _counts_rows(self, name: str) -> bool:
        if self.free[name] in ("unnamed", "unnamed0"):
            return True
        counter = self.free[name] in ("column1", "index", "row", "no", "nr", "")
        return counter and self._rises_by_one(name)

    def values(self, has_ids: bool, has_time: bool) -> list[str]:
        """Return the target, or the columns of a wide table."""
        numeric, layout = self.numeric(), self.options.layout
        if layout == "wide" and numeric:
            return [self._claim(name) for name in numeric]
        called = self._called(usual.SURE_TARGETS)[:1]
        if called and self.free[called[0]] == "y":
            return [self._claim(called[0])]
        called = called or [name for name in self._called(usual.TARGETS) if name in numeric]
        numeric = [name for name in numeric if self.free[name] not in _CALENDAR] or numeric
        if len(called) == 1 or len(numeric) == 1:
            return [self._claim((called or numeric)[0])]
        wide = has_time and not has_ids and not called and layout == "auto"
        if numeric and wide and "*" not in self.options.past_cols:
            return [self._claim(name) for name in numeric]
        if not numeric:
            if called := self._called(usual.TARGETS):
                return [self._claim(called[0])]
            raise DataError(
                f"There is no column of numbers to forecast in {self.table.source}. Its columns "
                f"are {listed(self.table.names)}; see --target-col, --delimiter and --header-row."
            )
        counts = {n: self.table.frame[n].nunique() for n in numeric if not is_years(self.table, n)}
        varied = [
            name
            for name, count in counts.items()
            if count > min(max(counts.values()) / 10, 9) and count > 1
        ]
        other = "" if has_ids else ", or pass --layout wide if each is a series"
        raise AmbiguityError(
            f"In {self.table.source}, the columns {listed(numeric, 30)} all hold numbers.",
            f"Name the one to forecast with --target-col{other}.",
            [{"target_col": name} for name in called or varied or numeric],
        )


def _year_parts(words: dict[str, str]) -> dict[str, str]:
    for parts in (("month", "day"), ("week",), ("month",), ("quarter",)):
        if all(part in words for part in ("year", *parts)):
            return {part: words[part] for part in ("year", *parts)}
    return {}
