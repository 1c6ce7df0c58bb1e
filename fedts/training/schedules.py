"""Training without a federation: centralized, where one client holds all, and local-only."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fedts.data.panel import Arrays, Sites
from fedts.history import Progress, Round, no_progress
from fedts.inference.fitted import Fitted
from fedts.kernels.compiled import F32, steady_arithmetic
from fedts.models.client import Client
from fedts.models.hybrid import Hybrid
from fedts.models.spec import UNFEDERATED_RATE, ModelSpec, decay_for
from fedts.models.windows import COHORT
from fedts.training.step import plan, train
from fedts.training.update import finalize
from fedts.training.validation import Errors, validate
from fedts.workers import Workers

REFIT_LR_SCALES = (0.7, 0.4, 0.2, 0.1, 0.05)


@steady_arithmetic()
def train_separately(
    model: Hybrid, clients: Sequence[Client], progress: Progress = no_progress
) -> tuple[list[Round], Errors]:
    """Give each client a network of its own; return the log and the best validation errors.

    A client halves its learning rates after every second epoch that is no better on its
    held-back points, stops after `patience` of them, and goes back to its best epoch. Unless
    `refit` is 0 it then makes a few last passes, ever gentler, that include those points.
    """
    settings, count = model.spec.settings, len(clients)
    weights = np.tile(model.initial(), (count, 1))
    moments, lr_scale, stale = np.zeros_like(weights), np.ones(count), np.zeros(count, int)
    # A series that is left out has no say in when training stops.
    judged = [Client(client.name, client.trainable) for client in clients]
    best, kept = validate(model, judged, list(weights)), weights.copy()
    states, latest = [client.state() for client in clients], list(best)
    log: list[Round] = []

    def epoch(rows: list[int], turn: int, *, held_back: bool) -> None:
        began, number = time.perf_counter(), len(log) + 1
        plans = [
            plan(c.trainable, c.generator(turn), 1, held_back=held_back) if row in rows else []
            for row, c in enumerate(clients)
        ]
        loss = float(train(model, plans, weights, moments, lr_scale)[rows].mean())
        found = validate(model, [judged[row] for row in rows], list(weights[rows]))
        for row, errors in zip(rows, found, strict=True):
            latest[row] = errors
        relative, seconds = sum(latest, Errors()).relative, time.perf_counter() - began
        log.append(
            Round(
                number=number, loss=loss, validation=relative, held_back=held_back, seconds=seconds
            )
        )
        progress(min(number, settings.max_epochs), settings.max_epochs, loss)

    able = [row for row, client in enumerate(clients) if client.trainable]
    for turn in range(1, settings.max_epochs + 1):
        if not (rows := [row for row in able if stale[row] < settings.patience]):
            break
        epoch(rows, turn, held_back=True)
        for row in rows:
            if latest[row].error < best[row].error or not latest[row].series:
                best[row], kept[row], stale[row] = latest[row], weights[row], 0
                states[row] = clients[row].state()
            else:
                stale[row] += 1
                lr_scale[row] *= 0.5 if stale[row] % 2 == 0 else 1
    weights[:] = kept
    for client, state in zip(clients, states, strict=True):
        client.restore(state)
    for extra, slower in enumerate(REFIT_LR_SCALES if settings.refit and able else (), 1):
        lr_scale[:] = slower
        # The turn must not depend on when the others in the cohort stopped.
        epoch(able, settings.max_epochs + extra, held_back=False)
    for client, own in zip(clients, weights, strict=True):
        client.weights = own
    finalize(model, clients, model.initial())
    return log, sum(best, Errors())


def train_own(model: Hybrid, clients: Sequence[Client], shared: F32) -> None:
    """Train each client alone from `shared`, with the rates that it would have on its own."""
    spec, given = model.spec, model.spec.settings
    by_decay: dict[float, list[Client]] = {}
    for client in clients:
        for prepared in client.prepared_series:
            prepared.private = prepared.first_state()
        # In steps of two, so that clients can train side by side.
        points = 2 ** round(math.log2(sum(one.length for one in client.prepared_series)))
        decay = decay_for(points) if given.weight_decay is None else given.weight_decay
        by_decay.setdefault(decay, []).append(client)
    for decay, group in by_decay.items():
        alone = replace(spec, rate=given.rate or UNFEDERATED_RATE, weight_decay=decay, start=shared)
        train_separately(Hybrid(alone), group)


def fit_centralized(sites: Sites, spec: ModelSpec, progress: Progress = no_progress) -> Fitted:
    """Train one network on all series pooled."""
    model = Hybrid(spec)
    clients = [Client.of(name, series, spec) for name, series in sites.items()]
    pooled = Client("", [prepared for client in clients for prepared in client.prepared_series])
    if not pooled.trainable:
        return _nothing_to_train(model, clients)
    log, errors = train_separately(model, [pooled], progress)
    shared = model.initial() if pooled.weights is None else pooled.weights
    return Fitted(model, shared, clients, log, errors.relative)


def fit_local(
    sites: Sites, spec: ModelSpec, workers: int, progress: Progress = no_progress
) -> Fitted:
    """Train a network for each client on its own series alone."""
    names, size = list(sites), min(COHORT, -(-len(sites) // workers))
    tasks = [
        {name: sites[name] for name in names[at : at + size]} for at in range(0, len(names), size)
    ]
    clients: list[Client] = []
    total = Errors()
    with Workers(workers, Hybrid, spec) as pool:
        for states, errors, loss in pool.map(_fit_cohort, tasks):
            clients += [Client.of(name, sites[name], spec, state) for name, state in states.items()]
            total += errors
            progress(len(clients), len(sites), loss)
    model = Hybrid(spec)
    return Fitted(model, model.initial(), clients, [], total.relative)


def _fit_cohort(model: Hybrid, sites: Sites) -> tuple[dict[str, Arrays], Errors, float | None]:
    clients = [Client.of(name, series, model.spec) for name, series in sites.items()]
    log, errors = train_separately(model, clients)
    return {c.name: c.state() for c in clients}, errors, log[-1].loss if log else None


def _nothing_to_train(model: Hybrid, clients: list[Client]) -> Fitted:
    """Return the outcome where every series is left out: smoothing alone, or a fallback."""
    finalize(model, clients, model.initial())
    return Fitted(model, model.initial(), clients)
