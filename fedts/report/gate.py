"""The figure of the FSF gate."""

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from fedts.errors import DataError
from fedts.report.figures import BLUE, INK


def plot_gates(table: pd.DataFrame) -> Figure:
    """Draw each lag's score against gamma, and how often it is open, averaged over the series."""
    if table.empty:
        raise DataError("No series went through the gate; `fallbacks` says why.")
    means = table.groupby("lag")[["score", "open"]].mean()
    figure = plt.figure(figsize=(8, 5), layout="constrained")
    top = figure.add_subplot(2, 1, 1, ylabel="mean score", ylim=(0, 1))
    top.plot(means.index, means["score"], ".-", color=BLUE, lw=1, label="score")
    gamma = float(table["gamma"].mean())
    top.axhline(gamma, color=INK, ls="--", lw=1, label=f"threshold $\\gamma$ = {gamma:.2f}")
    top.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1))
    bottom = figure.add_subplot(2, 1, 2, sharex=top, ylabel="share of time open", ylim=(0, 1))
    bottom.bar(means.index, means["open"], color=BLUE)
    bottom.set_xlabel("lag (0 is the last value)")
    bottom.xaxis.set_major_locator(MaxNLocator(integer=True))
    bottom.yaxis.set_major_formatter(PercentFormatter(1))
    for axes in (top, bottom):
        axes.spines[["top", "right"]].set_visible(False)
    return figure
