"""What clients do with shared weights: a round's update, and the settling that ends a run."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fedts.models.batch import training_lanes
from fedts.models.compiled import F32, steady_arithmetic
from fedts.models.hybrid import Hybrid
from fedts.training.assess import Errors, calibrate_tracks, validate
from fedts.training.client import Client
from fedts.training.step import plan, train

# A series that training has passed over fewer times than this makes up for it before it forecasts.
PRIVATE_EPOCHS = 3
_WATCH_EVERY = 5


class Update(NamedTuple):
    """All that a client reveals in a round. `errors` are those of the weights that it was sent."""

    weights: F32
    examples: int
    loss: float
    errors: Errors


def examples(client: Client, *, held_back: bool) -> int:
    """Return the number of windows that a client trains on."""
    lanes = (training_lanes(track, held_back=held_back) for track in client.trainable)
    return sum(lane.size for own in lanes for lane in own)


@steady_arithmetic()
def local_update(
    model: Hybrid,
    clients: Sequence[Client],
    shared: F32,
    turn: int,
    pace: float,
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
    paces, mu = np.full(len(clients), pace), model.spec.settings.proximal
    losses = train(model, plans, weights, np.zeros_like(weights), paces, mu)
    return [
        Update(weights[c], examples(client, held_back=held_back), float(losses[c]), errors[c])
        for c, client in enumerate(clients)
    ]


@steady_arithmetic()
def settle(model: Hybrid, clients: Sequence[Client], shared: F32) -> list[Errors]:
    """Make clients ready to forecast: fit private state that is behind, and calibrate.

    No weights change. Returns each client's validation errors.
    """
    weights = [shared if client.weights is None else client.weights for client in clients]
    jobs = [(own, track) for own, c in zip(weights, clients, strict=True) for track in c.tracks]
    behind = [
        (own, Client(str(track.series.id), [track]))
        for own, track in jobs
        if not track.fallback and track.private.epochs < PRIVATE_EPOCHS
    ]
    for at in range(0, len(behind), 200):
        rows, alone = zip(*behind[at : at + 200], strict=True)
        plans = [
            plan(
                c.tracks,
                c.generator(0),
                PRIVATE_EPOCHS - c.tracks[0].private.epochs,
                held_back=True,
            )
            for c in alone
        ]
        train(model, plans, np.stack(rows), None, np.full(len(alone), 0.5))
    errors = validate(model, clients, weights)
    if model.spec.settings.refit == 1:
        # Nothing was held back, and what a track kept is the error of a network yet to be trained.
        for _, track in jobs:
            if track.private.saw_held_back:
                track.private.held_back_error = np.nan
    calibrate_tracks(model, jobs)
    return errors
