"""What clients do with shared weights: a round's update, and the last fit that ends a run."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fedts.inference.corrections import fit_corrections
from fedts.kernels.compiled import F32, steady_arithmetic
from fedts.models.client import Client
from fedts.models.hybrid import Hybrid
from fedts.models.prepared import PreparedSeries
from fedts.models.windows import training_runs
from fedts.training.step import Steps, plan, train
from fedts.training.validation import Errors, validate

# A new series, or one that training leaves out, gets this many passes before it forecasts.
PRIVATE_EPOCHS = 3
# One that no round happened to reach gets this many steps. On validation, more gained 0.03%.
UNSAMPLED_STEPS = 4
_WATCH_EVERY, _AT_ONCE = 5, 200


class Update(NamedTuple):
    """All that a client reveals in a round. `errors` are those of the weights that it was sent."""

    weights: F32
    examples: int
    loss: float
    errors: Errors


def examples(client: Client, *, held_back: bool) -> int:
    """Return the number of windows that a client trains on."""
    runs = (training_runs(prepared, held_back=held_back) for prepared in client.trainable)
    return sum(run.size for own in runs for run in own)


@steady_arithmetic()
def local_update(
    model: Hybrid,
    clients: Sequence[Client],
    shared: F32,
    turn: int,
    lr_scale: float,
    *,
    held_back: bool,
) -> list[Update]:
    """ClientUpdate of FedAvg, in round `turn`. RMSprop starts afresh for the shared weights."""
    # Once training sees the newest points their error means little, and is measured less often.
    due = held_back or turn % _WATCH_EVERY == 0
    watched = [c for c in clients if due or not all(t.private.saw_held_back for t in c.trainable)]
    errors = validate(model, watched, [shared] * len(watched))
    errors = errors if due else [Errors()] * len(clients)
    epochs = model.spec.settings.epochs
    plans = [plan(c.trainable, c.generator(turn), epochs, held_back=held_back) for c in clients]
    weights = np.tile(shared, (len(clients), 1))
    lr_scales, mu = np.full(len(clients), lr_scale), model.spec.settings.proximal
    losses = train(model, plans, weights, np.zeros_like(weights), lr_scales, mu)
    return [
        Update(weights[c], examples(client, held_back=held_back), float(losses[c]), errors[c])
        for c, client in enumerate(clients)
    ]


@steady_arithmetic()
def finalize(
    model: Hybrid, clients: Sequence[Client], shared: F32, *, after_rounds: bool = False
) -> list[Errors]:
    """Make clients ready to forecast: fit private state that is behind, and calibrate.

    `after_rounds` says that a federation has just sampled from these clients.
    No weights change. Returns each client's validation errors.
    """
    weights = [shared if client.weights is None else client.weights for client in clients]
    jobs = [
        (own, prepared)
        for own, c in zip(weights, clients, strict=True)
        for prepared in c.prepared_series
    ]
    for at in range(0, len(jobs), _AT_ONCE):
        rows, series = zip(*jobs[at : at + _AT_ONCE], strict=True)
        plans = [_catching_up(prepared, after_rounds) for prepared in series]
        train(model, plans, np.stack(rows), None, np.full(len(plans), 0.5))
    errors = validate(model, clients, weights)
    if model.spec.settings.refit == 1:
        # Nothing was held back, and what a series kept is the error of a network yet to be trained.
        for _, prepared in jobs:
            if prepared.private.saw_held_back:
                prepared.private.held_back_error = np.nan
    fit_corrections(model, jobs)
    return errors


def _catching_up(prepared: PreparedSeries, after_rounds: bool) -> Steps:
    """Return the steps that a series' private parameters still need."""
    brief = after_rounds and not prepared.left_out
    epochs = (1 if brief else PRIVATE_EPOCHS) - prepared.private.epochs
    if prepared.fallback or epochs <= 0:
        return []
    rng = Client(str(prepared.series.id), [prepared]).generator(0)
    return plan([prepared], rng, epochs, held_back=True)[: UNSAMPLED_STEPS if brief else None]
