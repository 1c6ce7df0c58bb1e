"""Find the header and the body among titles, remarks, empty rows and totals."""

import re
from collections.abc import Sequence
from itertools import pairwise, zip_longest
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fedts.data.io.arrow import as_arrow, in_parts
from fedts.data.io.table import Table, commonest, name_columns
from fedts.data.io.write import unescape
from fedts.data.parse.stacked import LOOKAHEAD, first_table_end, kinds_of, next_header
from fedts.data.parse.vocabulary import USUAL, Kind, kind_of, plain
from fedts.errors import DataError

HEAD_ROWS = 200
_MOST_BREAKS = 50
_TOTAL = re.compile(
    r"(grand |sub)?(totals?|totale|sum|summe|gesamt|insgesamt|totaal|suma|average|mean)\b.*",
    re.IGNORECASE,
)
_DATA = ("number", "date", "clock")


def find_header(rows: list[list[str]], header_row: int | None, source: str) -> tuple[int, bool]:
    """Return the position of the table's first row, and whether that row holds names."""
    rows = rows if header_row is not None else rows[: first_table_end(rows)]
    filled = [n for n, row in enumerate(rows) if "".join(row).strip()]
    if not filled:
        raise DataError(f"{source} is empty.")
    if header_row is not None:
        if header_row > len(rows):
            raise DataError(f"--header-row is {header_row}, past the end of {source}.")
        return (header_row - 1, True) if header_row else (filled[0], False)
    kinds = {n: kinds_of(rows[n]) for n in filled}
    lower = [kinds[n] for n in filled[len(filled) // 2 :]]
    body = [commonest(list(cells)) for cells in zip_longest(*lower, fillvalue="empty")]
    width = sum(kind != "empty" for kind in body)
    full = [n for n in filled if _count(rows[n]) >= max(min(2, width), width / 2)] or filled
    is_data = {n: _fits(kinds[n], body) for n in filled}
    before_data = {n: is_data[below] for n, below in pairwise(filled)}

    def usual(n: int) -> int:
        pairs = zip(rows[n], body, strict=False)
        return sum(kind in _DATA and plain(cell) in USUAL for cell, kind in pairs)

    named = [n for n in full if "date" not in kinds[n] and usual(n)]
    if named:
        return max(named, key=lambda n: (usual(n), before_data.get(n, False))), True
    first = next((n for n in filled if is_data[n] and before_data.get(n, True)), full[0])
    above = [n for n in full if n < first]
    if not above:
        return first, not is_data[first] or _names_by_number(rows[first], body)
    while len(above) > 1 and above[-2] == above[-1] - 1 and width > 1:
        above.pop()
    return above[-1], True


def _count(row: Sequence[str]) -> int:
    """Count filled cells; an empty corner counts too, as frames save their index with no name."""
    filled = [bool(cell.strip()) for cell in row]
    return sum(filled) + (filled == [False, True])


def _fits(kinds: list[Kind], body: list[Kind]) -> bool:
    """Whether a row looks like the rows of the body."""
    pairs = [pair for pair in zip(kinds, body, strict=False) if pair[1] in _DATA]
    if "date" in body:
        return ("date", "date") in pairs
    return any(a == b for a, b in pairs) and all(a in (b, "empty") for a, b in pairs)


def _names_by_number(row: list[str], body: list[Kind]) -> bool:
    """Whether a row of numbers is a header all the same, such as "country, 2019, 2020"."""
    cells = [cell.strip() for cell in row]
    if "date" in body or len(cells) < 3:
        return False
    years = [int(cell) for cell in cells if re.fullmatch(r"(19|20)\d\d", cell)]
    run = len(years) > 2 and all(b - a == 1 for a, b in pairwise(years))
    return run or not cells[0] or plain(cells[0]) in USUAL


def column_names(header: list[str] | None, width: int) -> tuple[list[str], dict[str, str | int]]:
    """Return `name_columns` of a header's cells as they were typed."""
    cells = header[:width] if header else [""] * width
    return name_columns([unescape(" ".join(cell.split())) for cell in cells])


def body_table(
    cells: pd.DataFrame, header: list[str] | None, source: str, delimiter: str | None = None
) -> Table:
    """Name the text cells below a header, and drop the rows and columns that hold no data."""
    names, own = column_names(header, cells.shape[1])
    labels = header or [""] * len(names)
    used = [
        n for n in range(cells.shape[1]) if labels[n].strip() or cells.iloc[:, n].str.strip().any()
    ]
    cells = cells.set_axis(names, axis=1).iloc[:, used]
    if cells.empty:
        raise DataError(f"There are no rows of data in {source}.")
    # One pass finds the few rows that start with nothing, a space or "#", which sort before "$".
    odd = _compared(pc.less, as_arrow(cells.iloc[:, 0]), "$")
    drop, comments = np.zeros((2, len(cells)), dtype=bool)
    if odd.any():
        some = cells[odd]
        drop[odd] = _rows_equal(some, [""] * len(used))
        if len(used) > 1:
            alone = _rows_equal(some.iloc[:, 1:], [""] * (len(used) - 1))
            comments[odd] = alone & some.iloc[:, 0].str.startswith("#").to_numpy()
    if len(used) == 1:  # In a lone column, an empty line between values is a missing value.
        drop = np.logical_and.accumulate(drop) | np.logical_and.accumulate(drop[::-1])[::-1]
    rest = None
    if header:
        names = [labels[n] for n in used]
        if end := _end_of_table(cells, names, drop | comments):
            rest = cells.index[end[1]]
            cells, drop, comments = cells.iloc[: end[0]], drop[: end[0]], comments[: end[0]]
        drop |= _rows_equal(cells, names)
    remarks = sorted([*np.flatnonzero(comments).tolist(), *_edge_rows(cells, drop | comments)])
    drop[remarks] = True
    table = Table(cells[~drop] if drop.any() else cells, source, delimiter=delimiter, labels=own)
    if header is None:
        table.note("The table has no header row; if it has, pass --header-row.")
    if rest is not None:
        table.note(f"Only the first table was read. For the next, pass --header-row {rest}.")
    if remarks:
        rows = ", ".join(map(str, cells.index[remarks[:5]])) + ", ..." * (len(remarks) > 5)
        table.note(f"Skipped as remarks, units or totals: row {rows}.")
    return table


def _end_of_table(
    cells: pd.DataFrame, header: list[str], breaks: NDArray[np.bool_]
) -> tuple[int, int] | None:
    """Return the positions of the break before another table and of its header, if there is one."""
    if len(header) < 2 or not breaks.any():
        return None
    first = cells.iloc[int(breaks.argmin())].tolist()
    for at in (np.flatnonzero(breaks[1:] & ~breaks[:-1]) + 1)[:_MOST_BREAKS].tolist():
        below = cells.iloc[at : at + LOOKAHEAD].to_numpy().tolist()
        if (found := next_header(below, header, first)) is not None:
            return at, at + found
    return None


def _compared(how: Any, cells: pa.ChunkedArray, text: str) -> NDArray[np.bool_]:
    """Compare each cell with a text. Few ever match, so Arrow's bits are seldom unpacked."""
    scalar = pa.scalar(text, cells.type)
    found = in_parts(lambda part: how(part, scalar), cells)
    return np.array(found) if pc.any(found).as_py() else np.zeros(len(cells), dtype=bool)


def _rows_equal(cells: pd.DataFrame, wanted: list[str]) -> NDArray[np.bool_]:
    """Mark the rows that hold `wanted`; only those still in question are looked at again."""
    same = np.ones(len(cells), dtype=bool)
    for position, text in enumerate(wanted):
        column = cells.iloc[:, position]
        left = as_arrow(column[same] if position else column)
        found = _compared(pc.equal, left, text)
        if not text:
            found |= pc.ascii_is_space(left).to_numpy()
        if position:
            same[same] = found
        else:
            same = found
        if not same.any():
            break
    return same


def _edge_rows(cells: pd.DataFrame, dropped: NDArray[np.bool_]) -> list[int]:
    """Return the positions of a row of units and of the footer."""
    first = cells.iloc[:, 0]
    kept: Any = np.flatnonzero(~dropped) if dropped.any() else range(len(cells))
    found: list[int] = []
    if cells.shape[1] == 1 or len(kept) < 2:
        return found

    def row(at: int) -> list[str]:
        return [str(cell).strip() for cell in cells.iloc[at]]

    top, second = ({kind_of(cell) for cell in row(at)} for at in kept[:2])
    unkeyed = row(kept[0])[0][:1] in ("", "#") and "number" in second - top and "text" in top
    if unkeyed or ("date" in second - top and not any(c[:1].isdigit() for c in row(kept[0]))):
        found.append(int(kept[0]))
    for at in kept[:0:-1][:20]:
        texts = [cell for cell in row(at) if cell]
        kinds = kinds_of(texts)
        if not texts or kind_of(texts[0]) != "text" or "date" in kinds:
            break
        total = _TOTAL.fullmatch(texts[0]) and (first == texts[0]).sum() <= 1
        if not total and (len(texts) > 1 and "number" in kinds):
            break
        if not total and len(texts) > 1 and (first == texts[0]).sum() > 1:
            break
        found.append(int(at))
    return found
