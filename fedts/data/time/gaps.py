"""The limits on how much of a grid may be empty. They catch a stray date before it costs memory."""

from collections.abc import Callable

import numpy as np

from fedts.data.time.grid import YEAR, Ints
from fedts.errors import DataError

STRAY_YEARS = 10
STRAY_STEPS = 1_000
STRAY_ROWS = 3
MAX_STEPS_A_ROW = 100
FREE_STEPS = 10_000
MAX_ABSENT = 100_000_000


def check_gaps(
    ticks: Ints,
    bounds: Ints,
    step: int,
    dated: bool,
    label: Callable[[int], str],
) -> None:
    """Refuse series that would be nearly all gap on a grid of `step` ticks.

    Series i is ticks[bounds[i]:bounds[i + 1]], sorted. `label(row)` names a row for the user,
    at the start of a sentence.
    """
    rows = np.diff(bounds)
    spans = ticks[bounds[1:] - 1] - ticks[bounds[:-1]]
    steps = spans // step + 1
    if not (steps > 2 * rows).any() and int(steps.sum()) - len(ticks) <= MAX_ABSENT:
        return
    gaps = np.diff(ticks, append=ticks[-1])
    gaps[bounds[1:] - 1] = 0

    def refuse(at: int, limit: str) -> DataError:
        series = int(np.searchsorted(bounds, at, side="right")) - 1
        early = at + 1 - bounds[series] < bounds[series + 1] - at - 1
        return DataError(
            f"{label(at if early else at + 1)} is {int(gaps[at]) // step:,} steps "
            f"{'before the next' if early else 'after the previous'} row of the series. {limit} "
            "Correct or delete a stray time stamp; if the data really is this sparse, keep its "
            "latest stretch or give a coarser --freq with --duplicates sum or mean."
        )

    wide = np.flatnonzero(gaps > (STRAY_YEARS * YEAR if dated else min(STRAY_STEPS * step, 2**62)))
    series = np.searchsorted(bounds, wide, side="right") - 1
    beyond = np.minimum(wide + 1 - bounds[series], bounds[series + 1] - wide - 1)
    few = beyond <= np.maximum(STRAY_ROWS, rows[series] // 100)
    stray = wide[few & (gaps[wide] // step > np.maximum(rows[series], 20))]
    if len(stray):
        most = f"{STRAY_YEARS} years" if dated else f"{STRAY_STEPS:,} steps"
        raise refuse(int(stray[0]), f"The limit for a few rows apart from the rest is {most}.")
    sparse = steps > np.maximum(MAX_STEPS_A_ROW * rows, FREE_STEPS)
    if sparse.any():
        low, high = bounds[sparse.argmax() :][:2]
        raise refuse(
            int(low + gaps[low:high].argmax()),
            f"The series would have {steps[sparse.argmax()]:,} steps for {high - low:,} rows, and "
            f"the limit is {MAX_STEPS_A_ROW} steps a row.",
        )
    if (absent := int(steps.sum()) - len(ticks)) > MAX_ABSENT:
        raise refuse(
            int(gaps.argmax()),
            f"In all, {absent:,} steps would have no row, and the limit is {MAX_ABSENT:,}.",
        )
