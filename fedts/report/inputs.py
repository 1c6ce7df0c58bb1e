"""Figures of which inputs the model uses: the gate, Selego and SHAP."""

from typing import Any

import numpy as np

from fedts.evaluation.attribution import SHARE
from fedts.report.figures import (
    INK,
    PALE,
    STYLES,
    bars,
    counting,
    figure,
    label,
    line,
    named_rows,
    numbers,
)
from fedts.report.run import Run

_ROWS = 15
_LAG = "Lag (0 is the last value)"


def gate(run: Run) -> dict[str, Any] | None:
    """Draw each lag's score and how often it is let through."""
    if run.gates is None:
        return None
    scores, opened = [], []
    for model, own in run.gates.groupby("model", sort=False):
        name, lags = str(model), own["lag"].tolist()
        scores.append(line(name, lags, own["score"], STYLES[name]))
        limit = STYLES[name] | {"width": 1}
        scores.append(line(f"{name}: threshold", lags, own["gamma"], limit, mode="lines"))
        scores[-1]["showlegend"] = False
        opened.append(line(name, lags, own["open"], STYLES[name]))
    layout: dict[str, Any] = {"xaxis": counting(run.gates["lag"].max()), "showlegend": True}
    share = {"range": [-0.03, 1.03], "tickformat": ".0%"}
    return {
        "scores": figure(scores, _LAG, "Mean score", 260, **layout),
        "open": figure(opened, _LAG, "Share of time open", 260, yaxis=share, **layout),
    }


def selego(run: Run) -> dict[str, Any] | None:
    """Draw the best variates' scores, which are the same for every schedule."""
    ranked = run.record["models"][run.leading[0]]["variates"]
    if not ranked:
        return None
    top = ranked[: 2 * _ROWS]
    chart = bars(
        (row["variate"] for row in top),
        (row["score"] for row in top),
        [f"{row['score']:.3g}{', kept' * row['kept']}" for row in top],
        [INK if row["kept"] else PALE for row in top],
    )
    kept = sum(row["kept"] for row in ranked)
    return {"chart": chart, "kept": kept, "offered": len(ranked), "shown": len(top)}


def shap(run: Run) -> dict[str, Any] | None:
    """Draw importance by feature, and the values of the largest single inputs."""
    if run.shap is None or run.shap_values is None:
        return None
    model = run.shap["model"].iloc[0]
    shares = run.shap.groupby("feature")["importance"].sum().nlargest(_ROWS)
    colours = [STYLES[model]["color"] if share >= SHARE else PALE for share in shares]
    features = bars(shares.index, shares, [f"{share:.1%}" for share in shares], colours)

    top = run.shap.nlargest(_ROWS, "importance")[["feature", "lag"]]
    oldest = run.shap.groupby("feature")["lag"].max()
    labels = [
        f"{label(name, 16)}, lag {lag}{'+' * int(0 < lag == oldest[name])}"
        for name, lag in zip(top["feature"], top["lag"], strict=True)
    ]
    dots = run.shap_values.merge(top.assign(row=range(len(top))))
    trace = {
        "x": numbers(dots["shap"]),
        "y": numbers(dots["row"] + np.random.default_rng(0).uniform(-0.25, 0.25, len(dots))),
        "mode": "markers",
        "customdata": [label(name) for name in dots["unique_id"]],
        "hovertemplate": "%{customdata}: %{x}<extra></extra>",
        "marker": {
            "color": numbers(dots.groupby("row")["value"].rank(pct=True).fillna(0.5)),
            "colorscale": "Cividis",
            "cmin": 0,
            "cmax": 1,
            "size": 6,
            "colorbar": {
                "thickness": 8,
                "outlinewidth": 0,
                "tickvals": [0, 1],
                "ticktext": ["low", "high"],
            },
        },
    }
    values = figure(
        [trace],
        "SHAP value, in units of the target",
        "",
        70 + 24 * len(top),
        xaxis={"zeroline": True},
        yaxis=named_rows(labels),
        hovermode="closest",
    )
    series = run.shap_values["unique_id"].nunique()
    return {"model": model, "series": series, "features": features, "inputs": values}
