"""Take in new observations and never-seen series. Only private state is fitted."""

import re
from dataclasses import replace

import numpy as np

from fedts.data.panel import Panel, Series, extend, steps_between
from fedts.data.wording import listed
from fedts.inference.fitted import Fitted
from fedts.models.client import Client
from fedts.models.prepared import PreparedSeries
from fedts.training.schedules import train_own, train_separately
from fedts.training.update import PRIVATE_EPOCHS, finalize

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")


def attach_new_rows(fitted: Fitted, panel: Panel) -> Fitted:
    """Return a model that forecasts the panel's series from their last rows; `fitted` is unchanged.

    A series that the model knows is joined to its stored history, so only its new rows are needed.
    """
    known = {
        str(t.series.id): (client, t) for client in fitted.clients for t in client.prepared_series
    }
    own_weights = {client.name: client.weights for client in fitted.clients}
    clients: dict[str, Client] = {}
    changed, apart = [], []
    for series in panel.series:
        holder, before = known.get(str(series.id), (None, None))
        prepared, same = (
            _continued(before, series) if before else (PreparedSeries(series, fitted.spec), False)
        )
        if before and _too_late(before, series):
            apart.append(str(series.id))
        name = holder.name if holder else series.site
        client = clients.setdefault(name, Client(name, [], own_weights.get(name)))
        client.prepared_series.append(prepared)
        if not same:
            changed.append(replace(client, prepared_series=[prepared]))
    if (local := fitted.spec.settings.mode == "local") or fitted.spec.share_limit is not None:
        # With little or no shared network to lean on, a new client trains its own, as others did.
        newcomers = [client for client in clients.values() if client.weights is None]
        if newcomers and local:
            train_separately(fitted.model, newcomers)
        elif newcomers:
            train_own(fitted.model, newcomers, fitted.shared)
        changed = [client for client in changed if client.weights is not None]
    finalize(fitted.model, changed, fitted.shared)
    notes = list(panel.notes)
    if apart:
        notes.append(
            "The gap after the stored history is longer than that history, so only the new rows "
            f"are used for {listed(apart)}. Give the rows in between, or use `update` to join them."
        )
    return replace(fitted, clients=list(clients.values()), notes=notes)


def keep_rows(fitted: Fitted, panel: Panel) -> Fitted:
    """Return the model with the panel's rows added for good. It keeps all that it held."""
    stored = {str(prepared.series.id): prepared.series for _, prepared in fitted.jobs()}
    timeline = fitted.spec.timeline

    def whole(new: Series) -> Series:
        """Corrections of old rows must not cut off what follows them."""
        old = stored.get(str(new.id))
        return new if old is None else extend(old, new, timeline)

    fresh = attach_new_rows(fitted, replace(panel, series=tuple(map(whole, panel.series))))
    changed = {str(prepared.series.id): prepared for _, prepared in fresh.jobs()}
    clients = {
        client.name: replace(
            client,
            prepared_series=[changed.get(str(p.series.id), p) for p in client.prepared_series],
        )
        for client in fitted.clients
    }
    for client in fresh.clients:
        own = clients.setdefault(client.name, replace(client, prepared_series=[]))
        own.prepared_series += [p for p in client.prepared_series if str(p.series.id) not in stored]
    counted = all(isinstance(one.id, int) for one in stored.values())
    return replace(fitted, clients=_with_like_ids([clients[n] for n in sorted(clients)], counted))


def _with_like_ids(clients: list[Client], counted: bool) -> list[Client]:
    """Give all ids one type: integers if the model's were `counted` and nothing is lost, else text.

    The same id is a number in a frame and text in a CSV file, and a column cannot hold both.
    """
    ids = [prepared.series.id for client in clients for prepared in client.prepared_series]
    if len(set(map(type, ids))) == 1:
        return clients
    kind = int if counted and all(_INTEGER.fullmatch(str(name)) for name in ids) else str

    def renamed(prepared: PreparedSeries) -> PreparedSeries:
        series = replace(prepared.series, id=kind(prepared.series.id))
        return PreparedSeries(series, prepared.spec, prepared.private)

    return [replace(c, prepared_series=[*map(renamed, c.prepared_series)]) for c in clients]


def _too_late(before: PreparedSeries, series: Series) -> bool:
    return steps_between(before.series, series, before.spec.timeline) > 2 * before.length


def _continued(before: PreparedSeries, series: Series) -> tuple[PreparedSeries, bool]:
    """Return the series of a known series, and whether its history is just what it was."""
    spec, old, timeline = before.spec, before.series, before.spec.timeline
    offset = steps_between(old, series, timeline)
    if _too_late(before, series):
        return PreparedSeries(series, spec), False
    merged = extend(old, series, timeline).head(max(offset, 0) + len(series))
    merged = replace(merged, id=series.id)
    added = len(merged) - len(old)
    appended = offset >= 0 and all(
        np.array_equal(getattr(merged, name)[: len(old)], getattr(old, name), equal_nan=True)
        for name in ("y", "past", "future")
    )
    first_negative = np.nanmin(merged.y) < 0 <= np.nanmin(old.y)
    if not appended or (added and (before.fallback or added > len(old) or first_negative)):
        return PreparedSeries(merged, spec), False
    private = before.private.copy()
    if added:
        private.epochs = PRIVATE_EPOCHS - 1
        private.saw_held_back &= added < before.held_back
    return PreparedSeries(merged, spec, private), not added
