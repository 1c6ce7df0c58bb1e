"""A panel at a glance, for someone who wants to know whether a file was read as they meant."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fedts.data.panel import Floats, Panel, Series
from fedts.data.time.timeline import Timeline
from fedts.data.wording import counted

_SERIES, _ROWS, _FINDINGS = 8, 5, 10
_OUTLIER = 10  # distances between the 5th and the 95th percentile
_STUCK = 12


def summary(panel: Panel) -> list[str]:
    """Return lines on the roles, the step, the span, the gaps, odd values and the first rows."""
    timeline, series = panel.timeline, panel.series
    steps, missing = sum(map(len, series)), sum(int(np.isnan(one.y).sum()) for one in series)
    lengths = sorted(map(len, series))
    first = min(one.start for one in series)
    last = max(timeline.shift(one.start, len(one) - 1) for one in series)
    size = f"{lengths[0]:,}" + f" to {lengths[-1]:,}" * (lengths[0] < lengths[-1])
    held = f"{counted(len(series), 'series')} at {counted(len(panel.sites()), 'client')}"
    rest = [f"... and {len(series) - _SERIES:,} more."] * (len(series) > _SERIES)
    return [
        *panel.notes,
        "",
        f"{held}, of {size} steps, from {timeline.show(first)} to {timeline.show(last)}.",
        f"Gaps: {missing:,} of {steps:,} steps have no value ({missing / steps:.1%}).",
        "",
        *_lines(pd.DataFrame([_row(one, timeline) for one in series[:_SERIES]])),
        *rest,
        "",
        *_suspicious(panel),
        "",
        "The first rows:",
        *_lines(replace(panel, series=(series[0].head(_ROWS),)).to_frame()),
    ]


def _lines(frame: pd.DataFrame) -> list[str]:
    """Return a table as text. A cell's line breaks are spelt out, so it cannot pose as a note."""
    return frame.to_string(index=False, max_cols=12, float_format="{:.6g}".format).split("\n")


def _row(one: Series, timeline: Timeline) -> dict[str, object]:
    gaps = np.isnan(one.y)
    return {
        "series": one.id,
        "first": timeline.show(one.start),
        "last": timeline.show(timeline.shift(one.start, len(one) - 1)),
        "steps": len(one),
        "missing": int(gaps.sum()),
        "longest gap": _longest(gaps)[1],
        "min": np.nanmin(one.y),
        "median": np.nanmedian(one.y),
        "max": np.nanmax(one.y),
    }


def _suspicious(panel: Panel) -> list[str]:
    found, timeline = [], panel.timeline
    for one in panel.series:
        for at, what in _oddities(one.y):
            stamp = timeline.show(timeline.shift(one.start, at))
            found.append(f"  Series {one.id!r}, {stamp}: {what}.")
        if len(found) > _FINDINGS:
            return ["Suspicious values:", *found[:_FINDINGS], "  ... and more."]
    return ["Suspicious values:", *found] if found else ["No value looks suspicious."]


def _oddities(y: Floats) -> list[tuple[int, str]]:
    """Return the place and a description of each kind of odd value in a series."""
    seen = np.sort(y[~np.isnan(y)])
    if seen[0] == seen[-1]:
        return [(0, f"every value is {seen[0]:g}")] if len(seen) > 1 else []
    found = []
    low, high = seen[len(seen) // 20], seen[-1 - len(seen) // 20]
    with np.errstate(over="ignore", invalid="ignore"):
        beyond = np.nan_to_num(np.maximum(low - y, y - high))
        far = beyond > _OUTLIER * (high - low)
        same = np.append(False, y[1:] == y[:-1])
    if high > low and far.any():
        at = int(beyond.argmax())
        found.append((at, f"{y[at]:g} is far outside the usual {low:g} to {high:g}"))
    elif low >= 0 > seen[0]:
        found.append((int(np.nanargmin(y)), f"{seen[0]:g} is one of very few negative values"))
    start, run = _longest(same)
    if run >= _STUCK and same.sum() - run < 0.05 * len(y):
        found.append((start - 1, f"{y[start]:g} stays for {run + 1:,} steps"))
    return found


def _longest(marks: NDArray[np.bool_]) -> tuple[int, int]:
    """Return the start and the length of the longest run of marks."""
    edges = np.flatnonzero(np.diff(marks, prepend=False, append=False))
    lengths = edges[1::2] - edges[::2]
    return (int(edges[2 * lengths.argmax()]), int(lengths.max())) if len(edges) else (0, 0)
