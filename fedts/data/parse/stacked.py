"""Where one table ends and another begins, in a file that stacks several."""

from collections.abc import Sequence

from fedts.data.parse.vocabulary import COMPACT, Kind, is_measure, kind_of

Row = Sequence[str]
LOOKAHEAD = 30
_COLUMNS = 40
_FEWEST_ROWS = 4


def kinds_of(row: Row) -> list[Kind]:
    """Return what the first cells of a row look like, with "12 kW" as a number.

    At the start of a row, 20240131 is a date.
    """
    kinds: list[Kind] = ["number" if is_measure(c) else kind_of(c) for c in row[:_COLUMNS]]
    return ["date", *kinds[1:]] if len(row) > 1 and COMPACT.fullmatch(row[0].strip()) else kinds


def is_break(row: Row) -> bool:
    """Whether a row is empty or a comment."""
    filled = [cell for cell in row if cell.strip()]
    return not filled or (len(filled) == 1 and filled[0].startswith("#"))


def next_header(below: Sequence[Row], header: Row, first: Row) -> int | None:
    """Return where a new table's header is among the rows `below` a break, if one starts there.

    `header` and `first` are the top rows of the table above. The same header is only a new page,
    unless the rows start over.
    """
    full = [n for n, row in enumerate(below) if sum(bool(cell.strip()) for cell in row) > 1]
    if len(full) < 2:
        return None
    names, data = below[full[0]], below[full[1]]
    if set(kinds_of(names)) - {"text", "empty"} or "number" not in kinds_of(data):
        return None
    if _filled(names) != _filled(header):
        return full[0]
    return full[0] if _keys(data) == _keys(first) != [] else None


def first_table_end(rows: Sequence[Row]) -> int | None:
    """Return the break after a file's first run of readings, if a table without any follows."""
    run = 0
    for at, row in enumerate(rows):
        if is_break(row) and run >= _FEWEST_ROWS:
            later = [_is_reading(other) for other in rows[at:]]
            follows = next_header(rows[at : at + LOOKAHEAD], rows[at - run - 1], rows[at - run])
            return at if follows is not None and sum(later) <= run else None
        run = run + 1 if _is_reading(row) else 0
    return None


def _is_reading(row: Row) -> bool:
    kinds = set(kinds_of(row)) - {"empty"}
    return "number" in kinds and ("date" in kinds or len(kinds) == 1)


def _filled(row: Row) -> list[str]:
    return [cell.strip() for cell in row if cell.strip()]


def _keys(row: Row) -> list[str]:
    return [
        cell for cell, kind in zip(row, kinds_of(row), strict=False) if kind in ("date", "text")
    ]
