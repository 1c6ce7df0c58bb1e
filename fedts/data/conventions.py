"""How a table was spelt, kept with its series to settle ties in a later, smaller table."""

from collections.abc import Iterable

Conventions = frozenset[tuple[str, str]]
"""Pairs of a question, such as "encoding", and an answer that a table gave to it."""
NAME_OF = "name of the column of "
"""With "id", "time" or "target", asks what the user calls it."""


def usual(conventions: Iterable[tuple[str, str]], question: str) -> str | None:
    """Return the answer to a question, unless there was none or there were several."""
    answers = {answer for asked, answer in conventions if asked == question}
    return answers.pop() if len(answers) == 1 else None
