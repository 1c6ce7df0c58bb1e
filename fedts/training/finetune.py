"""Give clients weights of their own, where those forecast better than the shared ones."""

from collections.abc import Sequence

import numpy as np

from fedts.kernels.compiled import F32, steady_arithmetic
from fedts.models.client import Client
from fedts.models.hybrid import Hybrid
from fedts.training.schedules import train_own
from fedts.training.step import plan, train
from fedts.training.update import finalize
from fedts.training.validation import Errors, validate

_LR_SCALE = 0.1


@steady_arithmetic()
def finetune(model: Hybrid, clients: Sequence[Client], shared: F32) -> list[Errors]:
    """Finalize clients, each with its own weights if they do better on its held-back points.

    Tuning skips those points and leaves private state as it was, so a repeat changes nothing.
    Where noise limits what is shared, each client instead trains to the end on its own.
    """
    if model.spec.share_limit is not None:
        train_own(model, clients, shared)
        return validate(
            model, clients, [shared if c.weights is None else c.weights for c in clients]
        )
    for client in clients:
        client.weights = None
    before = finalize(model, clients, shared, after_rounds=True)
    if not (epochs := model.spec.settings.finetune):
        return before
    kept = [
        (prepared, prepared.private.copy())
        for client in clients
        for prepared in client.prepared_series
    ]
    turn = model.spec.rounds + 1
    plans = [plan(c.trainable, c.generator(turn), epochs, held_back=True) for c in clients]
    tuned = np.tile(shared, (len(clients), 1))
    train(model, plans, tuned, np.zeros_like(tuned), np.full(len(clients), _LR_SCALE))
    for prepared, private in kept:
        prepared.private = private
    after = validate(model, clients, list(tuned))
    for client, own, old, new in zip(clients, tuned, before, after, strict=True):
        if new.error < old.error:
            client.weights = own.copy()
    return finalize(model, clients, shared, after_rounds=True)
