"""From a user's table to the series that a model sees: read, then blocks, then `keep`."""

import difflib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fedts.data.conventions import rows_of
from fedts.data.holidays.regions import with_regions
from fedts.data.options import ReadOptions
from fedts.data.panel import Panel, Series, steps_between
from fedts.data.read import Source, read_future, read_panel
from fedts.data.time.timeline import Timeline
from fedts.data.wording import counted, listed
from fedts.data.zeros import zeros_from
from fedts.errors import DataError, SettingsError
from fedts.features.blocks import future_blocks, sample_timeline, to_blocks
from fedts.features.statistics import FEATURES
from fedts.settings import Settings

TARGET = "y"
"""The name of the target's own window among the inputs. It is always kept."""


def read_inputs(source: Source, settings: Settings) -> Panel:
    """Read a table to train on."""
    _check_blocks(settings)
    return prepared(read_panel(source, settings), settings)


def read_newer(
    source: Source,
    settings: Settings,
    timeline: Timeline,
    past_names: Sequence[str],
    known: Sequence[Series],
) -> Panel:
    """Read a table for a fitted model, which has `timeline` and `past_names` and holds `known`."""
    columns = [name for name in past_names if not (settings.block_features and name in FEATURES)]
    settings = settings.replace(past_cols=columns, keep=(TARGET, *past_names))
    samples = sample_timeline(timeline, settings.block)
    panel = read_panel(source, settings, timeline=samples, known=known)
    if settings.absent == "zero":
        ends = {str(one.id): timeline.shift(one.start, len(one)) for one in known}
        panel = zeros_from(panel, ends)
    panel = _joining(prepared(panel, settings, known), known)
    if not timeline.dated and "time" not in panel.columns:
        _check_whole(panel, known)
    held = {str(one.id) for one in known}
    if new := [str(one.id) for one in panel.series if str(one.id) not in held]:
        note = f"New to the model, so forecast from these rows alone: {listed(new)}."
        panel = replace(panel, notes=(*panel.notes, note))
    return panel


def _joining(panel: Panel, known: Sequence[Series]) -> Panel:
    """Complete a stored sum whose period the new rows go on with, and note what they replace."""
    stored, series, replaced = {str(one.id): one for one in known}, list(panel.series), 0
    for at, new in enumerate(panel.series):
        old = stored.get(str(new.id))
        if old is None or not 0 <= (offset := steps_between(old, new, panel.timeline)) < len(old):
            continue
        before, now = rows_of(old.conventions), rows_of(new.conventions)
        if before and now and now[0] > before[1] and offset == len(old) - 1:
            series[at] = replace(new, y=np.append(new.y[0] + np.nan_to_num(old.y[-1]), new.y[1:]))
        else:
            was = old.y[offset : offset + len(new)]
            replaced += int((np.abs(new.y[: len(was)] - was) > 1e-9 * np.abs(was)).sum())
    notes = [f"The new rows replace {counted(replaced, 'stored value')}."] * bool(replaced)
    return replace(panel, series=tuple(series), notes=(*panel.notes, *notes))


def _check_whole(panel: Panel, known: Sequence[Series]) -> None:
    """Rows with no stamps count from 0, so new rows alone would overwrite a series' first ones."""
    stored = {str(one.id): one for one in known}
    for one in panel.series:
        if (old := stored.get(str(one.id))) is None:
            continue
        covers = one.start == old.start and len(one) >= len(old)
        if not covers or np.isclose(one.y[: len(old)], old.y, atol=0, equal_nan=True).mean() < 0.5:
            raise DataError(
                f"The table has no time column, and its rows of series {old.id!r} do not begin "
                "with the history that the model holds. Give the whole history, or number the new "
                "rows in a column ds; for another series, give it another id."
            )


def read_ahead(
    source: Source, settings: Settings, timeline: Timeline, series: Sequence[Series]
) -> pd.DataFrame:
    """Read the covariates that are known in advance of `series`, a row for each model step."""
    samples = sample_timeline(timeline, settings.block)
    table = read_future(source, settings, timeline=samples, known=series)
    return table if settings.block == 1 else future_blocks(table, series, timeline, settings.h)


def prepared(panel: Panel, settings: Settings, known: Sequence[Series] = ()) -> Panel:
    """Settle each series' region, and apply `block`, `block_features` and `keep` to a panel."""
    _check_blocks(settings)
    if settings.holidays_col or any(one.region for one in known):
        panel = with_regions(panel, settings.holidays, known)
    if settings.block > 1:
        panel = to_blocks(panel, settings.block, features=settings.block_features, known=known)
    return kept(panel, settings.keep) if settings.keep else panel


def kept(panel: Panel, names: Sequence[str]) -> Panel:
    """Return the panel with just the named past covariates, in the order that they are named."""
    wanted = tuple(name for name in dict.fromkeys(names) if name != TARGET)
    for name in wanted:
        if name not in panel.past_names:
            near = difflib.get_close_matches(name, panel.past_names, n=1)
            hint = f"Choose from {listed([TARGET, *panel.past_names])}, or add it to past_cols."
            if name in FEATURES:
                hint = "Turn on block_features."
            elif near:
                hint = f"Did you mean {near[0]!r}?"
            raise SettingsError(f"keep names {name!r}, which is not a past covariate. {hint}")
    if wanted == panel.past_names:
        return panel
    columns = [panel.past_names.index(name) for name in wanted]
    series = tuple(replace(one, past=one.past[:, columns]) for one in panel.series)
    return replace(panel, series=series, past_names=wanted)


def block_features(df: Source, block: int, **read_options: Any) -> pd.DataFrame:
    """Return a row for each block of `block` samples: unique_id, ds and the target's 28 features.

    `df` is a frame, a file or a folder, and `read_options`, such as `target_col`, say how to read
    it. ds is the stamp of the block's first sample. `attrs["notes"]` says what was inferred.
    """
    reading = vars(ReadOptions.from_dict(read_options))
    panel = read_inputs(df, Settings(**reading, block=block, block_features=True, keep=FEATURES))
    frame = panel.to_frame()[["unique_id", "ds", *FEATURES]]
    frame.attrs["notes"] = list(panel.notes)
    return frame


def _check_blocks(settings: Settings) -> None:
    if settings.block_features and settings.block < 2:
        raise SettingsError(
            "Block features describe the samples in a block, so they need at least 2. "
            "Set block, as in --block 30."
        )
