"""What values a series can take: between a floor and a ceiling, and perhaps never falling."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from fedts.data.panel import Floats
from fedts.models.spec import ModelSpec

# A running total has not fallen in this many steps, and has risen in this many of them.
_STEPS, _RISES = 30, 8


@dataclass(frozen=True)
class Limits:
    """`total` is the latest reading of a running total; None for any other series."""

    floor: float
    ceiling: float
    total: float | None

    @classmethod
    def of(cls, values: Floats, spec: ModelSpec) -> Self:
        """Return the limits of a series whose observed values are `values`.

        Without a `floor` setting, one that has never been negative stays so.
        """
        floor, ceiling = spec.settings.floor, spec.settings.ceiling
        if floor is None:
            floor = 0.0 if values.min() >= 0 and not spec.settings.classes else -math.inf
        total = float(values[-1]) if spec.adaptive and is_running_total(values) else None
        return cls(floor, math.inf if ceiling is None else ceiling, total)

    def apply(self, y: Floats) -> Floats:
        """Return forecasts, whose last axis is the horizon, moved inside the limits."""
        if self.total is not None:
            y = np.maximum.accumulate(np.maximum(y, self.total), axis=-1)
        return np.minimum(np.maximum(y, self.floor), self.ceiling)


def is_running_total(values: Floats) -> bool:
    """Return whether the values have never fallen, apart from resets in their older half."""
    changes = np.diff(values)
    falls = np.flatnonzero(changes < 0)
    since = changes[falls[-1] + 1 :] if len(falls) else changes
    resets = len(falls) <= len(changes) // 200
    return resets and len(since) >= max(_STEPS, len(changes) / 2) and (since > 0).sum() >= _RISES
