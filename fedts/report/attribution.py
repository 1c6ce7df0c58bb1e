"""SHAP values as a figure and as files."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from fedts.data.io.write import write_csv
from fedts.evaluation.attribution import SHARE, Attribution
from fedts.files import PathLike, check_output_folder, output_folder
from fedts.report.figures import shortened

_KIND, _FIGURE = "explanation", "explanation.png"
_TABLES = ("importance", "shares", "forecasts", "by_feature", "by_lag")
_ROWS, _LONGEST_NAME = 12, 24
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00")


class Explanation(Attribution):
    """What `FederatedForecaster.explain` returns: the tables of `Attribution`, and their plots."""

    def plot(self, share: float = SHARE) -> Figure:
        """Draw importance by feature, with a line at `share`, by lag, and single SHAP values."""
        figure = plt.figure(figsize=(14, 4.8), layout="constrained")
        self._draw(figure, share)
        return figure

    def save(self, path: PathLike, share: float = SHARE) -> None:
        """Write a CSV file a table, and explanation.png, to a folder."""
        figure = Figure(figsize=(14, 4.8), layout="constrained")
        self._draw(figure, share)
        with output_folder(path, _KIND) as staging:
            for name in _TABLES:
                write_csv(getattr(self, name), staging / f"{name}.csv")
            figure.savefig(staging / _FIGURE, dpi=110)

    def _draw(self, figure: Figure, share: float) -> None:
        features, lags, single = (figure.add_subplot(1, 3, place) for place in (1, 2, 3))
        self._draw_features(features, share)
        self._draw_lags(lags)
        self._draw_values(single)
        for axes in (features, lags, single):
            axes.spines[["top", "right"]].set_visible(False)

    def _draw_features(self, axes: Axes, share: float) -> None:
        table, important = self.importance, self.important(share)
        top = table.head(_ROWS)
        colours = [_COLOURS[0] if name in important else "#aaaaaa" for name in top["feature"]]
        bars = axes.barh(range(len(top)), top["importance"], color=colours)
        axes.bar_label(bars, [f"{value:.1%}" for value in top["importance"]], padding=3)
        axes.axvline(share, color="#333333", lw=0.8, ls=":")
        _name_rows(axes, [_short(name) for name in top["feature"]])
        axes.xaxis.set_major_locator(MaxNLocator(5))
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.set_xlim(0, 1.18 * max(top["importance"].max(), share, 0.01))
        axes.set_xlabel(f"share of mean |SHAP|; the dotted line is at {100 * share:g}%")
        shown = f": the top {_ROWS} of {len(table)}" if len(table) > _ROWS else ""
        axes.set_title(f"Importance by feature{shown}", loc="left")

    def _draw_lags(self, axes: Axes) -> None:
        lines, names = [], list(self.importance["feature"][: len(_COLOURS)])
        for name, colour in zip(names, _COLOURS, strict=False):
            own = self.shares[self.shares["feature"] == name]
            lags, shares = own["lag"].to_numpy(), own["importance"].to_numpy()
            lines += axes.plot(lags[:-1], shares[:-1], ".-", color=colour, lw=1)
            axes.plot(lags[-1], shares[-1], "o", color=colour, fillstyle="none")
        for text in axes.legend(
            lines, map(_short, names), frameon=False, ncols=2, loc="upper right"
        ).get_texts():
            text.set_parse_math(False)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.set_ylim(0, 1.3 * axes.get_ylim()[1])  # room for the legend
        axes.set_xlabel("lag; a ring is that lag and all older ones")
        axes.set_title("Importance by lag", loc="left")

    def _draw_values(self, axes: Axes) -> None:
        top = self.shares.nlargest(_ROWS, "importance")[["feature", "lag"]]
        dots = self.by_lag.merge(top.assign(row=range(len(top))))
        height = dots["row"] + np.random.default_rng(0).uniform(-0.28, 0.28, len(dots))
        rank = dots.groupby("row")["value"].rank(pct=True)
        colours = plt.get_cmap("coolwarm").with_extremes(bad="#555555")
        drawn = axes.scatter(
            dots["shap"], height, 14, rank, cmap=colours, vmin=0, vmax=1, plotnonfinite=True
        )
        bar = axes.figure.colorbar(drawn, ax=axes, aspect=40, label="the input's value")
        bar.set_ticks([0, 1], labels=["low", "high"])
        axes.axvline(0, color="#333333", lw=0.8)
        oldest = self.shares.groupby("feature")["lag"].max().to_dict()
        labels = [
            f"{_short(name)}, lag {lag}{'+' * (0 < lag == oldest[name])}"
            for name, lag in zip(top["feature"], top["lag"].tolist(), strict=True)
        ]
        _name_rows(axes, labels)
        axes.xaxis.set_major_locator(MaxNLocator(5))
        axes.set_xlabel("SHAP value in units of y; a dot a forecast")
        axes.set_title("The largest single inputs", loc="left")


def check_folder(path: PathLike) -> None:
    """Refuse, before the work, a folder that `Explanation.save` would refuse."""
    check_output_folder(path, [_FIGURE, *(f"{name}.csv" for name in _TABLES)], _KIND)


def _name_rows(axes: Axes, names: list[str]) -> None:
    axes.set_yticks(range(len(names)), names, parse_math=False)
    axes.set_ylim(max(len(names), 5) - 0.4, -0.6)


def _short(name: str) -> str:
    return shortened(name, _LONGEST_NAME)
