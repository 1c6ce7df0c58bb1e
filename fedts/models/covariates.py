"""Turn covariates that are known in advance into effect columns, and into inputs of the network.

Effect columns are a basis in which each series fits its own response, so that it is right from the
first step. The shared covariate network then learns what the basis lacks, such as two covariates
that act together. Words are hashed, so that clients need not exchange a vocabulary.
"""

import numpy as np
import pandas as pd

from fedts.data.panel import Floats, Series
from fedts.data.time.calendar import DAY
from fedts.data.time.timeline import Timeline
from fedts.data.words import identities, is_code
from fedts.models.scaling import fill

WORD_SLOTS, _HASHES = 32, 3
_BENDS = (0.5, 1.0, 1.5)  # in standard deviations, on either side of the mean
_LIMIT = 10.0
_LINGERING = 0.7  # the share of a covariate's influence that is left a step later


def moments_of(table: Floats) -> Floats:
    """Return each column's mean and standard deviation; that of a constant one is infinite."""
    if not table.shape[1]:
        return np.empty((2, 0))
    filled = _filled(np.where(is_code(table), 0, table))
    deviation = filled.std(0)
    flat = deviation <= 1e-12 * np.abs(filled).max(0)
    return np.stack([filled.mean(0), np.where(flat, np.inf, deviation)])


def standardised(table: Floats, moments: Floats) -> Floats:
    """Return the table in standard deviations from the mean, with its gaps filled."""
    scores: Floats = _filled((table - moments[0]) / moments[1])
    return np.clip(scores, -_LIMIT, _LIMIT)


def carried_on(table: Floats, known: int, means: Floats) -> Floats:
    """Fill each gap that reaches past the first `known` rows with the last value, or the mean."""
    if not np.isnan(table).any():
        return table
    frame = pd.DataFrame(table)
    closed = frame.iloc[:known].bfill().notna().reindex(frame.index, fill_value=False)
    held = frame.ffill().to_numpy()
    return np.where(closed, table, np.where(np.isnan(held), means, held))


def _filled(table: Floats) -> Floats:
    if not np.isnan(table).any():
        return table
    return np.stack([fill(column) for column in table.T], axis=1)


def clock_width(timeline: Timeline) -> int:
    """Return the number of `clock_columns`."""
    step = timeline.seconds or np.inf
    return 4 * (step < DAY) + 3 * (step < 2 * DAY)


def clock_columns(series: Series, count: int, timeline: Timeline) -> Floats:
    """Return a flag for the weekend, a wave over the week, and two over the day, in local time."""
    if not (width := clock_width(timeline)):
        return np.empty((count, 0))
    stamps = pd.DatetimeIndex(timeline.stamps(series.start, count))
    day, hour = stamps.day_of_week.to_numpy(), (stamps.hour + stamps.minute / 60).to_numpy()
    turns = 2 * np.pi * np.stack([day / 7, hour / 24, hour / 12])
    waves = [wave(turn) for turn in turns for wave in (np.sin, np.cos)]
    return np.stack([day >= 5, *waves][:width], axis=1)


def word_slots(codes: Floats) -> Floats:
    """Return (time, `WORD_SLOTS`), in which each word marks a few slots that its hash picks."""
    slots, rows = np.zeros((len(codes), WORD_SLOTS)), np.flatnonzero(is_code(codes))
    hashes = identities(codes[rows])
    for k in range(_HASHES):
        slots[rows, hashes // WORD_SLOTS**k % WORD_SLOTS] += _HASHES**-0.5
    return slots


def lingering(x: Floats) -> Floats:
    """Return x smoothed along axis 0, as a building follows the weather or sales an offer."""
    return pd.DataFrame(x).ewm(alpha=1 - _LINGERING, adjust=False).mean().to_numpy()


def basis_width(timeline: Timeline) -> int:
    """Return the number of `basis` columns."""
    return 2 * len(_BENDS) + 2 * clock_width(timeline) + 2


def basis(x: Floats, clock: Floats) -> Floats:
    """Return the columns, beyond x and |x|, in which a response to a standardised x is fitted.

    They are bends at several distances from the mean, x and |x| by time of day and of week, and
    both a step late. A flag has only two values, so its bends add nothing.
    """
    bends = [np.maximum(side * x - bend, 0) for bend in _BENDS for side in (1, -1)]
    both = np.stack([x, np.abs(x)], axis=1)
    timed = (both[:, :, None] * clock[:, None]).reshape(len(x), -1)
    return np.hstack([np.stack(bends, axis=1), timed, np.vstack([both[:1], both[:-1]])])
