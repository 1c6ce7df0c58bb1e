"""Measure a model's errors on the newest points of each series, which training holds back."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fedts.inference.predictions import predict_runs
from fedts.kernels.compiled import F32
from fedts.models.client import Client
from fedts.models.hybrid import Hybrid
from fedts.models.windows import WindowRun, validation_run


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

    While training has not seen those points, a series also keeps its error for calibration.
    """
    placed = [
        (c, validation_run(prepared))
        for c, client in enumerate(clients)
        for prepared in client.prepared_series
        if not prepared.fallback
    ]
    totals = [Errors()] * len(clients)
    jobs = [(weights[c], run) for c, run in placed]
    for (c, run), predicted in zip(placed, predict_runs(model, jobs), strict=True):
        targets, private = float(predicted.mask.sum()), run.prepared.private
        if not targets:
            continue
        if not private.saw_held_back:
            private.held_back_error = (
                float((np.abs(predicted.measured) * predicted.mask).sum()) / targets
            )
        error = (np.abs(predicted.targets - predicted.network) * predicted.mask).sum()
        reference = (_naive_errors(run) * predicted.mask).sum()
        totals[c] += Errors(float(error) / targets, float(reference) / targets, 1)
    return totals


def _naive_errors(run: WindowRun) -> F32:
    prepared, m = run.prepared, run.prepared.spec.season_length
    origins, steps = np.arange(run.first, run.first + run.size)[:, None], np.arange(prepared.spec.h)
    actual = prepared.z.take(origins + 1 + steps, mode="clip")
    missed: F32 = np.abs(actual - prepared.z.take(origins + 1 + steps % m - m, mode="clip"))
    return missed
