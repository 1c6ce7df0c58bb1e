"""What the data says about the model's structure, as sums over series.

A site adds up its own series and the coordinator adds up the sites, so these choices need nothing
but sums: which of the calendar's cycles are real, which yearly pattern the series have in common,
and which covariates hold words.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from fedts.data.panel import Floats, Series
from fedts.data.time.timeline import Timeline
from fedts.data.words import is_code
from fedts.models.scaling import fill
from fedts.models.yearly import yearly_sums
from fedts.settings import Settings

_BINS, _CYCLES = 24, 40  # a cycle is tested in this many parts at most, over this many repeats
_POOLED_SCORE, _OWN_SCORE = 3.0, 6.0  # in standard deviations of what chance gives
_ATTAINABLE = 0.4  # with little history, this share of a perfect season's score is enough


@dataclass(frozen=True, eq=False)
class Evidence:
    """Sums over series.

    `cycles` has a row for each of the timeline's cycles: the series tested, their `cycle_score`s,
    their highest possible scores, and the number that show the cycle beyond doubt. `yearly` is from
    `yearly_sums`, and `words` counts, for each future covariate, the series in which it is text.
    """

    cycles: Floats
    yearly: Floats
    words: Floats

    @classmethod
    def of(cls, series: Sequence[Series], timeline: Timeline, settings: Settings) -> Self:
        """Add up the evidence of some series. What the settings have no use for stays zero.

        Under differential privacy that is all evidence from their values, since it has no noise.
        """
        told = series if settings.is_adaptive and not (settings.epsilon or settings.classes) else ()
        cycles = np.zeros((len(timeline.seasons), 4))
        for row, m in zip(cycles, timeline.seasons, strict=True):
            for one in () if settings.season_length else told:
                score, highest = cycle_score(one.y, m)
                row[:] += highest > 0, score, highest, score > _OWN_SCORE
        words = np.array([is_code(one.future).any(0) for one in series], np.float64).sum(0)
        lending = settings.calendar and settings.mode != "local"
        return cls(cycles, yearly_sums(told if lending else (), timeline), words)

    def __add__(self, other: Self) -> Self:
        return type(self)(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))

    def supports(self, cycle: int) -> bool:
        """Return whether the timeline's cycle of that number shows in any series, or in the sum."""
        tested, score, highest, certain = self.cycles[cycle]
        return bool(
            certain or score >= min(_POOLED_SCORE * math.sqrt(tested), _ATTAINABLE * highest)
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the sums as JSON can hold them."""
        return {name: values.ravel().tolist() for name, values in vars(self).items()}

    @staticmethod
    def shapes(timeline: Timeline, covariates: int) -> dict[str, tuple[int, ...]]:
        """Return the shape of each sum, for so many future covariates."""
        yearly = yearly_sums((), timeline).shape
        return {"cycles": (len(timeline.seasons), 4), "yearly": yearly, "words": (covariates,)}

    @classmethod
    def from_dict(cls, values: dict[str, Any], timeline: Timeline, covariates: int) -> Self:
        """Invert `to_dict`. Sums of the wrong size, or that are not finite, are a ValueError."""
        shapes = cls.shapes(timeline, covariates).items()
        sums = [np.array(values[name], np.float64).reshape(shape) for name, shape in shapes]
        if not all((np.abs(part) < 1e15).all() for part in sums) or (sums[0][:, 0] < 0).any():
            raise ValueError("sums out of range")
        return cls(*sums)


def cycle_score(y: Floats, m: int) -> tuple[float, float]:
    """Return how strongly a series repeats every m steps, and the score of a perfect repeat.

    The score is the correlation between changes at the same phase of different cycles, times the
    root of the number of such pairs. With no season it is about standard normal, even for a series
    that trends or wanders.
    """
    y, bins = fill(y[-_CYCLES * m :]), min(m, _BINS)
    parts = len(y) * bins // m
    if parts < bins + 3:
        return 0.0, 0.0
    edges = np.arange(parts + 1) * m // bins
    change = np.diff(np.add.reduceat(y[: edges[-1]], edges[:-1]) / np.diff(edges))
    change -= change.mean()
    limit = 3 * np.abs(change).mean()
    if limit <= 1e-9 * np.abs(y).max():
        return 0.0, 0.0
    change = np.clip(change / limit, -1, 1)
    phase = np.arange(len(change)) % bins
    sums, counts, square = np.bincount(phase, change), np.bincount(phase), change @ change
    pairs = counts @ (counts - 1) / 2
    products = (sums @ sums - square) / 2
    return float(products / square * len(change) / math.sqrt(pairs)), math.sqrt(pairs)
