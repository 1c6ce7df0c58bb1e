"""Grid search: train once for each combination of settings, and score it on a validation span."""

import itertools
import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from fedts.data.options import ReadOptions
from fedts.data.panel import Panel
from fedts.errors import DataError, SettingsError, TrainingError
from fedts.evaluation.backtest import cross_validate, split
from fedts.evaluation.metrics import score_series
from fedts.history import Progress, no_progress
from fedts.models.classes import check_classes
from fedts.models.spec import DataSummary, resolve
from fedts.options import check_count
from fedts.settings import Settings

Grid = Mapping[str, Iterable[Any]]
SCORES = ("mase", "smape", "half_smape", "mae", "rmse", "misclassification")
MAX_CANDIDATES = 1000
# These say what is forecast from which table, so scores under different values do not compare.
_FIXED = {*vars(ReadOptions()), "h", "block", "block_features", "keep", "classes"}


def candidates(settings: Settings, grid: Grid) -> list[dict[str, Any]]:
    """Return every combination of the grid's values, checked; the last name varies fastest."""
    if not isinstance(grid, Mapping) or not grid:
        raise SettingsError("Say what to try, such as {'width': [16, 50]} or --grid width=16,50.")
    columns, count = {}, 1
    for name, values in grid.items():
        if name in _FIXED:
            raise SettingsError(
                f"A search cannot vary {name}, which defines the task. Set it once."
            )
        listed = (
            values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
        )
        checked = (getattr(settings.replace(**{name: value}), name) for value in listed)
        columns[name] = list(dict.fromkeys(checked))
        if not columns[name]:
            raise SettingsError(f"The grid has no value for {name}. Give one or more.")
        count *= len(columns[name])
    if count > MAX_CANDIDATES:
        raise SettingsError(
            f"The grid has {count:,} combinations, each a whole training run. "
            f"Cut it to {MAX_CANDIDATES:,} or fewer."
        )
    if settings.epsilon is not None or "epsilon" in columns:
        raise SettingsError(
            "Each run of a search would spend the privacy budget again. "
            "Search without epsilon, on data that needs no such guarantee."
        )
    return [dict(zip(columns, row, strict=True)) for row in itertools.product(*columns.values())]


def search(
    panel: Panel,
    settings: Settings,
    grid: Grid,
    metric: str | None = None,
    n_windows: int = 1,
    reserve: int | None = None,
    progress: Progress = no_progress,
) -> pd.DataFrame:
    """Return a row a combination, best first: its settings, `SCORES`, seconds and any failure.

    Each series' last `reserve` points, h by default, stay unseen for a later test. The validation
    span is the `n_windows` horizons before them. `attrs` has "best", the first row's settings,
    "metric", and "left_out", the series that are too short to be scored in every window.
    """
    tried, names = candidates(settings, grid), SCORES if settings.classes else SCORES[:-1]
    metric = metric or ("misclassification" if settings.classes else "mase")
    if metric not in names:
        raise SettingsError(f"metric must be one of {', '.join(names)}, not {metric!r}.")
    reserve = settings.h if reserve is None else reserve
    check_count("reserve", reserve, 0)
    check_count("n_windows", n_windows)
    check_classes(panel.series, settings.classes)
    offset = reserve + (n_windows - 1) * settings.h
    earliest = split(panel, settings.h, offset, season_length=settings.season_length)
    usable = (one for one in panel.series if one.id in earliest.scales)
    seen = replace(panel, series=tuple(one.head(len(one) - reserve) for one in usable))
    for changes in tried:  # refuse a combination now, and not after hours of the others
        resolve(settings.replace(**changes), DataSummary.of(seen))

    rows: list[dict[str, Any]] = []
    for changes in tried:
        began = time.perf_counter()
        try:
            frame, _ = cross_validate(seen, settings.replace(**changes), n_windows)
        except TrainingError as error:
            found: dict[Any, Any] = {"failure": str(error)}
        else:
            found = score_series(frame, earliest.scales)[list(names)].mean().to_dict()
        rows.append(changes | found | {"seconds": time.perf_counter() - began})
        progress(len(rows), len(tried), found.get(metric, float("nan")))
    table = pd.DataFrame(rows, columns=[*grid, *names, "seconds", "failure"])
    if table["failure"].notna().all():
        raise TrainingError(f"Every combination failed. The first: {table['failure'][0]}")
    if table[metric].isna().all():
        raise DataError(
            f"{metric} is undefined on the validation span: it has no values, or for mase every "
            "series repeats exactly. Choose another metric, such as mae, or another reserve."
        )
    table = table.sort_values(metric, kind="stable")
    table.attrs = {"best": tried[table.index[0]], "metric": metric, "left_out": earliest.left_out}
    return table.reset_index(drop=True)
