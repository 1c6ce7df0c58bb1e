"""Run the model without training it: validation errors, and the calibration of intervals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import torch

from fedts.models.batch import Lane, first_origin, stack, tile, validation_lane
from fedts.models.blend import blend, fit_blend
from fedts.models.calibration import calibrate, in_spreads
from fedts.models.compiled import F32, I64
from fedts.models.hybrid import Hybrid
from fedts.models.track import Track
from fedts.training.client import Client
from fedts.training.step import COHORT

CALIBRATION_ORIGINS = 512


class View(NamedTuple):
    """The model's output for one lane: `Output`, cut to the lane's origins, and the mask."""

    ahead: F32
    network: F32
    below: F32
    above: F32
    level: F32
    chances: F32  # (origins, h, classes)
    windows: F32  # (origins, inputs)
    mask: F32
    origins: I64
    effects: F32  # (h,), after the last origin

    @property
    def measured(self) -> F32:
        """Errors in spreads."""
        return in_spreads(self.ahead - self.network, self.below, self.above).astype(np.float32)

    def blended(self, track: Track) -> "View":
        """Return the view with the track's private blend added to the network's output."""
        given = self.windows, self.network, track.z, self.origins
        added = blend(*given, track.private.blend, track.spec)
        return self._replace(network=self.network + added)


def views(model: Hybrid, jobs: Sequence[tuple[F32, Lane]]) -> Iterator[View]:
    """Yield the view of each lane under the weights beside it."""
    h = model.spec.h
    for at in range(0, len(jobs), COHORT):
        weights, lanes = zip(*jobs[at : at + COHORT], strict=True)
        batch = stack([[lane] for lane in lanes], model.spec)
        with torch.no_grad():
            out = model(model.unpack(np.stack(weights)), batch)
        shift = np.zeros(batch.z.shape, np.float32) if out.effects is None else out.effects.numpy()
        median, spreads, logits = out.network
        chances = torch.empty(*median.shape, 0) if logits is None else logits.softmax(-1)
        found = out.ahead, median, *(spreads or [torch.ones_like(median)] * 2)
        parts = [t.numpy()[:, 0] for t in (*found, out.level, chances, out.windows)] + [batch.mask]
        for row, lane in enumerate(lanes):
            stop = batch.first[row] + lane.size
            own, origins = (
                [part[row, : lane.size] for part in parts],
                np.arange(lane.size) + lane.first,
            )
            yield View._make([*own, origins, shift[row, stop : stop + h]])


@dataclass(frozen=True)
class Errors:
    """Mean absolute validation errors in units of z, summed over `series` series.

    `reference` is the seasonal naive forecast's error on the same points. The ratio of the two
    varies far less with which clients were sampled than either does.
    """

    error: float = 0.0
    reference: float = 0.0
    series: int = 0

    def __add__(self, other: Self) -> Self:
        sums = self.error + other.error, self.reference + other.reference
        return type(self)(*sums, self.series + other.series)

    @property
    def relative(self) -> float | None:
        """The error as a multiple of the seasonal naive forecast's."""
        return self.error / self.reference if self.reference > 0 else None


def validate(model: Hybrid, clients: Sequence[Client], weights: Sequence[F32]) -> list[Errors]:
    """Return each client's errors on its held-back points.

    While training has not seen those points, a track also keeps its error for calibration.
    """
    placed = [
        (c, validation_lane(track))
        for c, client in enumerate(clients)
        for track in client.tracks
        if not track.fallback
    ]
    totals = [Errors()] * len(clients)
    jobs = [(weights[c], lane) for c, lane in placed]
    for (c, lane), view in zip(placed, views(model, jobs), strict=True):
        targets, private = float(view.mask.sum()), lane.track.private
        if not targets:
            continue
        if not private.saw_held_back:
            private.held_back_error = float((np.abs(view.measured) * view.mask).sum()) / targets
        error = (np.abs(view.ahead - view.network) * view.mask).sum()
        reference = (_naive_errors(lane) * view.mask).sum()
        totals[c] += Errors(float(error) / targets, float(reference) / targets, 1)
    return totals


def _naive_errors(lane: Lane) -> F32:
    track, m = lane.track, lane.track.spec.season_length
    origins, steps = np.arange(lane.first, lane.first + lane.size)[:, None], np.arange(track.spec.h)
    actual = track.z.take(origins + 1 + steps, mode="clip")
    missed: F32 = np.abs(actual - track.z.take(origins + 1 + steps % m - m, mode="clip"))
    return missed


def calibrate_tracks(model: Hybrid, jobs: Sequence[tuple[F32, Track]]) -> None:
    """Fit each track's blend, and calibrate its intervals, under the weights beside it."""
    owned = [
        (weights, track, _recent_lanes(track)) for weights, track in jobs if not track.fallback
    ]
    found = views(model, [(weights, lane) for weights, _, lanes in owned for lane in lanes])
    for _, track, lanes in owned:
        oldest_first = reversed([next(found) for _ in lanes])
        view, private = (
            View._make(map(np.concatenate, zip(*oldest_first, strict=True))),
            track.private,
        )
        usual = float((np.abs(view.measured) * view.mask).sum() / max(view.mask.sum(), 1))
        if model.spec.settings.blend:
            private.blend = fit_blend(
                view.windows, view.network, view.ahead, view.mask, track.z, view.origins, model.spec
            )
        private.calibration = calibrate(
            view.blended(track).measured,
            view.mask,
            int(track.observed[lanes[-1].first + 1 :].sum()),
            private.held_back_error / usual if usual else np.nan,
            int(track.observed[track.length - track.held_back :].sum()),
        )


def _recent_lanes(track: Track) -> list[Lane]:
    low = max(first_origin(track, track.length), track.length - 1 - CALIBRATION_ORIGINS)
    return tile(track, low, track.length - 1, track.length)
