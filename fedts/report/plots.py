"""Figures of forecasts."""

from collections.abc import Iterable, Sequence

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fedts.data.panel import Series, SeriesId, picked
from fedts.data.time.timeline import Timeline
from fedts.report.figures import BLUE, INK

_DEFAULT_SERIES = 8


def plot_forecasts(
    series: Sequence[Series],
    timeline: Timeline,
    forecasts: pd.DataFrame,
    ids: Iterable[SeriesId] | None = None,
) -> Figure:
    """Draw a panel a series: its recent history, the median and the intervals."""
    shown = series[:_DEFAULT_SERIES] if ids is None else picked(ids, series)
    columns = min(len(shown), 2)
    rows = -(-len(shown) // columns)
    figure = plt.figure(figsize=(3 + 4.5 * columns, 0.6 + 2.4 * rows), layout="constrained")
    for place, one in enumerate(shown, 1):
        own = forecasts[forecasts["unique_id"] == one.id]
        _draw(figure.add_subplot(rows, columns, place), one, timeline, own)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)
    return figure


def _draw(axes: Axes, series: Series, timeline: Timeline, forecast: pd.DataFrame) -> None:
    recent, model = series.tail(max(3 * len(forecast), 48), timeline), str(forecast.columns[2])
    stamps, gaps = timeline.stamps(recent.start, len(recent)), np.r_[True, np.isnan(recent.y), True]
    lone = (gaps[:-2] & gaps[2:]).tolist()  # a line cannot show a value that has no neighbour
    axes.plot(stamps, recent.y, ".-", markevery=lone, color=INK, lw=1, label="history")
    marker = "o" if len(forecast) == 1 else None
    axes.plot(forecast["ds"], forecast[model], color=BLUE, marker=marker, label=model)
    levels = [
        name.rpartition("-")[2] for name in forecast.columns if name.startswith(f"{model}-hi-")
    ]
    for rank, level in enumerate(levels):
        low, high = forecast[f"{model}-lo-{level}"], forecast[f"{model}-hi-{level}"]
        alpha = 0.25 / (1 + rank)
        axes.fill_between(
            forecast["ds"], low, high, color=BLUE, alpha=alpha, lw=0, label=f"{level}%"
        )
    axes.set_title(str(series.id), loc="left", parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    if timeline.dated:
        zone = forecast["ds"].dt.tz
        locator = dates.AutoDateLocator(tz=zone)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone))  # type: ignore[no-untyped-call]
