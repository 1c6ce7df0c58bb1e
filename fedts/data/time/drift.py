"""One reading a month, or every few months, on a day that drifts, as with bills."""

import numpy as np

from fedts.data.conventions import Conventions, usual
from fedts.data.options import ReadOptions
from fedts.data.rows import Rows, repeated
from fedts.data.time import clock
from fedts.data.time.alignment import align
from fedts.data.time.frequency import Evidence
from fedts.data.time.grid import DAY, MONTH, Ints, month_of, split
from fedts.data.time.steps import mode
from fedts.errors import DataError

NOTE = (
    "The readings fall on a day of the month that drifts, so each is dated by the start of its "
    "month; --freq names another step."
)
_QUESTION = "days by which a reading's month is shifted"
_FEWEST = 4


def by_month(
    rows: Rows, evidence: Evidence, options: ReadOptions, fitted: Conventions | None
) -> tuple[Ints, tuple[str, str]] | None:
    """Return each row's tick as the start of its month, and the convention for that; or None.

    Readings around the turn of the month are first shifted by some days, so that no month gets
    two. Rows for a model, which has the conventions `fitted`, are read as its first table was.
    """
    months, shift = round(evidence.typical / MONTH), usual(fitted or (), _QUESTION)
    if shift is None and (fitted is not None or not _drifts(rows, evidence, options, months)):
        return None
    days = clock.to_wall(rows.ticks, evidence.tz) // DAY
    centre = np.angle(np.exp(2j * np.pi * _date(days) / 30.5).sum()) / (2 * np.pi) % 1 * 30.5
    shifts = [0, 15 - round(centre)] if shift is None else [int(shift)]
    for tried in shifts:
        numbers = month_of(days + tried)
        if months > 1:  # to the nearest of the months in which most readings fall
            off = (numbers - mode(numbers % months)[0] + months // 2) % months - months // 2
            numbers = numbers - off * (shift is None)
        if shift is not None or not repeated(numbers, rows.bounds).any():
            wall = numbers.astype("M8[M]").astype("M8[us]").view(np.int64)
            return clock.from_wall(wall, evidence.tz), (_QUESTION, str(tried))
    return None


def _drifts(rows: Rows, evidence: Evidence, options: ReadOptions, months: int) -> bool:
    """Whether rows are about so many `months` apart, and follow no rule of the calendar."""
    if not evidence.dated or not 1 <= months <= 12 or len(evidence.gaps) < _FEWEST:
        return False
    if options.freq and split(options.freq)[1] not in ("M", "MS", "Q", "QS"):
        return False
    if np.mean(np.abs(evidence.gaps / MONTH - months) < 0.5) < 0.8:
        return False
    if mode(_date(evidence.days(evidence.sample)))[1] > 0.5:
        return False
    try:
        align(rows, evidence, options, None, [], {"duplicates": "mean"})
    except DataError:
        return True
    return False


def _date(days: Ints) -> Ints:
    return days - month_of(days).astype("M8[M]").astype("M8[D]").view(np.int64)
