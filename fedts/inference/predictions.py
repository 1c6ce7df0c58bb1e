"""Run the model over runs of windows, without gradients."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch

from fedts.data.panel import Floats
from fedts.inference.blend import History, blend
from fedts.inference.calibration import in_spreads
from fedts.inference.safety_net import combine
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
    disagreement: F32  # the standard deviation of the forecasts that the safety net combined
    effects: F32  # (h,), after the last origin: the linear ones and the covariate network's

    @property
    def measured(self) -> F32:
        """The errors, each divided by the spread on its side."""
        return in_spreads(self.targets - self.network, self.below, self.above).astype(np.float32)

    def at(self, rows: slice) -> "Predictions":
        """Return a copy with some of the origins."""
        return Predictions._make([*(part[rows].copy() for part in self[:-1]), self.effects.copy()])

    def blended(self, prepared: PreparedSeries, effects: F32) -> "Predictions":
        """Return the view with the series' private blend added to the network's output."""
        given = self.windows, self.network, History(prepared.z, effects), self.origins
        added = blend(*given, prepared.private.blend, prepared.spec)
        return self._replace(network=self.network + added)

    def combined(self, rules: F32, shares: Floats) -> "Predictions":
        """Return the view with the safety net applied."""
        mean = combine(self.network, rules, shares)
        variance = combine(np.square(self.network - mean), np.square(rules - mean), shares)
        return self._replace(network=mean, disagreement=np.sqrt(np.maximum(variance, 0)))


def end_to_end(parts: Iterable[Predictions]) -> Predictions:
    """Return the predictions of several runs as one."""
    return Predictions._make(map(np.concatenate, zip(*parts, strict=True)))


def predict_runs(
    model: Hybrid, jobs: Sequence[tuple[F32, WindowRun]], *, last: bool = False
) -> Iterator[Predictions]:
    """Run the model over each run of windows under the flat weights beside it, with no gradient.

    With `last`, keep only each run's last origin.
    """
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
            low = (run.size - 1) * last
            own = [part[row, low : run.size] for part in parts]
            origins = np.arange(run.first + low, run.first + run.size)
            effects = shift[row, stop : stop + h]
            if out.known is not None:
                effects = (
                    effects
                    + out.known[row, 0, model.spec.input_size + run.size - 1 :, 0][:h].numpy()
                )
            yield Predictions._make([*own, origins, np.zeros_like(own[0]), effects])
