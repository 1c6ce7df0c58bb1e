"""For tables that list only what happened: widen series with the zeros that have no row."""

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fedts.data.io.table import MAX_ROWS
from fedts.data.panel import Panel, Series
from fedts.data.time.timeline import Stamp
from fedts.errors import DataError


def zeros_to_end(panel: Panel) -> Panel:
    """Continue each series with zeros up to the table's last step."""
    timeline = panel.timeline
    ends: list[Any] = [timeline.shift(one.start, len(one) - 1) for one in panel.series]
    last = max(ends)
    return _padded(panel, [(0, _steps(panel, end, last)) for end in ends])


def zeros_from(panel: Panel, starts: Mapping[str, Stamp]) -> Panel:
    """Begin each series that `starts` names no later than its stamp there, with zeros."""
    counts = [_steps(panel, starts.get(str(one.id), one.start), one.start) for one in panel.series]
    return _padded(panel, [(count, 0) for count in counts])


def _steps(panel: Panel, first: Any, last: Any) -> int:
    """Count the steps after `first` up to `last`, which may be on another series' grid."""
    if first >= last:
        return 0

    def after(steps: int) -> bool:
        return bool(last < panel.timeline.shift(first, steps))

    high = 1
    while not after(high):
        _check_count(high)
        high *= 2
    return bisect_left(range(high), True, key=after) - 1


def _check_count(count: int) -> None:
    if count > MAX_ROWS:
        raise DataError(
            f"--absent zero would add more than the limit of {MAX_ROWS:,} steps. "
            "Look for a stray date, or give a coarser --freq with --duplicates sum."
        )


def _padded(panel: Panel, widths: list[tuple[int, int]]) -> Panel:
    if not (added := sum(map(sum, widths))):
        return panel
    _check_count(added)

    def padded(one: Series, width: tuple[int, int]) -> Series:
        past, future = (
            np.pad(x, (width, (0, 0)), constant_values=np.nan) for x in (one.past, one.future)
        )
        start = panel.timeline.shift(one.start, -width[0])
        return replace(one, start=start, y=np.pad(one.y, width), past=past, future=future)

    return replace(panel, series=tuple(map(padded, panel.series, widths)))
