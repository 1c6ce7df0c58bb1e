"""A user's table as it was found, before any column has a role or a type."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fedts.data.ambiguity import AmbiguityError, Choice, flags
from fedts.data.conventions import Conventions
from fedts.data.io.arrow import as_arrow, distinct
from fedts.data.parse.vocabulary import GUARDED, Kind, are_dotted_clocks, kind_of
from fedts.errors import DataError

MAX_ROWS = 100_000_000
MAX_COLUMNS = 100_000
_SAMPLE = 60


@dataclass
class Table:
    """Cells under distinct text names, indexed by the user's row numbers.

    `typed` says that text cells are exact, as in a frame, and are not to be trimmed.
    `labels` holds a column's own label where its name differs: an integer, or a repeated name.
    `conventions` and `known_ids` are those of the training table, and `shown` collects this
    table's own conventions.
    `vocabulary` collects the spelling of each word that was read as a code.
    """

    frame: pd.DataFrame
    source: str
    typed: bool = False
    delimiter: str | None = None
    labels: dict[str, str | int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    conventions: Conventions = frozenset()
    known_ids: frozenset[str] = frozenset()
    shown: set[tuple[str, str]] = field(default_factory=set)
    vocabulary: dict[float, str] = field(default_factory=dict)
    _kinds: dict[str, Kind] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_size(*self.frame.shape, self.source)
        if self.frame.empty:
            raise DataError(f"There are no rows of data in {self.source}.")

    @property
    def names(self) -> list[str]:
        """The names of the columns."""
        return list(self.frame.columns)

    def note(self, text: str) -> None:
        """Record a sentence for the user, once."""
        if text not in self.notes:
            self.notes.append(text)

    def text(self, name: str) -> pa.ChunkedArray:
        """Return a column as trimmed text, empty where it has no value."""
        return pc.utf8_trim_whitespace(as_arrow(self.frame[name]))

    def distinct(self, name: str) -> tuple[NDArray[np.int32], pa.Array]:
        """Return `distinct` of a column, trimmed afterwards, so a text may come up twice."""
        codes, cells = distinct(as_arrow(self.frame[name]))
        cells = pc.utf8_trim_whitespace(pc.utf8_rtrim(cells, "\0"))  # fixed-width padding
        if pc.any(pc.starts_with(cells, '="')).as_py():
            cells = pc.replace_substring_regex(cells, GUARDED, r"\1")
        return codes, cells

    def trial(self, rows: slice = slice(None)) -> Self:
        """Return some rows as a table whose reading leaves no notes on this one."""
        frame = self.frame.iloc[rows]
        return replace(self, frame=frame, notes=[], shown=set(), vocabulary={}, _kinds={})

    def sample(self, name: str) -> list[str]:
        """Return a few filled cells from all over a column, as text."""
        column = self.frame[name]
        stride = max(1, len(column) // _SAMPLE)
        cells = [str(cell).strip() for cell in _spread(column, stride) if not _missing(cell)]
        if stride > 1 and all(kind_of(cell) == "empty" for cell in cells):
            cells = pc.unique(self.text(name))[:_SAMPLE].to_pylist()
        return cells

    def kind(self, name: str) -> Kind:
        """Return what most filled cells of a column look like."""
        if name not in self._kinds:
            column = self.frame[name]
            if column.dtype.kind in "iufb":
                self._kinds[name] = "number" if column.notna().any() else "empty"
            elif column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
                self._kinds[name] = "date"
            elif are_dotted_clocks(cells := self.sample(name)):
                self._kinds[name] = "clock"
            else:
                self._kinds[name] = commonest([kind_of(cell) for cell in cells])
        return self._kinds[name]

    def refuse(
        self, name: str, bad: NDArray[np.bool_], problem: str, choices: Sequence[Choice] = ()
    ) -> DataError:
        """Return an error that shows the first bad cell of a column and lists the next rows.

        `choices` are the options that `problem` suggests.
        """
        at = np.flatnonzero(bad)
        cell = self.frame[name].iloc[at[0]]
        shown = "an empty cell" if _missing(cell) or not str(cell) else repr(str(cell)[:60])
        rows = ", ".join(map(str, self.frame.index[at[1:4]]))
        rest = f" and {len(at) - 4:,} more" if len(at) > 4 else ""
        also = f" (also row{'s' * (len(at) > 2)} {rows}{rest})" if rows else ""
        where = f"In {self.source}, column {name!r}, row {self.frame.index[at[0]]}{also}"
        text = f"{where}: {shown} {problem}"
        if not (choices or self.typed) and 1 < len(at) == at[-1] + 1 < min(len(bad), _SAMPLE):
            choices = [{"header_row": int(self.frame.index[at[-1]])}]
            text += f" If the data starts below those rows, pass {flags(choices[0])}."
        return AmbiguityError(text, choices=choices) if choices else DataError(text)


def _missing(cell: Any) -> bool:
    """A cell may hold a list, of which `isna` would give an array."""
    return pd.isna(cell) is True


def _spread(column: pd.Series, stride: int) -> list[Any]:
    """Take single cells: a strided slice would first join all of an Arrow column's chunks."""
    if stride < 1000:
        return column.iloc[::stride].tolist()
    return [column.array[at] for at in range(0, len(column), stride)]


def commonest(kinds: list[Kind]) -> Kind:
    """Return the commonest kind among filled cells."""
    counts = Counter(kind for kind in kinds if kind != "empty")
    return counts.most_common(1)[0][0] if counts else "empty"


def name_columns(labels: list[Any]) -> tuple[list[str], dict[str, str | int]]:
    """Return a distinct name for each column, and `Table.labels`."""
    names = [str(label).strip() or f"column {n}" for n, label in enumerate(labels, 1)]
    own: dict[str, str | int] = {}
    seen: set[str] = set()
    for position, (name, label) in enumerate(zip(names, labels, strict=True)):
        if name in seen:
            names[position] = f"{name} (column {position + 1})"
            own[names[position]] = name
        elif isinstance(label, int | np.integer):
            own[name] = int(label)
        seen.add(name)
    return names, own


def check_size(rows: int, columns: int, source: str) -> None:
    """Refuse a table that is past the limits."""
    for count, limit, what in ((rows, MAX_ROWS, "rows"), (columns, MAX_COLUMNS, "columns")):
        if count > limit:
            raise DataError(
                f"There are {count:,} {what} in {source}; the limit is {limit:,}. "
                "Keep fewer series or a shorter history."
            )
