"""Average fast samples into blocks (Al-Tahmeesschi et al. 2021, equation 1).

A series' blocks count from its first sample, and each has the stamp of its own first sample.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fedts.data.panel import Floats, Panel, Series, steps_between
from fedts.data.time import grid as grids
from fedts.data.time.timeline import Timeline, time_of_day
from fedts.data.wording import counted, some
from fedts.data.words import commonest, is_code
from fedts.errors import DataError, SettingsError
from fedts.features.statistics import FEATURES, describe, means


def block_timeline(samples: Timeline, size: int) -> Timeline:
    """Return the timeline whose step is `size` steps of `samples`."""
    if (slots := _slots(samples)) and slots % size:
        sizes = [str(k) for k in range(2, slots + 1) if slots % k == 0]
        raise SettingsError(
            f"The data is {samples.describe()}, so a block must divide the day's {slots:,} "
            f"samples, and {size:,} does not. Set block to {some(sizes, len(sizes)) or 1}."
        )
    return _rescaled(samples, size, 1)


def sample_timeline(blocks: Timeline, size: int) -> Timeline:
    """Invert `block_timeline`."""
    return _rescaled(blocks, 1, size)


def _slots(timeline: Timeline) -> int:
    """Return the steps in a day of opening hours, or 0 for any other timeline."""
    grid = timeline.grid
    hourly = isinstance(timeline.freq, str) and grids.split(timeline.freq)[1] not in ("B", "C")
    return grid.slots if isinstance(grid, grids.Weekdays) and hourly else 0


def _rescaled(timeline: Timeline, times: int, over: int) -> Timeline:
    if times == over:
        return timeline
    if isinstance(timeline.freq, int):
        return replace(timeline, freq=timeline.freq * times // over)
    grid, (count, unit, anchor) = timeline.grid, grids.split(timeline.freq)
    if isinstance(grid, grids.Weekdays) and _slots(timeline):
        step = grid.step * times // over
        hours = time_of_day(grid.opens), time_of_day(grid.opens + grid.slots * grid.step - step)
        return replace(timeline, freq=grids.name(step), weekdays=grid.days, hours=hours)
    if unit in grids.UNITS:
        return replace(timeline, freq=grids.name(grid.mean * times // over))
    return replace(timeline, freq=grids.join(count * times // over, unit, anchor))


def to_blocks(panel: Panel, size: int, *, features: bool, known: Sequence[Series] = ()) -> Panel:
    """Return the means of the target and the covariates over blocks of `size` samples.

    With `features`, the target's `FEATURES` follow the past covariates. A last block that is not
    over yet is left out. A series among `known`, which are in blocks already, keeps its blocks.
    A covariate of words gets each block's commonest word.
    """
    taken = [name for name in (*panel.past_names, *panel.future_names) if name in FEATURES]
    if features and taken:
        raise DataError(f"The covariate {taken[0]!r} has the name of a block feature. Rename it.")
    stored, samples = {str(one.id): one for one in known}, panel.timeline
    kept, short, waiting, partial = [], [], 0, 0
    for one in panel.series:
        old = stored.get(str(one.id))
        first, skipped = _place(one, old, samples, size)
        whole = _whole_blocks(one, old, first, skipped, samples, size)
        if whole is None:
            short.append(repr(one.id))
            continue
        kept.append(_averaged(whole, size, features=features))
        waiting += (skipped + len(one)) % size > 0
        partial += bool(skipped and np.isfinite(kept[-1].y[0]))
    if not kept:
        raise DataError(
            f"No series fills a block of {size:,} samples: the longest has "
            f"{max(map(len, panel.series)):,}. Lower block, or add rows."
        )
    timeline = block_timeline(samples, size)
    notes = [f"Averaged blocks of {size:,} samples, so the steps are {timeline.describe()}."]
    if waiting:
        notes.append(f"Left out the unfinished last block of {counted(waiting, 'series')}.")
    if partial:
        notes.append(
            f"The rows of {counted(partial, 'series')} begin inside a block, which lacks its "
            "earlier samples. Give those rows too, if there are any."
        )
    if short:
        notes.append(f"Left out series that fill no block: {some(short, len(short))}.")
    names = panel.past_names + FEATURES * features
    return replace(
        panel, series=tuple(kept), timeline=timeline, past_names=names, notes=(*panel.notes, *notes)
    )


def _place(one: Series, old: Series | None, samples: Timeline, size: int) -> tuple[int, int]:
    """Return the number of the block that holds the first sample, and its place in that block."""
    if old is not None:
        return divmod(steps_between(old, one, samples), size)
    if _slots(samples):  # blocks count from the day's opening
        number = samples.grid.floor(samples.to_clock(samples.ticks(pd.Index([one.start]))))
        return 0, int(number[0]) % size
    return 0, 0


def _whole_blocks(
    one: Series, old: Series | None, first: int, skipped: int, samples: Timeline, size: int
) -> Series | None:
    """Return the samples padded and cut to whole blocks. A blank block leaves `old`'s as it is."""
    length = (skipped + len(one)) // size * size
    if old is not None and not length and first > 0:
        # No block is complete yet, so the forecast starts from the last that is stored.
        start = samples.shift(old.start, (min(first, len(old)) - 1) * size)
        y, past, future = (_padded(part[:0], size) for part in (one.y, one.past, one.future))
        return replace(one, start=start, y=y, past=past, future=future, ahead=one.ahead[:0])
    y, past, future = (_padded(part, skipped) for part in (one.y, one.past, one.future))
    if not np.isfinite(y[:length]).any():
        return None
    if old is not None and skipped and 0 <= first < len(old) and np.isfinite(old.y[first]):
        y[:size], past[:size], future[:size] = np.nan, np.nan, np.nan
    ahead = np.vstack([future[length:], one.ahead.reshape(len(one.ahead), future.shape[1])])
    return replace(
        one,
        start=samples.shift(one.start, -skipped),
        y=y[:length],
        past=past[:length],
        future=future[:length],
        ahead=ahead[: len(ahead) // size * size],
    )


def _padded(values: Floats, count: int) -> Floats:
    return np.concatenate([np.full((count, *values.shape[1:]), np.nan), values])


def _averaged(one: Series, size: int, *, features: bool) -> Series:
    y, past, future, ahead = (
        means(part.reshape(len(part) // size, size, *part.shape[1:]))
        for part in (one.y, one.past, one.future, one.ahead)
    )
    for samples, blocks in ((one.future, future), (one.ahead, ahead)):
        _choose_words(samples, np.arange(len(samples)) // size, blocks)
    if features:
        past = np.hstack([past, describe(one.y.reshape(-1, size))])
    return replace(one, y=y, past=past, future=future, ahead=ahead)


def _choose_words(samples: Floats, numbers: NDArray[np.integer], blocks: Floats) -> None:
    """In the columns of `blocks` that hold words, replace the mean by the commonest word."""
    for column in np.flatnonzero(is_code(samples).any(0)):
        blocks[:, column] = commonest(samples[:, column], numbers, len(blocks))


def future_blocks(
    table: pd.DataFrame, series: Sequence[Series], timeline: Timeline, h: int
) -> pd.DataFrame:
    """Average a table of future covariates over the next h blocks of each series.

    The table may have a row a sample or a row a block.
    """
    values = table.drop(columns=["unique_id", "ds"], errors="ignore")
    ticks = timeline.ticks(pd.Index(table["ds"]), "the future table")
    ids = table["unique_id"].astype(str) if "unique_id" in table else None
    places = None if ids is None else ids.groupby(ids).indices
    parts = []
    for one in series:
        rows = np.arange(len(table)) if places is None else places.get(str(one.id), np.arange(0))
        edges = timeline.stamps(timeline.shift(one.start, len(one)), h + 1)
        numbers = np.searchsorted(timeline.ticks(edges), ticks[rows], side="right") - 1
        own = values.iloc[rows]
        blocks = own.groupby(numbers).mean().reindex(range(h)).to_numpy(np.float64, copy=True)
        _choose_words(own.to_numpy(np.float64), numbers, blocks)
        averages = pd.DataFrame(blocks, columns=values.columns)
        parts.append(averages.assign(unique_id=one.id, ds=edges[:h]))
    return pd.concat(parts, ignore_index=True)
