"""Figures of who gains, of error by step, and of a sweep."""

import math
from typing import Any

import numpy as np
import pandas as pd

from fedts.evaluation.bootstrap import Gap
from fedts.report.answer import Finding
from fedts.report.figures import (
    BLUE,
    GREY,
    STYLES,
    Figure,
    counting,
    evenly,
    figure,
    label,
    line,
    numbers,
)
from fedts.report.run import METRIC_NAMES, Run, percent_change

_MOST_BARS, _MOST_STEPS = 400, 1000


def intervals(found: list[Finding], subject: str) -> list[Figure]:
    """Draw each finding's interval about zero, all on one scale."""
    sizes = [abs(value) for one in found for value in one.span if math.isfinite(value)]
    reach, colour = 1.25 * max(sizes, default=0) or 1, STYLES[subject]["color"]
    figures = []
    for one in found:
        low, change, high = one.span
        traces = [
            line("", numbers([low, high]), [0, 0], {"color": colour, "width": 3}, mode="lines"),
            {"x": [change], "y": [0], "mode": "markers", "marker": {"color": colour, "size": 11}},
        ]
        xaxis = {
            "range": [-reach, reach],
            "ticksuffix": one.unit,
            "nticks": 5,
            "zeroline": True,
            "zerolinecolor": GREY,
        }
        layout = {"showlegend": False, "hovermode": False, "yaxis": {"visible": False}}
        figures.append(figure(traces, "", "", 56, xaxis=xaxis, margin={"t": 4, "b": 26}, **layout))
    return figures


def client_spread(run: Run) -> dict[str, Any] | None:
    """Set each client's federated error against the one that it would have alone."""
    if not (rival := run.alone):
        return None
    pairs = run.by_series[["Federated", rival]].assign(site=run.series["site"].to_numpy())
    means = pairs.dropna().groupby("site").mean()
    changes = percent_change(means["Federated"], means[rival]).sort_values()
    finite = changes[np.isfinite(changes)]
    if finite.empty:
        return None
    shown = finite.iloc[evenly(len(finite), _MOST_BARS)]
    traces = [
        {
            "type": "bar",
            "name": f"{model} is better",
            "x": np.linspace(1, len(finite), len(shown))[own].tolist(),
            "y": numbers(shown[own]),
            "width": 0.85 * len(finite) / len(shown) if len(shown) < 150 else None,
            "customdata": [label(name) for name in shown.index[own]],
            "hovertemplate": "%{customdata}: %{y:+.1f}%<extra></extra>",
            "marker": {"color": STYLES[model]["color"], "line": {"width": 0}},
        }
        for model, own in (("Federated", shown.to_numpy() < 0), (rival, shown.to_numpy() > 0))
        if own.any()
    ]
    chart = figure(
        traces,
        "Clients, from largest gain to largest loss",
        "Change in error",
        xaxis=counting(len(finite)),
        yaxis={"ticksuffix": "%", "zeroline": True},
        hovermode="closest",
        showlegend=True,
        barmode="overlay",
        bargap=0,
    )
    return {
        "clients": len(changes),
        "gain": int((changes < 0).sum()),
        "lose": int((changes > 0).sum()),
        "deciles": finite.quantile([0.1, 0.5, 0.9]).tolist(),
        "undrawn": len(changes) - len(shown),
        "chart": chart,
    }


def error_by_step(run: Run) -> Figure:
    """Draw the deciding score at each step, with the weaker baselines switched off."""
    table = run.forecasts
    step = table.groupby("unique_id", sort=False).cumcount() + 1
    scale = table["unique_id"].map(run.series.set_index("unique_id")["mase_scale"])
    traces = []
    for model in run.models:
        error = (table["y"] - table[model]).abs()
        scores = {
            "mase": error / scale,
            "smape": (200 * error / (table["y"].abs() + table[model].abs())).mask(error == 0, 0),
            "misclassification": (error > 0).astype(float).mask(error.isna()),
        }
        means = scores[run.metric].groupby(step).mean()
        means = means.iloc[evenly(len(means), _MOST_STEPS)]
        visible = model in run.leading or "legendonly"
        traces.append(line(model, means.index.tolist(), means, STYLES[model], visible=visible))
    xaxis = counting(step.max())
    return figure(
        traces, "Steps ahead", METRIC_NAMES[run.metric], 320, xaxis=xaxis, showlegend=True
    )


def sweeps(run: Run) -> list[dict[str, Any]]:
    """Return the rows and the figure of each setting that was swept."""
    if run.sweep is None:
        return []
    found = []
    for setting, own in run.sweep.groupby("setting", sort=False):
        rows = own.to_dict("records")
        for row in rows:
            ours = row[run.metric]
            gap = Gap(ours, ours - row["difference"], row["low"], row["high"])
            compared = math.isfinite(gap.difference)
            row["finding"] = Finding("Federated", run.metric, gap) if compared else None
        found.append({"setting": setting, "rows": rows, "chart": _trade(own, run.metric)})
    return found


def _trade(rows: pd.DataFrame, metric: str) -> Figure:
    start = rows[metric] - rows["difference"]
    trace = {
        "x": numbers(rows["bytes_a_client"]),
        "y": numbers(rows[metric]),
        "text": [label(value) for value in rows["value"]],
        "mode": "markers+text",
        "textposition": ["middle right" if at % 2 else "middle left" for at in range(len(rows))],
        "cliponaxis": False,
        "marker": {
            "color": BLUE,
            "size": 11,
            "symbol": ["diamond" if base else "circle" for base in rows["base"]],
        },
        "error_y": {
            "array": numbers(start + rows["high"] - rows[metric]),
            "arrayminus": numbers(rows[metric] - start - rows["low"]),
            "color": BLUE,
            "thickness": 1,
        },
        "hovertemplate": "%{text}: %{y}<extra></extra>",
    }
    xaxis = {"range": [0, 1.3 * rows["bytes_a_client"].max()], "tickformat": "~s"}
    return figure(
        [trace],
        "Bytes that a client sent and received",
        METRIC_NAMES[metric],
        240,
        xaxis=xaxis,
        hovermode="closest",
    )
