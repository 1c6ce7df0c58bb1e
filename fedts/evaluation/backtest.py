"""Hold back the end of each series, and forecast it from what came before."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fedts.data.frames import long_frame
from fedts.data.future import future_frame
from fedts.data.panel import Floats, Panel, SeriesId
from fedts.data.time.grid import Ints
from fedts.data.wording import counted
from fedts.errors import DataError
from fedts.evaluation.metrics import mase_scale
from fedts.fitting import fit
from fedts.history import Progress, no_progress
from fedts.inference.fitted import Fitted
from fedts.inference.forecast import bound_names, forecast
from fedts.models.spec import DataSummary, calendar_cycles
from fedts.options import check_count
from fedts.settings import Settings
from fedts.training.rolling import Rolling
from fedts.workers import Workers, available_cores

_FORECASTS_A_WORKER = 2000


@dataclass(frozen=True, eq=False)
class Split:
    """A panel cut in two. Of what follows the cutoff, a model may see only `futures`.

    `actuals` has unique_id, ds, cutoff (the last stamp in `train`) and y, h rows a series.
    `scales` are the MASE scales at lag `season_length`, from `train` alone.
    """

    train: Panel
    actuals: pd.DataFrame
    futures: dict[SeriesId, Floats]
    scales: dict[SeriesId, float]
    season_length: int
    left_out: dict[SeriesId, str]

    def beside(self, forecasts: pd.DataFrame) -> pd.DataFrame:
        """Return the actuals with the columns of `forecasts` added."""
        return self.actuals.merge(forecasts, "left", ["unique_id", "ds"], validate="one_to_one")


def split(panel: Panel, h: int, offset: int = 0, *, season_length: int | None = None) -> Split:
    """Drop each series' own last `offset` points, and hold back the `h` before them.

    Without `season_length`, MASE uses the calendar's first cycle that the series are long
    enough for.
    """
    kept, left_out, cut = [], {}, h + offset
    for series in panel.series:
        if np.isfinite(series.y[: max(len(series) - cut, 0)]).any():
            kept.append(series)
        else:
            left_out[series.id] = (
                f"it has {counted(len(series), 'point')} and no value before the "
                f"last {cut:,}, which are held back, so it is left out"
            )
    if not kept:
        raise DataError(
            f"Holding back the last {cut:,} points leaves nothing to train on: the longest series "
            f"has {max(map(len, panel.series)):,}. "
            f"Lower {'n_windows, step_size or ' * (offset > 0)}h, or add history."
        )
    train = replace(panel, series=tuple(s.head(len(s) - cut) for s in kept))
    spans = [(s, slice(len(s) - cut, len(s) - offset)) for s in kept]
    lasts = np.array([len(s) - 1 for s in train.series])
    cutoffs = panel.timeline.spans([s.start for s in kept], lasts, np.ones_like(lasts))
    actuals = future_frame(train.series, panel.timeline, h)
    actuals["cutoff"] = cutoffs.repeat(h)
    actuals["y"] = np.concatenate([s.y[span] for s, span in spans])
    futures = {s.id: s.future[span] for s, span in spans} if panel.future_names else {}
    cycles = calendar_cycles(panel.timeline, DataSummary.of(train).length)
    season = season_length or (cycles[0] if cycles else 1)
    scales = {s.id: mase_scale(s.y, season) for s in train.series}
    return Split(train, actuals, futures, scales, season, left_out)


def cross_validate(
    panel: Panel,
    settings: Settings,
    n_windows: int,
    step_size: int | None = None,
    levels: Sequence[float] = (),
    progress: Progress = no_progress,
    refit: bool | int = True,
) -> tuple[pd.DataFrame, dict[SeriesId, str]]:
    """Forecast from `n_windows` cutoffs, `step_size` (by default h) apart.

    The model is trained afresh at every `refit`-th cutoff, or with False only at the first.
    Return unique_id, ds, cutoff, y, ESLSTM and its bounds, ordered by series, cutoff and stamp;
    and remarks by id, which name their windows (1 is the earliest) unless they hold in all.
    """
    step = settings.h if step_size is None else step_size
    check_count("n_windows", n_windows)
    check_count("step_size", step)
    check_count("refit", int(refit) if isinstance(refit, bool) else refit, 0)
    offsets, every = range((n_windows - 1) * step, -1, -step), int(refit) or n_windows
    groups = [offsets[at : at + every] for at in range(0, n_windows, every)]
    frames: list[pd.DataFrame] = []
    found: dict[SeriesId, dict[str, list[int]]] = {}
    for number, group in enumerate(groups):
        held = split(panel, settings.h, group[0])
        fitted = fit(held.train, settings, _share(progress, number, len(groups)))
        frames.append(held.beside(forecast(fitted, levels, held.futures)))
        if len(group) > 1:
            frames.append(_rolled(fitted, panel, np.array(group[1:]), levels))
        for name, remark in (held.left_out | fitted.remarks()).items():
            windows = range(number * every + 1, number * every + len(group) + 1)
            found.setdefault(name, {}).setdefault(remark, []).extend(windows)
    frame = pd.concat(frames, ignore_index=True)
    places = {series.id: place for place, series in enumerate(panel.series)}
    order = np.argsort(frame["unique_id"].map(places).to_numpy(), kind="stable")
    remarks = {
        name: "; ".join(_in_windows(text, where, n_windows) for text, where in texts.items())
        for name, texts in found.items()
    }
    return frame.iloc[order].reset_index(drop=True), remarks


def _rolled(fitted: Fitted, panel: Panel, offsets: Ints, levels: Sequence[float]) -> pd.DataFrame:
    """Return the rows of later windows, forecast by a model that was trained before them."""
    h, series, timeline = fitted.spec.h, panel.series, panel.timeline
    ends = [own[own > 0] for own in (len(one) - h - offsets for one in series)]
    worth = min(1 + sum(map(len, ends)) // _FORECASTS_A_WORKER, available_cores())
    count = min(fitted.spec.settings.workers or worth, len(series))
    tasks = [(replace(panel, series=(one,)), own) for one, own in zip(series, ends, strict=True)]
    with Workers(count, Rolling, fitted) as pool:
        made = list(pool.map(lambda rolling, task: rolling.forecasts(*task, levels), tasks))
    windows = [(one, end) for one, own in zip(series, ends, strict=True) for end in own.tolist()]
    starts, firsts = [one.start for one, _ in windows], np.concatenate(ends)
    counts = np.full(len(windows), h)
    names = bound_names(fitted.spec.name, np.array(sorted(levels), float))
    values = np.concatenate(made).transpose(1, 0, 2).reshape(len(names), -1)
    ids, stamps = [one.id for one, _ in windows], timeline.spans(starts, firsts, counts)
    frame = long_frame(ids, counts, stamps, names, values)
    frame.insert(2, "cutoff", timeline.spans(starts, firsts - 1, np.ones_like(counts)).repeat(h))
    frame.insert(3, "y", np.ravel([one.y[end : end + h] for one, end in windows]))
    return frame


def _share(progress: Progress, window: int, windows: int) -> Progress:
    """Report one window's progress as its part of the whole."""
    return lambda done, total, loss: progress(window * total + done, windows * total, loss)


def _in_windows(text: str, windows: list[int], count: int) -> str:
    if len(windows) == count:
        return text
    return f"in window{'s' * (len(windows) > 1)} {', '.join(map(str, windows))} of {count}, {text}"
