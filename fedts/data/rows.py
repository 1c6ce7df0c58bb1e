"""A tidy table's rows, grouped by series and sorted by time, and their names in messages."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fedts.data.panel import Floats, SeriesId
from fedts.data.time.grid import Ints
from fedts.errors import DataError

Where = NDArray[np.intp] | Ints


@dataclass(frozen=True, eq=False)
class Rows:
    """Series `ids[i]` has the rows bounds[i]:bounds[i + 1]; `order` finds them in the table.

    `order` is None where the table needed no sorting. Rows at one time keep the table's order.
    """

    table: pd.DataFrame
    source: str
    ids: list[SeriesId]
    bounds: Ints
    ticks: Ints
    order: Where | None

    @classmethod
    def sort(cls, table: pd.DataFrame, ticks: Ints, source: str) -> Self:
        """Group the rows by `unique_id`, moving them only if they need it."""
        column = table["unique_id"]
        keys: Any = column.array
        if isinstance(column.dtype, pd.CategoricalDtype):
            keys = keys.codes
        elif isinstance(column.dtype, np.dtype):
            keys = column.to_numpy()
        changes = keys[1:] != keys[:-1]
        if not isinstance(changes, np.ndarray):
            changes = changes.to_numpy(bool, na_value=True)
        runs = np.concatenate([[0], np.flatnonzero(changes) + 1, [len(table)]])
        codes, names = pd.factorize(column.iloc[runs[:-1]])
        if codes.min() < 0:
            row = table.index[runs[codes.argmin()]]
            raise DataError(f"In {source}, row {row} has no series id. Fill it in or delete it.")
        ids = [i if type(i) in (str, int) else i.item() for i in names.tolist()]
        if len(ids) == len(codes) and (changes | (ticks[1:] >= ticks[:-1])).all():
            return cls(table, source, ids, runs, ticks, None)
        codes = codes.astype(np.min_scalar_type(len(ids))).repeat(np.diff(runs))
        bounds = np.concatenate([[0], np.bincount(codes).cumsum()])
        order = np.argsort(codes, kind="stable")
        falls = np.diff(ticks[order]) < 0
        falls[bounds[1:-1] - 1] = False
        if falls.any():
            order = np.lexsort((ticks, codes))
        return cls(table, source, ids, bounds, ticks[order], order)

    def keep(self, wanted: NDArray[np.bool_]) -> Self:
        """Return the wanted rows, without the series that have none left."""
        counts = np.add.reduceat(wanted, self.bounds[:-1], dtype=np.int64)
        return replace(
            self,
            ids=[name for name, count in zip(self.ids, counts, strict=True) if count],
            bounds=np.concatenate([[0], counts[counts > 0].cumsum()]),
            ticks=self.ticks[wanted],
            order=np.flatnonzero(wanted) if self.order is None else self.order[wanted],
        )

    def floats(self, column: str) -> Floats:
        """Return a column in this order. It may be the table's own memory."""
        values = self.table[column].to_numpy(np.float64)
        return values if self.order is None else values[self.order]

    def constant(self, column: str, what: str, mend: str) -> list[Any]:
        """Return the one value that each series has in a column; None where every cell is empty."""
        cells = self.table[column]
        if isinstance(cells.dtype, pd.CategoricalDtype):
            codes, values = cells.cat.codes.to_numpy(), cells.cat.categories.tolist()
        else:
            codes, distinct = pd.factorize(cells)
            values = distinct.tolist()
        codes = codes if self.order is None else codes[self.order]
        chosen = np.maximum.reduceat(codes, self.bounds[:-1])
        clashes = (codes != chosen.repeat(np.diff(self.bounds))) & (codes >= 0)
        if clashes.any():
            series = self.series_of(int(clashes.argmax()))
            own = np.arange(self.bounds[series], self.bounds[series + 1])
            own = own[codes[own] >= 0]
            one, other = own[0], own[(codes[own] != codes[own[0]]).argmax()]
            raise DataError(
                f"In {self.source}, series {self.ids[series]!r} has more than one {what}: "
                f"{values[codes[one]]!r} in row {self.number(one)} and {values[codes[other]]!r} "
                f"in row {self.number(other)}. {mend}"
            )
        return [values[code] if code >= 0 else None for code in chosen.tolist()]

    def series_of(self, row: int) -> int:
        """Return the index of a row's series."""
        return int(np.searchsorted(self.bounds, row, side="right")) - 1

    def number(self, row: int) -> str:
        """Return the number by which the user knows a row."""
        return str(self.table.index[row if self.order is None else self.order[row]])

    def stamp(self, row: int) -> str:
        """Return a row's time stamp as text."""
        stamp = self.table["ds"].iloc[row if self.order is None else self.order[row]]
        return str(stamp).removesuffix(" 00:00:00")

    def label(self, row: int) -> str:
        """Return the start of a sentence about a row."""
        name = self.ids[self.series_of(row)]
        return f"In {self.source}, row {self.number(row)} (series {name!r}, {self.stamp(row)})"


def repeated(values: Ints, bounds: Ints) -> NDArray[np.bool_]:
    """Return whether each row has the value of the row before it in its series."""
    same = np.empty(len(values), dtype=bool)
    np.equal(values[1:], values[:-1], out=same[1:])
    same[bounds[:-1]] = False
    return same
