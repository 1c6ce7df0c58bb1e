"""The files of a saved model that hold its clients: their series, private state and networks.

A file holds many whole clients, since writing and checking one takes longer than a client's bytes.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from fedts.data.panel import Arrays, Series
from fedts.models.client import Client, join_states, split_states
from fedts.models.hybrid import Hybrid
from fedts.models.spec import ModelSpec
from fedts.storage import migrations
from fedts.storage.formats import Document, bundle, damaged, read_bundle, reading
from fedts.storage.series import pack, unpack
from fedts.storage.state import from_stored, to_stored, under, with_prefix
from fedts.storage.weights import flat_weights, named_weights

VERSION = 3
FILE_BYTES = 16 << 20  # a file is closed once it has this much, which bounds the memory it takes
_STATE_BYTES = 1000  # about what a series takes beside its values


def in_files(clients: Iterable[Client]) -> Iterator[list[Client]]:
    """Yield the clients of each file."""
    group, size = list[Client](), 0
    for client in clients:
        if size >= FILE_BYTES:
            yield group
            group, size = [], 0
        group.append(client)
        size += 0 if client.weights is None else client.weights.nbytes
        size += sum(_STATE_BYTES + prepared.series.nbytes for prepared in client.prepared_series)
    yield group


def bundle_clients(clients: Sequence[Client], model: Hybrid, run: str) -> bytes:
    """Return the file of some clients of the model whose id is `run`."""
    held = [(c.name, prepared.series) for c in clients for prepared in c.prepared_series]
    columns, _, own = join_states([client.state() for client in clients])
    arrays = pack([one for _, one in held]) | with_prefix("state.", to_stored(columns, model.spec))
    if own:
        arrays |= with_prefix("weights.", named_weights(model, np.stack([*own.values()])))
    listed = [
        {
            "client": name,
            "id": one.id,
            "start": model.spec.timeline.encode(one.start),
            "length": len(one),
            "ahead": len(one.ahead),
            "static": one.static,
            "habits": sorted(one.conventions),
            "region": one.region,
        }
        for name, one in held
    ]
    document = {
        "run": run,
        "state_version": migrations.VERSION,
        "series": listed,
        "with_weights": [clients[at].name for at in own],
    }
    return bundle("client", VERSION, document, arrays)


def read_clients(file: Path, model: Hybrid, run: str) -> list[Client]:
    """Invert `bundle_clients`, for a file of any version."""
    document, arrays = read_bundle(file, "client", VERSION)
    with reading(file):
        if document["run"] != run:
            raise damaged(file, "it is from another model")
        if document["version"] < 3:
            document, arrays = migrations.as_many_clients(document, arrays)
        spec, owners = model.spec, document["with_weights"]
        series = _read_series(file, document, arrays, spec)
        held = [list(own) for _, own in itertools.groupby(series, lambda one: one.site)]
        columns = from_stored(under("state.", arrays), spec, document["state_version"])
        if any(len(rows) != len(series) for rows in columns.values()):
            raise damaged(file, "its list of series does not fit its arrays")
        states = split_states((columns, [len(own) for own in held], {}))
        clients = {
            own[0].site: Client.of(own[0].site, own, spec, state)
            for own, state in zip(held, states, strict=True)
        }
        networks = flat_weights(model, under("weights.", arrays), len(owners)) if owners else ()
        for name, weights in zip(owners, networks, strict=True):
            clients[name].weights = weights
        return list(clients.values())


def _read_series(file: Path, document: Document, arrays: Arrays, spec: ModelSpec) -> list[Series]:
    listed, series = document["series"], []
    values = unpack(arrays, [(one["length"], one["ahead"]) for one in listed])
    for one, (y, past, future, ahead) in zip(listed, values, strict=True):
        name, start = one["client"], spec.timeline.decode(one["start"])
        static, conventions = tuple(one["static"]), frozenset(map(tuple, one.get("habits", ())))
        rest = static, ahead, conventions, one.get("region", "")
        typed = type(one["id"]) in (str, int) and isinstance(name, str) and isinstance(rest[3], str)
        dated = isinstance(start, pd.Timestamp)
        if not typed or dated != spec.timeline.dated or not 0 < len(y) == one["length"]:
            raise damaged(file, "its list of series does not fit its arrays")
        series.append(Series(one["id"], name, start, y, past, future, *rest))
    return series
