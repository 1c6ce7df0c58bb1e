"""A saved model: `model.json`, the shared weights, and a file of private state a client."""

import json
from dataclasses import asdict
from pathlib import Path

import pandas as pd
import torch

from fedts.data.panel import Arrays, Series
from fedts.errors import StorageError
from fedts.files import PathLike, check_output_folder, output_folder, recover_folder, user_path
from fedts.history import Round
from fedts.inference.fitted import Fitted
from fedts.kernels.compiled import F32
from fedts.models.client import Client
from fedts.models.hybrid import Hybrid
from fedts.models.spec import ModelSpec
from fedts.storage.formats import (
    Document,
    bundle,
    check_stamp,
    damaged,
    digest,
    read_bundle,
    reading,
    stamp,
)
from fedts.storage.migrations import VERSION
from fedts.storage.series import pack, unpack
from fedts.storage.state import from_stored, to_stored, under, with_prefix

INDEX, SHARED = "model.json", "shared.safetensors"


def check_destination(path: PathLike) -> None:
    """Refuse, before training, a folder that `save` would refuse after it."""
    check_output_folder(path, [INDEX, SHARED, _client_file(0)], kind="model")


def save(fitted: Fitted, path: PathLike) -> None:
    """Write a model. If that fails, an earlier model in the folder stays whole."""
    run = run_id(fitted.spec, fitted.shared)
    index = {
        "run": run,
        "spec": fitted.spec.to_dict(),
        "clients": len(fitted.clients),
        "notes": fitted.notes,
        "validation": fitted.validation,
        "traffic": fitted.traffic,
        "variate_scores": fitted.variate_scores,
        "log": [asdict(line) for line in fitted.log],
    }
    with output_folder(path, kind="model") as folder:
        (folder / INDEX).write_text(json.dumps(stamp("model", VERSION, index), indent=1))
        shared = bundle("weights", VERSION, {}, named_weights(fitted.model, fitted.shared))
        (folder / SHARED).write_bytes(shared)
        (folder / "clients").mkdir()
        for number, client in enumerate(fitted.clients):
            (folder / _client_file(number)).write_bytes(_client_bundle(client, fitted.model, run))


def load(path: PathLike) -> Fitted:
    """Invert `save`."""
    folder = user_path(path)
    recover_folder(folder)
    with reading(folder / INDEX):
        if not (folder / INDEX).is_file():
            raise StorageError(
                f"There is no model in {folder}: it has no {INDEX}. "
                "Name the folder that `fedts fit --out` or `save` wrote."
            )
        index = json.loads((folder / INDEX).read_bytes())
        check_stamp(index, "model", VERSION, folder / INDEX)
        model, shared = read_shared(folder / INDEX, index)
        files = (folder / _client_file(number) for number in range(index["clients"]))
        clients = [_read_client(file, model, index["run"]) for file in files]
        if not clients:
            raise damaged(folder / INDEX, "it names no client")
        log = [Round(**line) for line in index["log"]]
        facts = index["validation"], index["traffic"], index["notes"]
        return Fitted(model, shared, clients, log, *facts, dict(index.get("variate_scores", {})))


def read_shared(file: Path, index: Document) -> tuple[Hybrid, F32]:
    """Return the model that an `index`, read from `file`, names, and the weights beside that."""
    model = Hybrid(ModelSpec.from_dict(index["spec"]))
    shared = _flat_weights(model, read_bundle(file.with_name(SHARED), "weights", VERSION)[1])
    if index["run"] != run_id(index["spec"], shared):
        raise damaged(file, f"it was edited, or {SHARED} is from another model")
    return model, shared


def _client_file(number: int) -> str:
    """Name files by number: a client's name is the user's text, and may be no valid path."""
    return f"clients/{number:05}.safetensors"


def run_id(spec: ModelSpec | dict[str, object], shared: F32) -> str:
    """Return what ties the files of one model together."""
    stored = spec.to_dict() if isinstance(spec, ModelSpec) else spec
    return digest(json.dumps(stored, sort_keys=True).encode() + shared.tobytes())


def named_weights(model: Hybrid, flat: F32, prefix: str = "") -> Arrays:
    """Return flat weights as an array for each name."""
    return {prefix + name: w[0].numpy() for name, w in model.unpack(flat[None]).items()}


def _flat_weights(model: Hybrid, arrays: Arrays, prefix: str = "") -> F32:
    """Invert `named_weights`."""
    flat: F32 = model.pack(
        {name: torch.tensor(arrays[prefix + name])[None] for name in model.shapes}
    )[0]
    return flat


def _client_bundle(client: Client, model: Hybrid, run: str) -> bytes:
    series, timeline = [prepared.series for prepared in client.prepared_series], model.spec.timeline
    arrays = with_prefix("state.", to_stored(client.state(), model.spec))
    if client.weights is not None:
        arrays |= named_weights(model, arrays.pop("state.weights"), "weights.")
    arrays |= pack(series)
    listed = [
        {
            "id": one.id,
            "start": timeline.encode(one.start),
            "length": len(one),
            "ahead": len(one.ahead),
            "static": one.static,
            "habits": sorted(one.conventions),
            "region": one.region,
        }
        for one in series
    ]
    return bundle("client", VERSION, {"run": run, "name": client.name, "series": listed}, arrays)


def _read_client(file: Path, model: Hybrid, run: str) -> Client:
    document, arrays = read_bundle(file, "client", VERSION)
    if document["run"] != run:
        raise damaged(file, "it is from another model")
    name, spec, listed, series = document["name"], model.spec, document["series"], []
    values = unpack(arrays, [(one["length"], one["ahead"]) for one in listed])
    for one, (y, past, future, ahead) in zip(listed, values, strict=True):
        start = spec.timeline.decode(one["start"])
        static, conventions = tuple(one["static"]), frozenset(map(tuple, one.get("habits", ())))
        rest = static, ahead, conventions, one.get("region", "")
        typed = type(one["id"]) in (str, int) and isinstance(name, str) and isinstance(rest[3], str)
        dated = isinstance(start, pd.Timestamp)
        if not typed or dated != spec.timeline.dated or not 0 < len(y) == one["length"]:
            raise damaged(file, "its list of series does not fit its arrays")
        series.append(Series(one["id"], name, start, y, past, future, *rest))
    state = from_stored(under("state.", arrays), spec, document["version"])
    if any(key.startswith("weights.") for key in arrays):
        state["weights"] = _flat_weights(model, arrays, "weights.")
    return Client.of(name, series, spec, state)
