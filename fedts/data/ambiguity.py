"""The refusal of a table that an option would make readable."""

import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from fedts.errors import DataError

Choice = Mapping[str, Any]
"""Reading options by name."""


class AmbiguityError(DataError):
    """`cause` says what is unclear, and `mend` what to do. Each of `choices` may settle it."""

    def __init__(self, cause: str, mend: str = "", choices: Sequence[Choice] = ()) -> None:
        super().__init__(f"{cause} {mend}".strip())
        self.cause, self.choices = cause, choices


def flags(choice: Choice) -> str:
    """Return options as they can be pasted into a shell."""
    words = []
    for name, value in choice.items():
        flag = "--" + name.replace("_", "-")
        values = value if isinstance(value, tuple) else [str(value)]
        words += [
            f"{flag}{'=' if one.startswith('-') else ' '}{shlex.quote(one)}" for one in values
        ]
    return " ".join(words)
