"""Cut runs of consecutive windows out of tracks, and stack them for the model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse
from torch import Tensor

from fedts.models.compiled import F32, I64
from fedts.models.smoothing import FIRST_CYCLES, LOGITS
from fedts.models.spec import Spec
from fedts.models.track import Track


class Lane(NamedTuple):
    """`size` consecutive origins from `first`; an origin is the last point of a window.

    Only targets in [`since`, `end`) count, and points from `end` on are not seen at all.
    `design` replaces the track's effect columns. `noise` seeds dropout; with 0 there is none.
    """

    track: Track
    first: int
    size: int
    end: int
    since: int = 0
    design: sparse.csr_array | None = None
    noise: int = 0

    def with_noise(self, seed: int) -> "Lane":
        """Return the lane with its dropout seeded."""
        return Lane(self.track, self.first, self.size, self.end, self.since, self.design, seed)


@dataclass(frozen=True)
class Batch:
    """The same number of lanes from each client of a cohort; axis 0 runs over all lanes."""

    clients: int
    z: Tensor  # (lanes, time), from `begin`
    begin: I64
    first: I64  # counted from `begin`
    count: I64
    targets: F32  # (lanes, windows + h - 1): 1 for each point after `first` that counts
    h: int
    side: Tensor | None  # (clients, lanes of each, windows, side inputs)
    designs: list[sparse.csr_array | None]
    parameters: Tensor  # (lanes, private parameters)
    doubt: F32
    noise: I64

    @cached_property
    def mask(self) -> F32:
        """The targets that count, as (lanes, windows, h)."""
        windows = np.arange(self.targets.shape[1] + 1 - self.h)[:, None]
        mask: F32 = self.targets.take(windows + np.arange(self.h), axis=1)
        mask *= windows < self.count[:, None, None]
        return mask


def stack(cohort: Sequence[Sequence[Lane]], spec: Spec, width: int = 1) -> Batch:
    """Stack each client's lanes. Clients with fewer than `width` get empty ones."""
    h, windows = spec.h, spec.settings.batch
    m, span, total = spec.season_length, spec.span, width * len(cohort)
    placed = [(c * width + n, lane) for c, own in enumerate(cohort) for n, lane in enumerate(own)]
    figures = [(0, 0, 0, 0)] * total
    for row, lane in placed:
        # Far into a long series, smoothing restarts a whole number of seasons before the lane.
        start = max(lane.first + lane.size - span, 0) // m * m
        figures[row] = start, lane.first - start, lane.size, lane.noise
    begin, first, count, noise = np.array(figures, np.int64).T.copy()

    z = np.zeros((total, max(row[1] + row[2] for row in figures) + h), np.float32)
    targets = np.zeros((total, windows + h - 1), np.float32)
    side = np.zeros((total, windows, spec.side_inputs), np.float32)
    parameters = np.zeros((total, LOGITS + m + spec.own_effects), np.float32)
    designs: list[sparse.csr_array | None] = [None] * total
    doubt, effects = np.zeros(total, np.float32), spec.calendar_names or spec.future_names
    for row, (track, origin, size, end, since, design, _) in placed:
        start, stop = figures[row][0], min(origin + size + h, end)
        z[row, : stop - start] = track.z[start:stop]
        low = min(max(since, origin + 1), stop)
        targets[row, low - origin - 1 : stop - origin - 1] = track.observed[low:stop]
        parameters[row], doubt[row] = track.private.parameters, track.private.scaling.doubt
        if effects:
            designs[row] = track.design if design is None else design
        if side.size:
            side[row, :size] = _side_inputs(track, origin, size)
    beside = torch.from_numpy(side.reshape(-1, width, *side.shape[1:])) if side.size else None
    return Batch(
        len(cohort), torch.from_numpy(z), begin, first, count, targets, h, beside, designs,
        torch.from_numpy(parameters), doubt, noise,
    )  # fmt: skip


def _side_inputs(track: Track, first: int, count: int) -> F32:
    """Return each past covariate's last values, oldest first, and then the static covariates."""
    lags = track.spec.covariate_lags
    rows = track.past[np.maximum(np.arange(first + 1 - lags, first + count), 0)]
    windows = sliding_window_view(rows, lags, axis=0).reshape(count, -1)
    return np.hstack([windows, np.tile(track.static, (count, 1))])


def tile(track: Track, low: int, high: int, end: int) -> list[Lane]:
    """Cover the origins in [low, high) with lanes, the newest full and first."""
    size = track.spec.settings.batch
    return [
        Lane(track, max(stop - size, low), min(size, stop - low), end)
        for stop in range(high, low, -size)
    ]


def first_origin(track: Track, end: int) -> int:
    """Return the earliest origin with enough behind it to be worth forecasting from."""
    return max(min(max(FIRST_CYCLES * track.spec.season_length, 4), end // 2) - 1, 0)


def training_lanes(
    track: Track, *, held_back: bool, rng: np.random.Generator | None = None
) -> list[Lane]:
    """Return one epoch's lanes, which leave the newest points unseen if they are `held_back`.

    With `rng` the lanes are cut at a random place. Cut alike every time, a window's place in its
    lane would tell the LSTM the date, and it would learn the past by heart.
    """
    spec, end = track.spec, track.length - track.held_back * held_back
    if spec.settings.full_windows and end >= spec.input_size + spec.h:
        return tile(track, spec.input_size - 1, end - spec.h, end)
    low, high, size = first_origin(track, end), end - 1, spec.settings.batch
    if rng is None or high - low <= size:
        return tile(track, low, high, end)
    cut = high - int(rng.integers(size // 4, size)) - 1
    return tile(track, cut, high, end) + tile(track, low, cut, end)


def validation_lane(track: Track) -> Lane:
    """Return the lane of origins around the cutoff, with only the held-back points as targets."""
    cutoff, size = track.length - track.held_back, track.spec.settings.batch
    stop = min(cutoff + size // 2, track.length - 1)
    first = max(stop - size, first_origin(track, cutoff))
    return Lane(track, first, stop - first, track.length, cutoff)


def last_lane(track: Track, design: sparse.csr_array | None = None) -> Lane:
    """Return the lane whose last origin is the series' last point."""
    first = max(track.length - track.spec.settings.batch, first_origin(track, track.length))
    return Lane(track, first, track.length - first, track.length, design=design)
