"""Figures of forecasts."""

from collections.abc import Iterable, Sequence

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fedts.data.panel import Series, SeriesId
from fedts.data.timeline import Timeline
from fedts.errors import DataError

_DEFAULT_SERIES = 8
_INK, _BLUE = "#333333", "#0072b2"


def plot_forecasts(
    series: Sequence[Series], timeline: Timeline, forecasts: pd.DataFrame,
    ids: Iterable[SeriesId] | None = None,
) -> Figure:  # fmt: skip
    """Draw a panel a series: its recent history, the median and the intervals."""
    by_name = {str(one.id): one for one in series}
    wanted = [ids] if isinstance(ids, str | int) else ids
    names = list(by_name)[:_DEFAULT_SERIES] if wanted is None else [str(name) for name in wanted]
    unknown = [name for name in names if name not in by_name]
    if unknown or not names:
        raise DataError(f"There is no series {unknown} to plot; ids look like {series[0].id!r}.")
    columns = min(len(names), 2)
    rows = -(-len(names) // columns)
    figure = plt.figure(figsize=(3 + 4.5 * columns, 0.6 + 2.4 * rows), layout="constrained")
    for place, name in enumerate(names, 1):
        one = by_name[name]
        own = forecasts[forecasts["unique_id"] == one.id]
        _draw(figure.add_subplot(rows, columns, place), one, timeline, own)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)
    return figure


def _draw(axes: Axes, series: Series, timeline: Timeline, forecast: pd.DataFrame) -> None:
    recent, model = series.tail(max(3 * len(forecast), 48), timeline), str(forecast.columns[2])
    stamps, gaps = timeline.stamps(recent.start, len(recent)), np.r_[True, np.isnan(recent.y), True]
    lone = (gaps[:-2] & gaps[2:]).tolist()  # a line cannot show a value that has no neighbour
    axes.plot(stamps, recent.y, ".-", markevery=lone, color=_INK, lw=1, label="history")
    marker = "o" if len(forecast) == 1 else None
    axes.plot(forecast["ds"], forecast[model], color=_BLUE, marker=marker, label=model)
    levels = [
        name.rpartition("-")[2] for name in forecast.columns if name.startswith(f"{model}-hi-")
    ]
    for rank, level in enumerate(levels):
        low, high = forecast[f"{model}-lo-{level}"], forecast[f"{model}-hi-{level}"]
        alpha = 0.25 / (1 + rank)
        axes.fill_between(
            forecast["ds"], low, high, color=_BLUE, alpha=alpha, lw=0, label=f"{level}%"
        )
    axes.set_title(str(series.id), loc="left", parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    if timeline.dated:
        zone = forecast["ds"].dt.tz
        locator = dates.AutoDateLocator(tz=zone)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone))  # type: ignore[no-untyped-call]
