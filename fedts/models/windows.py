"""Cut runs of consecutive windows out of series, and stack them into batches for the model.

A window is the last `input_size` points up to a forecast origin. The backbone takes one window a
step, so it is fed runs of windows whose origins are consecutive. A cohort is a set of clients
that take a step together, each with its own copy of the weights.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor

from fedts.kernels.compiled import F32, I64
from fedts.kernels.effects import DesignRows
from fedts.kernels.holt_winters import FIRST_CYCLES
from fedts.models.prepared import PreparedSeries
from fedts.models.spec import ModelSpec
from fedts.models.state import parameter_count

# Clients stacked at once. More would save little of Python's overhead, and take more memory.
COHORT = 32


class WindowRun(NamedTuple):
    """`size` consecutive origins from `first`; an origin is the last point of a window.

    Only targets in [`since`, `end`) count, and points from `end` on are not seen at all.
    `noise` seeds dropout; with 0 there is none.
    """

    prepared: PreparedSeries
    first: int
    size: int
    end: int
    since: int = 0
    noise: int = 0

    def with_noise(self, seed: int) -> "WindowRun":
        """Return the run with its dropout seeded."""
        return WindowRun(self.prepared, self.first, self.size, self.end, self.since, seed)


@dataclass(frozen=True)
class Batch:
    """The same number of runs from each client of a cohort. Axis 0 of an array is over all runs."""

    clients: int
    z: Tensor  # (runs, time): the scaled series, from the point where smoothing starts
    first: I64  # each run's first origin, as a place in `z`
    count: I64  # its number of windows
    counted: F32  # (runs, windows + h - 1): 1 for each point after `first` that counts
    h: int
    side: Tensor | None  # (clients, runs of each, windows, side inputs)
    known: Tensor | None  # (clients, runs of each, steps that the windows cover, known inputs)
    designs: list[DesignRows]  # the effect columns of each run that is not padding
    parameters: Tensor  # (runs, private parameters)
    noise_ratio: F32  # each series' `Scaling.noise_ratio`
    noise: I64  # each run's dropout seed

    @cached_property
    def mask(self) -> F32:
        """The targets that count, as (runs, windows, h)."""
        windows = np.arange(self.counted.shape[1] + 1 - self.h)[:, None]
        mask: F32 = self.counted.take(windows + np.arange(self.h), axis=1)
        mask *= windows < self.count[:, None, None]
        return mask


def stack(cohort: Sequence[Sequence[WindowRun]], spec: ModelSpec, width: int = 1) -> Batch:
    """Stack each client's runs into a batch, padded with empty ones to `width` runs a client."""
    h, windows = spec.h, spec.settings.batch
    m, span, total = spec.season_length, spec.span, width * len(cohort)
    placed = [(c * width + n, run) for c, own in enumerate(cohort) for n, run in enumerate(own)]
    figures = [(0, 0, 0, 0)] * total
    for row, run in placed:
        # Far into a long series, smoothing restarts a whole number of seasons before the run.
        start = max(run.first + run.size - span, 0) // m * m
        figures[row] = start, run.first - start, run.size, run.noise
    _, first, count, noise = np.array(figures, np.int64).T.copy()

    z = np.zeros((total, max(row[1] + row[2] for row in figures) + h), np.float32)
    counted = np.zeros((total, windows + h - 1), np.float32)
    side = np.zeros((total, windows, spec.side_inputs), np.float32)
    parameters = np.zeros((total, parameter_count(spec)), np.float32)
    known = np.zeros((total, spec.input_size + windows - 1 + h, spec.known_inputs), np.float32)
    designs: list[DesignRows] = []
    noise_ratio, effects = np.zeros(total, np.float32), spec.calendar_names or spec.own_effects
    for row, (prepared, origin, size, end, since, _) in placed:
        start, stop = figures[row][0], min(origin + size + h, end)
        z[row, : stop - start] = prepared.z[start:stop]
        low = min(max(since, origin + 1), stop)
        counted[row, low - origin - 1 : stop - origin - 1] = prepared.observed[low:stop]
        parameters[row], noise_ratio[row] = (
            prepared.private.parameters,
            prepared.private.scaling.noise_ratio,
        )
        if effects:
            table = prepared.design
            pointers = table.indptr[start : origin + size + h + 1]
            designs.append((row, pointers, table.indices, table.data))
        if side.size:
            side[row, :size] = _side_inputs(prepared, origin, size)
        if known.size:
            steps = origin + 1 - spec.input_size + np.arange(known.shape[1])
            known[row] = prepared.known.take(steps, 0, mode="clip")
    beside, ahead = (
        torch.from_numpy(part.reshape(-1, width, *part.shape[1:])) if part.size else None
        for part in (side, known)
    )
    return Batch(
        len(cohort),
        torch.from_numpy(z),
        first,
        count,
        counted,
        h,
        beside,
        ahead,
        designs,
        torch.from_numpy(parameters),
        noise_ratio,
        noise,
    )


def _side_inputs(prepared: PreparedSeries, first: int, count: int) -> F32:
    """Return each past covariate's last values, oldest first, and then the static covariates."""
    lags = prepared.spec.covariate_lags
    rows = prepared.past[np.maximum(np.arange(first + 1 - lags, first + count), 0)]
    windows = sliding_window_view(rows, lags, axis=0).reshape(count, -1)
    return np.hstack([windows, np.tile(prepared.static, (count, 1))])


def tile(prepared: PreparedSeries, low: int, high: int, end: int) -> list[WindowRun]:
    """Cover the origins in [low, high) with runs, the newest full and first."""
    size = prepared.spec.settings.batch
    return [
        WindowRun(prepared, max(stop - size, low), min(size, stop - low), end)
        for stop in range(high, low, -size)
    ]


def first_origin(prepared: PreparedSeries, end: int) -> int:
    """Return the earliest origin with enough history, in a series cut off at `end`."""
    return max(min(max(FIRST_CYCLES * prepared.spec.season_length, 4), end // 2) - 1, 0)


def training_runs(
    prepared: PreparedSeries, *, held_back: bool, rng: np.random.Generator | None = None
) -> list[WindowRun]:
    """Return one epoch's runs, which leave the newest points unseen if they are `held_back`.

    With `rng` the runs are cut at a random place. Cut alike every time, a window's place in its
    run would tell the LSTM the date, and it would learn the past by heart.
    """
    spec, end = prepared.spec, prepared.length - prepared.held_back * held_back
    if spec.settings.full_windows and end >= spec.input_size + spec.h:
        return tile(prepared, spec.input_size - 1, end - spec.h, end)
    low, high, size = first_origin(prepared, end), end - 1, spec.settings.batch
    if rng is None or high - low <= size:
        return tile(prepared, low, high, end)
    cut = high - int(rng.integers(size // 4, size)) - 1
    return tile(prepared, cut, high, end) + tile(prepared, low, cut, end)


def validation_run(prepared: PreparedSeries) -> WindowRun:
    """Return the run of origins around the cutoff, with only the held-back points as targets."""
    cutoff, size = prepared.length - prepared.held_back, prepared.spec.settings.batch
    stop = min(cutoff + size // 2, prepared.length - 1)
    first = max(stop - size, first_origin(prepared, cutoff))
    return WindowRun(prepared, first, stop - first, prepared.length, cutoff)


def last_run(prepared: PreparedSeries, end: int | None = None) -> WindowRun:
    """Return the run whose last origin is the last point of the series, cut off at `end`."""
    end = end or prepared.length
    first = max(end - prepared.spec.settings.batch, first_origin(prepared, end))
    return WindowRun(prepared, first, end - first, end)
