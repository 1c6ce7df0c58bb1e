"""Series that take turns, as a meter's day and night registers do."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fedts.data.conventions import Conventions
from fedts.data.options import ReadOptions
from fedts.data.rows import Rows
from fedts.data.time.grid import DAY, WEEK, Ints
from fedts.data.time.timeline import Timeline

CONVENTION = ("series take turns", "yes")
NOTE = (
    "The series take turns, as a meter's registers do, so each is zero outside its hours; "
    "--as-is turns leaves those missing."
)
_MOST_TURNS = 6
_MOSTLY = 0.9


def with_zeros(
    rows: Rows, timeline: Timeline, steps: int, options: ReadOptions, conventions: Conventions
) -> pd.DataFrame | None:
    """Return the table with a zero wherever a series lacks a stamp, if its series take turns.

    They do if nearly every step has the same number of rows, and each series keeps to its hours
    from day to day or week to week; or if the model's series did. `steps` sums their lengths.
    """
    known, step = CONVENTION in conventions, timeline.grid.mean
    unasked = "turns" in options.as_is or options.absent == "zero" or not timeline.dated
    if unasked or not (known or len(rows.ticks) < _MOSTLY * steps):
        return None
    ticks, first, places, counts = np.unique(
        rows.ticks, return_index=True, return_inverse=True, return_counts=True
    )
    usual = np.bincount(counts).argmax()
    if not usual < len(rows.ids) <= _MOST_TURNS * usual:
        return None
    present = np.zeros((len(rows.ids), len(ticks)), bool)
    present[np.arange(len(rows.ids)).repeat(np.diff(rows.bounds)), places] = True
    full = len(ticks) >= _MOSTLY * np.ptp(ticks) / step and np.mean(counts == usual) >= _MOSTLY
    if not known and not (full and any(_recurs(present, ticks, lag) for lag in (DAY, WEEK))):
        return None
    series, at = np.nonzero(~present)
    stamps = rows.table["ds"].iloc[first if rows.order is None else rows.order[first]].iloc[at]
    ids = np.array(rows.ids, object)[series]
    added = pd.DataFrame({"unique_id": ids, "ds": stamps.array, "y": 0.0}, stamps.index)
    table = pd.concat([rows.table.astype({"unique_id": object}), added])
    return table.astype({"unique_id": "category"})


def _recurs(present: NDArray[np.bool_], ticks: Ints, lag: int) -> bool:
    """Whether the series that have a stamp mostly had the one `lag` before, and come and go."""
    before = np.searchsorted(ticks, ticks - lag)
    paired = ticks[before] == ticks - lag
    if paired.mean() < 0.4:
        return False
    same = (present[:, paired] == present[:, before[paired]]).all(axis=0)
    returns = (np.diff(present.astype(np.int8)) > 0).sum(axis=1)
    return bool(same.mean() >= 0.7 and (returns >= 2).sum() >= 2)
