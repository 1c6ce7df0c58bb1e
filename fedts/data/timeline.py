"""The regular grid of time on which a panel's series lie."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fedts.errors import DataError

Stamp = pd.Timestamp | int


@dataclass(frozen=True)
class Timeline:
    """A pandas frequency and a time zone, or the step between integer stamps."""

    freq: str | int
    tz: str | None = None

    @property
    def dated(self) -> bool:
        """Whether stamps are dates rather than integer steps."""
        return isinstance(self.freq, str)

    @property
    def seconds(self) -> float | None:
        """The mean length of a step, or None for integer steps."""
        if not self.dated:
            return None
        stamps = pd.date_range("2001-01-01", periods=61, freq=str(self.freq))
        return (stamps[-1] - stamps[0]).total_seconds() / 60

    @property
    def seasons(self) -> tuple[int, ...]:
        """The natural cycles in steps, shortest first."""
        seconds = self.seconds
        if seconds is None:
            return ()
        if seconds < 86400:
            return (round(86400 / seconds), round(604800 / seconds))
        if seconds < 2 * 86400:
            return (5,) if self.freq == "B" else (7,)
        yearly = round(365.25 * 86400 / seconds)
        return (yearly,) if yearly > 1 else ()

    def describe(self) -> str:
        """Return the timeline in words."""
        return f"at frequency {self.freq}"

    def positions(self, start: Stamp, stamps: pd.Index) -> NDArray[np.int64]:
        """Return the steps from `start` to each stamp."""
        if isinstance(self.freq, int):
            return np.asarray((stamps - start) // self.freq)
        grid = pd.date_range(min(start, stamps.min()), max(start, stamps.max()), freq=self.freq)
        found = grid.get_indexer(stamps)
        if (found < 0).any():
            raise DataError(f"{stamps[found < 0][0]} is off the grid of {self.freq}.")
        return np.asarray(found - grid.get_loc(start))

    def stamps(self, start: Stamp, count: int) -> pd.Index:
        """Return `count` stamps, the first of them `start`."""
        if isinstance(self.freq, int):
            return pd.Index(np.arange(count) * self.freq + start)
        return pd.date_range(start, periods=count, freq=self.freq)

    def shift(self, start: Stamp, steps: int) -> Stamp:
        """Return the stamp `steps` (zero or more) after `start`."""
        stamp = self.stamps(start, steps + 1)[-1]
        return pd.Timestamp(stamp) if self.dated else int(stamp)

    def frame(
        self, ids: Sequence[str | int], starts: Sequence[Stamp], counts: Sequence[int]
    ) -> pd.DataFrame:
        """Return the columns unique_id and ds: `counts[i]` rows from `starts[i]` for each id."""
        runs = [self.stamps(start, count) for start, count in zip(starts, counts, strict=True)]
        return pd.DataFrame({"unique_id": pd.Index(ids).repeat(counts), "ds": runs[0].append(runs[1:])})

    def encode(self, stamp: Stamp) -> str | int:
        """Return a stamp as JSON can hold it."""
        return stamp if isinstance(stamp, int) else stamp.isoformat()

    def decode(self, value: str | int) -> Stamp:
        """Invert `encode`."""
        if isinstance(value, int):
            return value
        return pd.Timestamp(value).tz_convert(self.tz) if self.tz else pd.Timestamp(value)

    def to_dict(self) -> dict[str, Any]:
        """Return the timeline as JSON can hold it."""
        return dict(vars(self))

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Self:
        """Invert `to_dict`."""
        return cls(**values)
