"""What the report's Plotly figures are made of. A figure is a plain dictionary."""

import html
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

Figure = dict[str, Any]
INK, GREY, PALE = "#1c2530", "#66717e", "#b9c1cb"
# Okabe and Ito's colours, then three of Tol's. The dashes tell models apart in black and white.
STYLES = {
    "Federated": {"color": "#0072b2", "dash": "solid"},
    "Centralized": {"color": "#d55e00", "dash": "6px,3px"},
    "Local": {"color": "#009e73", "dash": "2px,2px"},
    "Naive": {"color": "#8c8c8c", "dash": "2px,5px"},
    "SeasonalNaive": {"color": "#e69f00", "dash": "10px,4px"},
    "STL": {"color": "#56b4e9", "dash": "10px,3px,2px,3px"},
    "ETS": {"color": "#cc79a7", "dash": "6px,2px,2px,2px"},
    "Theta": {"color": "#999933", "dash": "4px,2px,10px,2px"},
    "RW": {"color": "#555555", "dash": "4px,6px"},
    "ARIMA": {"color": "#882255", "dash": "14px,4px"},
    "SARIMA": {"color": "#332288", "dash": "6px,2px,2px,2px,2px,2px"},
}
BLUE = STYLES["Federated"]["color"]


def figure(traces: list[Figure], x: str, y: str, height: int = 300, **layout: Any) -> Figure:
    """Return a figure whose axes have the titles `x` and `y`."""
    for axis, title in (("xaxis", x), ("yaxis", y)):
        layout[axis] = {"title": {"text": title}} | layout.get(axis, {})
    return {"data": traces, "layout": {"height": height} | layout}


def line(name: str, x: Iterable[Any], y: Iterable[Any], style: Figure, **more: Any) -> Figure:
    """Return a line, with dots if it has few points."""
    values = numbers(y)
    mode = "lines+markers" if len(values) <= 12 else "lines"
    trace = {"name": name, "x": list(x), "y": values, "mode": mode, "line": {"width": 2} | style}
    return trace | more


def bars(names: Iterable[str], sizes: Iterable[float], texts: list[str], colours: Any) -> Figure:
    """Return a figure of labelled horizontal bars. `names` may be a user's text."""
    labels, values = [label(name, 26) for name in names], numbers(sizes)
    trace = {
        "type": "bar",
        "orientation": "h",
        "x": values,
        "text": texts,
        "textposition": "outside",
        "cliponaxis": False,
        "hoverinfo": "skip",
        "marker": {"color": colours},
    }
    reach = 1.3 * max((value or 0 for value in values), default=0) or 1
    xaxis = {"visible": False, "range": [0, reach]}
    return figure([trace], "", "", 24 + 30 * len(labels), xaxis=xaxis, yaxis=named_rows(labels))


def named_rows(labels: list[str]) -> Figure:
    """Return a vertical axis whose rows 0, 1, ... run downwards under `labels`."""
    count = len(labels)
    rows = {"tickvals": list(range(count)), "ticktext": labels, "range": [count - 0.5, -0.5]}
    return rows | {"showgrid": False, "zeroline": False, "ticklabelstandoff": 6}


def counting(count: int) -> Figure:
    """Return an axis of whole numbers that spans about `count` of them."""
    return {"dtick": 1 if count <= 5 else None, "tickformat": ",d"}


def label(text: str, longest: int = 60) -> str:
    """Return a user's text for a figure, where Plotly would otherwise read tags in it."""
    return html.escape(shortened(text, longest), quote=False)


def shortened(text: str, longest: int) -> str:
    """Return at most `longest` characters, the last an ellipsis if some were cut."""
    return text if len(text) <= longest else text[: longest - 1] + "…"


def numbers(values: Iterable[Any]) -> list[float | None]:
    """Return five significant digits, and None for what JSON cannot hold."""
    return [None if v is None or not math.isfinite(v) else float(f"{v:.5g}") for v in values]


def evenly(count: int, most: int) -> list[int]:
    """Return at most `most` of the places below `count`, with the first and the last."""
    return [round(place) for place in np.linspace(0, count - 1, min(count, most)).tolist()]


def byte_size(count: float) -> str:
    """Return a size such as "1.2 MB"."""
    for unit, size in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if count >= size:
            return f"{count / size:,.1f} {unit}"
    return f"{count:.0f} bytes"
