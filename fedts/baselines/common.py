"""What the baselines share: their arguments and result, and the checks that a series suits them.

A method takes one series with no gaps and a `Request`. It returns a `Forecast`, or raises
`UnsuitableError`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from fedts.data.panel import Floats
from fedts.data.wording import counted

RECENT_POINTS, RECENT_CYCLES = 500, 8


@dataclass(frozen=True)
class Request:
    """Asks for `h` steps, with intervals at `levels` percent. A `season` of 1 means none."""

    h: int
    season: int
    levels: tuple[float, ...]


class Forecast(NamedTuple):
    """One series' forecast: `point` has shape (h,), and `lower` and `upper` (level, h)."""

    point: Floats
    lower: Floats
    upper: Floats


Method = Callable[[Floats, Request], Forecast]


class UnsuitableError(Exception):
    """A method cannot forecast a series. The message says why, as a clause about "it"."""


def normal(point: Floats, deviation: Floats, request: Request) -> Forecast:
    """Return `point` with the intervals of normal errors, given their deviation at each step."""
    widths = np.outer([NormalDist().inv_cdf(0.5 + n / 200) for n in request.levels], deviation)
    return Forecast(point, point - widths, point + widths)


def recent(y: Floats, season: int, points: int = RECENT_POINTS) -> Floats:
    """Return the last `points` or `RECENT_CYCLES` seasons, whichever is more, unless constant."""
    y = y[-max(points, RECENT_CYCLES * season) :]
    if y.min() == y.max():
        raise UnsuitableError("it is constant")
    return y


def require_points(y: Floats, needed: int) -> None:
    """Refuse a series that is too short."""
    if len(y) < needed:
        raise UnsuitableError(f"it has {counted(len(y), 'point')} and needs {needed:,}")


def require_season(request: Request) -> None:
    """Refuse data with no season, on which a seasonal method would be another one in disguise."""
    if request.season == 1:
        raise UnsuitableError("it has no season")
