"""The one training step, which federated, centralized and local-only training all use."""

import itertools
from collections.abc import Sequence

import numpy as np

from fedts.data.panel import Floats
from fedts.kernels.compiled import F32, I64, empty
from fedts.kernels.dropout import NOISE_SEEDS
from fedts.kernels.holt_winters import LOGITS
from fedts.kernels.rmsprop import descend, descend_cohort
from fedts.models.hybrid import Hybrid
from fedts.models.prepared import PreparedSeries
from fedts.models.spec import RUNS_PER_STEP
from fedts.models.windows import COHORT, WindowRun, stack, training_runs
from fedts.training.gradient import gradients

Steps = list[list[WindowRun]]


def plan(
    prepared_series: Sequence[PreparedSeries],
    rng: np.random.Generator,
    epochs: int,
    *,
    held_back: bool,
) -> Steps:
    """Return a client's steps for some epochs: its runs of windows, shuffled and grouped.

    With `held_back` the validation points stay unseen. Each series' state counts these epochs.
    """
    steps: Steps = []
    width = min(len(prepared_series), RUNS_PER_STEP)
    for _ in range(epochs if prepared_series else 0):
        runs = []
        for prepared in prepared_series:
            own = training_runs(prepared, held_back=held_back, rng=rng)
            most = prepared.spec.settings.max_batches
            if len(own) <= most:
                runs += own
            else:
                others = rng.choice(len(own) - 1, most - 1, replace=False) + 1
                runs += [own[k] for k in (0, *others)]
        order = rng.permutation(len(runs)).tolist()
        seeds = rng.integers(1, NOISE_SEEDS, len(runs)).tolist()
        runs = [runs[k].with_noise(seed) for k, seed in zip(order, seeds, strict=True)]
        steps += [runs[at : at + width] for at in range(0, len(runs), width)]
    for prepared in prepared_series:
        prepared.private.epochs += epochs
        prepared.private.saw_held_back |= not held_back
    return steps


def train(
    model: Hybrid,
    plans: Sequence[Steps],
    weights: F32,
    moments: F32 | None,
    lr_scale: Floats,
    proximal: float = 0.0,
) -> Floats:
    """Run each client's steps; return its mean absolute error over them, in units of z.

    Row c of `weights` and of `moments`, RMSprop's state, belongs to client c and is updated in
    place, as is the private state of its series. Without `moments` the weights are held fixed.
    `lr_scale` multiplies each client's learning rates. Clients do not affect one another.
    `proximal` is FedProx's mu: the objective gains mu / 2 |w - w as given|^2.
    """
    losses = np.zeros(len(plans))
    busy = [c for c, steps in enumerate(plans) if steps]
    busy.sort(key=lambda c: (len(plans[c][0]), -len(plans[c])))
    for width, group in itertools.groupby(busy, lambda c: len(plans[c][0])):
        members = list(group)
        for rows in np.array_split(members, min(-(-len(members) * width // COHORT), len(members))):
            cohort = _Cohort(model, weights, moments, lr_scale, rows, proximal)
            own = [plans[c] for c in rows]
            for turn in range(len(own[0])):
                runs = [steps[turn] for steps in own if turn < len(steps)]
                losses[rows[: len(runs)]] += cohort.step(runs, width)
            if moments is not None:
                for part, new in zip(model.split(weights).values(), cohort.values, strict=True):
                    part[rows] = new
    return losses / np.maximum([len(steps) for steps in plans], 1)


class _Cohort:
    """Stacked clients, those with most steps first, so that the ones still busy are a prefix."""

    def __init__(
        self,
        model: Hybrid,
        weights: F32,
        moments: F32 | None,
        lr_scale: Floats,
        rows: I64,
        proximal: float,
    ) -> None:
        spec, self.model, self.proximal = model.spec, model, proximal
        self.learning = moments is not None
        self.values = tuple(part[rows] for part in model.split(weights).values())
        self.moments, self.rows = empty(0, 0) if moments is None else moments, rows
        self.anchor = [part.copy() for part in self.values] if proximal and self.learning else []
        self.rates = lr_scale[rows] * spec.rate
        self.private_rates = (lr_scale[rows] * spec.private_rate).tolist()
        self.decays = spec.weight_decay * model.decaying
        self.weights = [
            part.reshape(len(rows), *shape)
            for part, shape in zip(self.values, model.shapes.values(), strict=True)
        ]

    def step(self, runs: Sequence[Sequence[WindowRun]], width: int) -> F32:
        model, busy = self.model, len(runs)
        weights, leaves = [w[:busy] for w in self.weights], 1 + len(self.weights) * self.learning
        found, absolute = gradients(model, weights, stack(runs, model.spec, width), leaves)
        flat = [gradient.reshape(busy, -1) for gradient in found]
        for k, anchor in enumerate(self.anchor):
            flat[k + 1] = np.add(flat[k + 1], self.proximal * (self.values[k] - anchor)[:busy])
        clip = float(model.spec.settings.clip)
        scales = empty(busy)
        descend_cohort(
            self.values, self.moments, self.rows, tuple(flat), self.rates, self.decays, clip, scales
        )
        for c, (own, scale) in enumerate(zip(runs, scales.tolist(), strict=True)):
            for n, run in enumerate(own, c * width):
                private, rate = run.prepared.private, self.private_rates[c]
                if not private.seasonal:  # a season that the series refused is not learned back
                    found[0][n, 1 : LOGITS + model.spec.season_length] = 0
                descend(private.parameters, private.moments, found[0][n], scale, rate, 1.0)
        return absolute
