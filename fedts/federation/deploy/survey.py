"""What the defaults need to know about sites' series, in a form that can be summed under masks."""

from collections import Counter
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fedts.data.panel import Floats, Panel
from fedts.data.time.timeline import Timeline
from fedts.models.evidence import Evidence
from fedts.settings import Settings

# The lengths that a vector tells apart: all up to 4,096, and then steps of under 0.1%.
_LENGTHS = np.append(np.arange(1, 4096), np.geomspace(4096, 2**24, 8500).astype(int))


@dataclass(frozen=True)
class Survey:
    """The number of series of each length, and their `Evidence`."""

    lengths: Counter[int]
    evidence: Evidence

    @classmethod
    def of(cls, panel: Panel, settings: Settings) -> Self:
        """Survey one site's series."""
        lengths = Counter(sorted(map(len, panel.series)))
        return cls(lengths, Evidence.of(panel.series, panel.timeline, settings))

    def __add__(self, other: Self) -> Self:
        return type(self)(self.lengths + other.lengths, self.evidence + other.evidence)

    @property
    def median(self) -> int:
        """The length of the median series."""
        values = np.array(sorted(self.lengths))
        ends = np.cumsum([self.lengths[value] for value in values])
        middle = np.searchsorted(ends, [(ends[-1] - 1) // 2, ends[-1] // 2], side="right")
        return int(values[middle].mean())

    def to_dict(self) -> dict[str, Any]:
        """Return the survey as JSON can hold it."""
        return {"lengths": list(self.lengths.items()), "evidence": self.evidence.to_dict()}

    @classmethod
    def from_dict(cls, told: dict[str, Any], timeline: Timeline, covariates: int) -> Self:
        """Invert `to_dict`, for so many future covariates. Nonsense is a ValueError."""
        lengths = Counter({int(length): int(count) for length, count in told["lengths"]})
        if not all(0 < n < 2**31 for n in (len(lengths), *lengths, *lengths.values())):
            raise ValueError(lengths)
        return cls(lengths, Evidence.from_dict(told["evidence"], timeline, covariates))

    def to_vector(self) -> Floats:
        """Return the evidence, and then a count for each of `_LENGTHS`."""
        places = np.searchsorted(_LENGTHS, list(self.lengths), side="right") - 1
        counts = np.bincount(places, list(self.lengths.values()), len(_LENGTHS))
        return np.concatenate([*self.evidence.to_dict().values(), counts])

    @classmethod
    def from_vector(cls, values: Floats, timeline: Timeline, covariates: int) -> Self:
        """Invert `to_vector`."""
        sizes = _sizes(timeline, covariates)
        *sums, counts = np.split(values, np.cumsum(list(sizes.values())))
        lengths = [(n, round(count)) for n, count in zip(_LENGTHS, counts, strict=True) if count]
        told = {"lengths": lengths, "evidence": dict(zip(sizes, sums, strict=True))}
        return cls.from_dict(told, timeline, covariates)

    @staticmethod
    def size(timeline: Timeline, covariates: int) -> int:
        """Return the length of `to_vector`."""
        return sum(_sizes(timeline, covariates).values()) + len(_LENGTHS)


def _sizes(timeline: Timeline, covariates: int) -> dict[str, int]:
    return {k: int(np.prod(shape)) for k, shape in Evidence.shapes(timeline, covariates).items()}
