"""A closing total that no label gives away: a last row that is the sum of all above it."""

import contextlib

import numpy as np

from fedts.data.io.table import Table
from fedts.data.options import ReadOptions
from fedts.data.parse.numbers import parse_numbers
from fedts.data.parse.vocabulary import kind_of
from fedts.errors import DataError

_GLANCE = 200
_MOST_COLUMNS = 8
_FEWEST, _PROOF = 3, 20  # values above it; with the second, the sum alone is no coincidence


def drop_total(table: Table, numeric: list[str], time: str | None, options: ReadOptions) -> None:
    """Drop the table's last row if it sums one of the columns `numeric`."""
    if "totals" in options.as_is or len(table.frame) <= _FEWEST or not table.frame.index.is_unique:
        return
    for name in numeric[:_MOST_COLUMNS]:
        with contextlib.suppress(DataError):
            *above, last = parse_numbers(table.trial(slice(-_GLANCE, None)), name, options)
            if not last >= 0.999 * np.nansum(above) > 0:
                continue
            values = parse_numbers(table.trial(), name, options)[:-1]
            count, total = int((values > 0).sum()), np.nansum(values)
            proved = count >= _PROOF and last > 3 * np.nanmax(values)
            if abs(last - total) <= 1e-3 * last and (
                proved or (count >= _FEWEST and time and _out_of_place(table, time, numeric))
            ):
                table.note(
                    f"Row {table.frame.index[-1]} is the sum of {name!r} above it, so it was "
                    "skipped as a total; --as-is totals keeps it."
                )
                table.frame = table.frame.iloc[:-1]
                return


def _out_of_place(table: Table, time: str, numeric: list[str]) -> bool:
    """Whether the last row has no stamp, or the stamp and the labels of an earlier row."""
    if kind_of(str(table.frame[time].iloc[-1])) != table.kind(time):
        return True
    keys = [n for n in table.names if n == time or table.kind(n) in ("text", "clock")]
    codes = [n for n in numeric if table.frame[n].nunique() <= len(table.frame) / 2]
    return bool(table.frame.duplicated([*keys, *codes]).iloc[-1])
