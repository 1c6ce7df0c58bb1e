"""Give clients weights of their own, where those forecast better than the shared ones."""

from collections.abc import Sequence

import numpy as np

from fedts.models.compiled import F32, steady_arithmetic
from fedts.models.hybrid import Hybrid
from fedts.training.assess import Errors, validate
from fedts.training.client import Client
from fedts.training.step import plan, train
from fedts.training.update import settle

_PACE = 0.1


@steady_arithmetic()
def finetune(model: Hybrid, clients: Sequence[Client], shared: F32) -> list[Errors]:
    """Settle clients, each with its own weights if they do better on its held-back points.

    Tuning skips those points and leaves private state as it was, so a repeat changes nothing.
    """
    for client in clients:
        client.weights = None
    before, epochs = settle(model, clients, shared), model.spec.settings.finetune
    if not epochs:
        return before
    kept = [(track, track.private.copy()) for client in clients for track in client.tracks]
    turn = model.spec.rounds + 1
    plans = [plan(c.trainable, c.generator(turn), epochs, held_back=True) for c in clients]
    tuned = np.tile(shared, (len(clients), 1))
    train(model, plans, tuned, np.zeros_like(tuned), np.full(len(clients), _PACE))
    for track, private in kept:
        track.private = private
    after = validate(model, clients, list(tuned))
    for client, own, old, new in zip(clients, tuned, before, after, strict=True):
        if new.error < old.error:
            client.weights = own.copy()
    return settle(model, clients, shared)
