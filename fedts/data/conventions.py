"""How a table was spelt, kept with its series to settle ties in a later, smaller table."""

from collections.abc import Iterable

Conventions = frozenset[tuple[str, str]]
"""Pairs of a question, such as "encoding", and an answer that a table gave to it."""
NAME_OF = "name of the column of "
"""With "id", "time" or "target", asks what the user calls it."""
_ROWS = "first and last row"


def usual(conventions: Iterable[tuple[str, str]], question: str) -> str | None:
    """Return the answer to a question, unless there was none or there were several."""
    answers = {answer for asked, answer in conventions if asked == question}
    return answers.pop() if len(answers) == 1 else None


def with_rows(conventions: Conventions, first: int, last: int) -> Conventions:
    """Record the ticks of a summed table's first and last row, in place of an earlier table's."""
    rest = {pair for pair in conventions if pair[0] != _ROWS}
    return frozenset({*rest, (_ROWS, f"{first} {last}")})


def rows_of(conventions: Conventions) -> tuple[int, int] | None:
    """Return what `with_rows` recorded, if anything."""
    first, _, last = (usual(conventions, _ROWS) or "").partition(" ")
    return (int(first), int(last)) if last else None
