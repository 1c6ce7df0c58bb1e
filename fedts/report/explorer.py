"""The data behind the table of series and the forecast plots."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fedts.inference.forecast import PARTS
from fedts.report.figures import numbers
from fedts.report.run import Run, percent_change

_BOUNDS = ("lo-95", "hi-95", "lo-80", "hi-80")
_OFFSET = re.compile(r"(:\d\d(?:\.\d+)?)[+-]\d\d:\d\d(?::\d\d)?$")
_LEAST_HISTORY = 48
_GOLDEN = (math.sqrt(5) - 1) / 2


def series_table(run: Run) -> dict[str, Any]:
    """Return the titles and the columns of the table. The first column has the ids."""
    means, sites = run.by_series, run.series["site"]
    columns: dict[str, list[Any]] = {"Series": list(means.index)}
    if list(sites) != columns["Series"]:
        columns["Client"] = list(sites)
    if run.alone:
        columns["Change"] = numbers(percent_change(means["Federated"], means[run.alone]))
    columns |= {model: numbers(means[model]) for model in run.leading}
    return {"titles": list(columns), "columns": list(columns.values())}


def featured(run: Run) -> list[dict[str, Any]]:
    """Return the best, the median and the worst series of the forecasts that are drawn."""
    ranked = _ranked(run).dropna()
    places = {"Best": 0, "Median": len(ranked) // 2, "Worst": len(ranked) - 1}
    if len(ranked) < len(places):
        return []
    return [
        {"rank": rank, "id": ranked.index[at], "score": ranked.iloc[at]}
        for rank, at in places.items()
    ]


def series_plots(run: Run, room: int, wanted: Sequence[str]) -> dict[str, Any]:
    """Return the plots that fit in `room` bytes, and the time axes that they share.

    The featured and the `wanted` series are always there, and the others are spread over the ranks.
    """
    ids = list(_ranked(run).index)
    first = dict.fromkeys([*(one["id"] for one in featured(run)), *wanted] or ids[:1])
    # Any prefix of this order is spread evenly over the ranks.
    spread = [ids[at] for at in np.argsort(np.arange(len(ids)) * _GOLDEN % 1)]
    rows = {name: row for row, name in enumerate(run.series["unique_id"])}
    axes: dict[tuple[Any, ...], int] = {}
    plots = {}
    for name, stamps, plot in _plots(run, [*first, *(n for n in spread if n not in first)]):
        room -= 20 + _size(plot) + (0 if stamps in axes else _size(stamps))
        if room < 0 and name not in first:
            break
        plots[rows[name]] = plot | {"axis": axes.setdefault(stamps, len(axes))}
    return {
        "plots": plots,
        "axes": list(axes),
        "first": [rows[name] for name in first],
        "parts": PARTS,
    }


def _ranked(run: Run) -> "pd.Series[float]":
    scores = run.scores_of(run.leading[0])
    drawn = (scores["seed"] == run.record["seed"]) & (scores["window"] == run.record["windows"])
    own: pd.Series[float] = scores[drawn].set_index("unique_id")[run.metric]
    return own.sort_values(kind="stable")


def _plots(run: Run, ids: list[str]) -> Iterator[tuple[str, tuple[Any, ...], dict[str, Any]]]:
    tables = run.history, run.forecasts, run.components
    places = [table.groupby("unique_id").indices for table in tables]
    for name in ids:
        past, ahead, parts = (t.iloc[p.get(name, [])] for t, p in zip(tables, places, strict=True))
        past = past.tail(max(2 * len(ahead), _LEAST_HISTORY))
        actual = np.r_[past["y"], ahead["y"]]
        decimals = _decimals(np.r_[actual, ahead[run.leading[0]]])
        plot = {
            "y": _rounded(actual, decimals),
            "points": {model: _rounded(ahead[model], decimals) for model in run.leading},
            "bounds": {
                model: [_rounded(ahead[f"{model}-{bound}"], decimals) for bound in _BOUNDS]
                for model in run.leading
            },
            "parts": {
                model: [_rounded(own[part], decimals) for part in PARTS]
                for model, own in parts.groupby("model")
            },
        }
        yield name, tuple(map(_stamp, [*past["ds"], *ahead["ds"]])), plot


def _stamp(text: str) -> str | int:
    """Return a step's number, or local time, since Plotly has no time zones."""
    return int(text) if text.lstrip("-").isdigit() else _OFFSET.sub(r"\1", text)


def _decimals(values: Any) -> int:
    """Return the decimals that keep four digits of a series' range."""
    finite = values[np.isfinite(values)]
    span = (np.ptp(finite) or abs(finite[0])) if len(finite) else 0
    return max(3 - math.floor(math.log10(span)), 0) if span else 3


def _rounded(values: Any, decimals: int) -> list[float | None]:
    own = np.asarray(values, float).tolist()
    return [round(value, decimals or None) if math.isfinite(value) else None for value in own]


def _size(value: object) -> int:
    return len(json.dumps(value, separators=(",", ":")))
