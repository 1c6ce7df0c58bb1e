"""The one training step, which federated, centralized and local-only training all use."""

import itertools
from collections.abc import Sequence

import numpy as np
import torch

from fedts.data.panel import Floats
from fedts.models.batch import Lane, stack, training_lanes
from fedts.models.compiled import F32, array, kernel
from fedts.models.hybrid import NOISE_SEEDS, Hybrid
from fedts.models.track import Track

Steps = list[list[Lane]]
# A client with several series puts up to this many runs of windows into one step.
LANES = 16
# Clients stacked at once. Beyond this their tensors no longer fit the processor's cache.
COHORT = 20
_MEMORY, _EPSILON = np.float32(0.99), np.float32(1e-8)


def plan(
    tracks: Sequence[Track], rng: np.random.Generator, epochs: int, *, held_back: bool
) -> Steps:
    """Return a client's steps for some epochs, in random order, and note them on the tracks."""
    steps: Steps = []
    width = min(len(tracks), LANES)
    for _ in range(epochs if tracks else 0):
        lanes = []
        for track in tracks:
            own = training_lanes(track, held_back=held_back, rng=rng)
            most = track.spec.settings.max_batches
            if len(own) <= most:
                lanes += own
            else:
                others = rng.choice(len(own) - 1, most - 1, replace=False) + 1
                lanes += [own[k] for k in (0, *others)]
        order, seeds = rng.permutation(len(lanes)), rng.integers(1, NOISE_SEEDS, len(lanes))
        lanes = [lanes[k]._replace(noise=seed) for k, seed in zip(order, seeds, strict=True)]
        steps += [lanes[at : at + width] for at in range(0, len(lanes), width)]
    for track in tracks:
        track.private.epochs += epochs
        track.private.saw_held_back |= not held_back
    return steps


@kernel
def _add_squares(gradient: F32, totals: Floats) -> None:
    for c in range(len(gradient)):
        total = np.float32(0)
        for k in range(gradient.shape[1]):
            total += gradient[c, k] * gradient[c, k]
        totals[c] += total


@kernel
def _rmsprop(values: F32, moments: F32, gradient: F32, scale: np.float32, rate: np.float32) -> None:
    """Step as torch.optim.RMSprop does by default, on the gradient times `scale`."""
    for k in range(len(values)):
        g = gradient[k] * scale
        moments[k] = _MEMORY * moments[k] + (np.float32(1) - _MEMORY) * g * g
        values[k] -= rate * g / (np.sqrt(moments[k]) + _EPSILON)


@kernel
def _rmsprop_rows(values: F32, moments: F32, gradient: F32, scales: F32, rates: F32) -> None:
    for c in range(len(gradient)):
        _rmsprop(values[c], moments[c], gradient[c], scales[c], rates[c])


def train(
    model: Hybrid, plans: Sequence[Steps], weights: F32, moments: F32 | None, pace: Floats,
    proximal: float = 0.0,
) -> Floats:  # fmt: skip
    """Run each client's steps; return its mean absolute error over them, in units of z.

    Row c of `weights` and of `moments`, RMSprop's state, belongs to client c and is updated in
    place, as is the private state of its tracks. Without `moments` the weights are held fixed.
    `pace` multiplies each client's learning rates. Clients do not affect one another.
    `proximal` is FedProx's mu: the objective gains mu / 2 |w - w as given|^2.
    """
    losses = np.zeros(len(plans))
    busy = [c for c, steps in enumerate(plans) if steps]
    busy.sort(key=lambda c: (len(plans[c][0]), -len(plans[c])))
    for width, group in itertools.groupby(busy, lambda c: len(plans[c][0])):
        members = list(group)
        for rows in np.array_split(members, min(-(-len(members) * width // COHORT), len(members))):
            cohort = _Cohort(
                model, weights[rows], None if moments is None else moments[rows], pace[rows]
            )
            if proximal:
                cohort.proximal, cohort.anchor = proximal, model.unpack(weights[rows])
            own = [plans[c] for c in rows]
            for turn in range(len(own[0])):
                lanes = [steps[turn] for steps in own if turn < len(steps)]
                losses[rows[: len(lanes)]] += cohort.step(lanes, width)
            if moments is not None:
                weights[rows], moments[rows] = (
                    model.pack(cohort.weights),
                    model.pack(cohort.moments),
                )
    return losses / np.maximum([len(steps) for steps in plans], 1)


class _Cohort:
    """Stacked clients, those with most steps first, so that the ones still busy are a prefix."""

    def __init__(self, model: Hybrid, weights: F32, moments: F32 | None, pace: Floats) -> None:
        self.model, self.weights = model, model.unpack(weights)
        self.moments = {} if moments is None else model.unpack(moments)
        self.proximal, self.anchor = 0.0, dict[str, torch.Tensor]()
        self.rates = (pace * model.spec.rate).astype(np.float32)
        self.private_rates = (pace * model.spec.private_rate).astype(np.float32)

    def step(self, lanes: Sequence[Sequence[Lane]], width: int) -> F32:
        busy, batch = len(lanes), stack(lanes, self.model.spec, width)
        weights = {
            name: w[:busy].detach().requires_grad_(name in self.moments)
            for name, w in self.weights.items()
        }
        with torch.enable_grad():
            leaves = [batch.parameters.requires_grad_(), *(weights[name] for name in self.moments)]
            objective, absolute = self.model.loss(self.model(weights, batch), batch)
            for name, anchor in self.anchor.items():
                pull = (weights[name] - anchor[:busy]).square().sum()
                objective = objective.sum() + self.proximal / 2 * pull
            if not objective.requires_grad:  # fixed weights, and nothing private in use
                return absolute.numpy()
            found = torch.autograd.grad(objective.sum(), leaves, materialize_grads=True)
        gradients = [array(gradient).reshape(busy, -1) for gradient in found]

        squares = np.zeros(busy)
        for gradient in gradients:
            _add_squares(gradient, squares)
        clip, decay = self.model.spec.settings.clip, self.model.spec.weight_decay
        scales = np.minimum(clip / (np.sqrt(squares) + 1e-6), 1).astype(np.float32)
        for (name, moments), gradient in zip(self.moments.items(), gradients[1:], strict=True):
            values, kept = (t.numpy().reshape(len(t), -1) for t in (self.weights[name], moments))
            if decay and self.weights[name].ndim > 2:  # matrices, not biases or effects
                values[:busy] *= np.exp(-decay * self.rates[:busy, None])
            _rmsprop_rows(values, kept, gradient, scales, self.rates)
        for c, own in enumerate(lanes):
            for lane, gradient in zip(own, gradients[0][c].reshape(width, -1), strict=False):
                private = lane.track.private
                _rmsprop(
                    private.parameters, private.moments, gradient, scales[c], self.private_rates[c]
                )
        return absolute.numpy()
