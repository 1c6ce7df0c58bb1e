"""Run the model over runs of windows, without gradients."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch

from fedts.inference.blend import blend
from fedts.inference.calibration import in_spreads
from fedts.kernels.compiled import F32, I64
from fedts.models.hybrid import Hybrid
from fedts.models.prepared import PreparedSeries
from fedts.models.windows import COHORT, WindowRun, stack


class Predictions(NamedTuple):
    """The model's output for one run of windows, in units of z, mostly of shape (origins, h).

    `targets` is what smoothing leaves to explain and `network` the forecast of that. `below` and
    `above` are the spreads: the distances to its 0.1 and 0.9 quantiles. `mask` is 1 where a target
    is observed and counts.
    """

    targets: F32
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
        """The errors, each divided by the spread on its side."""
        return in_spreads(self.targets - self.network, self.below, self.above).astype(np.float32)

    def blended(self, prepared: PreparedSeries) -> "Predictions":
        """Return the view with the series' private blend added to the network's output."""
        given = self.windows, self.network, prepared.z, self.origins
        added = blend(*given, prepared.private.blend, prepared.spec)
        return self._replace(network=self.network + added)


def predict_runs(model: Hybrid, jobs: Sequence[tuple[F32, WindowRun]]) -> Iterator[Predictions]:
    """Run the model over each run of windows under the flat weights beside it, with no gradient."""
    h = model.spec.h
    for at in range(0, len(jobs), COHORT):
        weights, runs = zip(*jobs[at : at + COHORT], strict=True)
        batch = stack([[run] for run in runs], model.spec)
        with torch.no_grad():
            out = model(model.unpack(np.stack(weights)), batch)
        shift = np.zeros(batch.z.shape, np.float32) if out.effects is None else out.effects.numpy()
        median, spreads, logits = out.network
        chances = torch.empty(*median.shape, 0) if logits is None else logits.softmax(-1)
        found = out.targets, median, *(spreads or [torch.ones_like(median)] * 2)
        parts = [t.numpy()[:, 0] for t in (*found, out.level, chances, out.windows)] + [batch.mask]
        for row, run in enumerate(runs):
            stop = batch.first[row] + run.size
            own, origins = (
                [part[row, : run.size] for part in parts],
                np.arange(run.size) + run.first,
            )
            yield Predictions._make([*own, origins, shift[row, stop : stop + h]])
