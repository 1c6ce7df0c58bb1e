"""Make one refusal enough: try the options that it suggests, and name all that a table needs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from fedts.data.ambiguity import AmbiguityError, Choice, flags
from fedts.data.compat import TEXT
from fedts.data.options import ReadOptions
from fedts.data.parse.layouts import Tidy
from fedts.errors import DataError, FedtsError

_MOST_READINGS = 16
_MOST_SHOWN = 3
_MOST_COLUMNS = 4


@dataclass
class Adviser:
    """Reads a source again under other options: `tidy` gives its table, and `finish` uses that."""

    tidy: Callable[[ReadOptions], Tidy]
    finish: Callable[[Tidy, ReadOptions], object]
    options: ReadOptions
    _outcomes: dict[str, tuple[Tidy | None, FedtsError | None]] = field(default_factory=dict)

    def explain(self, error: AmbiguityError, found: Tidy | None) -> DataError:
        """Return `error`, with the refusals that would follow it and options that were tried."""
        texts, ways = self._follow(error, found, {})
        text = " ".join([texts[0], *(f"Also: {more}" for more in texts[1:])])
        ready = [flags(way) for way in ways]
        if ready and not (len(texts) == 1 and all(way in text for way in ready)):
            text += f" It reads with: {' or with: '.join(ready)}"
        return DataError(text)

    def _follow(
        self, error: AmbiguityError, found: Tidy | None, taken: Choice
    ) -> tuple[list[str], list[Choice]]:
        """Return the messages from `error` on, and sets of options that add to `taken` and work."""
        text, choices = str(error), error.choices
        merges = found and any("duplicates" in choice for choice in choices)
        if found and merges and (apart := self._apart(found, taken)):
            text, choices = (
                f"{error.cause} The column {apart[0]!r} tells the rows apart.",
                apart[1:],
            )
        later: list[str] | None = None
        ways: list[Choice] = []
        for choice in choices if len(choices) <= _MOST_SHOWN else choices[:1]:
            if (wider := {**taken, **choice}) == taken or not (outcome := self._read(wider)):
                continue
            more, theirs = list[str](), list[Choice]([wider])
            if isinstance(outcome[1], AmbiguityError):
                more, theirs = self._follow(outcome[1], outcome[0], wider)
            elif outcome[1]:
                more, theirs = [str(outcome[1])], []
            if later is None or (theirs and not ways):
                later = more
            ways += theirs
        return [text, *(later or [])], ways[:_MOST_SHOWN]

    def _apart(self, found: Tidy, taken: Choice) -> tuple[str, Choice] | None:
        """Return an unused column that makes merging rows needless, and the option that uses it."""
        for name, choice in _uses(found):
            if (outcome := self._read({**taken, **choice})) is None:
                break
            error = outcome[1]
            unclear = error.choices if isinstance(error, AmbiguityError) else ()
            if not error or (unclear and not any("duplicates" in one for one in unclear)):
                return name, choice
        return None

    def _read(self, choice: Choice) -> tuple[Tidy | None, FedtsError | None] | None:
        """Return the table and the refusal under more options; None after too many readings."""
        if (key := flags(choice)) not in self._outcomes:
            if len(self._outcomes) == _MOST_READINGS:
                return None
            found = None
            try:
                options = self.options.replace(**choice)
                self.finish(found := self.tidy(options), options)
            except FedtsError as error:
                self._outcomes[key] = found, error.with_traceback(None)
            else:
                self._outcomes[key] = None, None
        return self._outcomes[key]


def _uses(found: Tidy) -> Iterator[tuple[str, Choice]]:
    """Yield ways to use the spare columns under which hardly a stamp of a series repeats."""
    frame, spare = found.frame, found.spare
    if spare is None:
        return
    ids, time = (found.columns.get(role) for role in ("id", "time"))
    keys, tried = {"id": frame["unique_id"].array, "ds": frame["ds"].array}, 0
    repeats = pd.DataFrame(keys).duplicated().sum()
    for name in sorted(spare.names[:40], key=lambda name: spare.frame[name].astype(TEXT).nunique()):
        codes, values = pd.factorize(spare.frame[name].loc[frame.index].astype(TEXT))
        # A few repeats may have another cause, such as the clocks.
        left = pd.DataFrame(keys | {"more": codes}).duplicated().sum()
        if len(values) < 2 or left > repeats / 20:
            continue
        kind, periods = spare.kind(name), len(values) >= 20 and all(map(str.isdecimal, values))
        if kind == "date":
            yield name, {"time_col": name}
        elif time and (kind == "clock" or (periods and max(map(len, values)) <= 4)):
            yield name, {"time_col": f"{time},{name}"}
        # Any measurement would tell a few rows apart.
        labels = kind == "text" or (kind == "number" and repeats > len(frame) / 5)
        if labels and np.mean(np.bincount(codes) > 1) > 0.5:
            yield name, {"id_col": f"{ids},{name}" if ids else name}
        if (tried := tried + 1) == _MOST_COLUMNS:
            return
