"""A saved model: `model.json`, the shared weights, and the files of its clients."""

import itertools
import json
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

from fedts.errors import StorageError
from fedts.files import PathLike, check_output_folder, output_folder, recover_folder, user_path
from fedts.history import Round
from fedts.inference.fitted import Fitted
from fedts.kernels.compiled import F32
from fedts.models.client import Client
from fedts.models.hybrid import Hybrid
from fedts.models.spec import ModelSpec
from fedts.storage import migrations
from fedts.storage.clients import bundle_clients, in_files, read_clients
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
from fedts.storage.weights import flat_weights, named_weights

VERSION = 3
INDEX, SHARED = "model.json", "shared.safetensors"


def check_destination(path: PathLike) -> None:
    """Refuse, before training, a folder that `save` would refuse after it."""
    check_output_folder(path, [INDEX, SHARED, _client_file(0)], kind="model")


def save(fitted: Fitted, path: PathLike) -> None:
    """Write a model. If that fails, an earlier model in the folder stays whole."""
    run, digests = run_id(fitted.spec, fitted.shared), list[str]()
    index = {
        "run": run,
        "spec": fitted.spec.to_dict(),
        "clients": len(fitted.clients),
        "files": digests,
        "notes": fitted.notes,
        "validation": fitted.validation,
        "traffic": fitted.traffic,
        "variate_scores": fitted.variate_scores,
        "log": [asdict(line) for line in fitted.log],
    }
    with output_folder(path, kind="model") as folder:
        write_shared(folder, fitted)
        (folder / "clients").mkdir()
        for number, group in enumerate(in_files(fitted.clients)):
            data = bundle_clients(group, fitted.model, run)
            (folder / _client_file(number)).write_bytes(data)
            digests.append(digest(data))
        (folder / INDEX).write_text(json.dumps(stamp("model", VERSION, index), indent=1))


def write_shared(folder: Path, fitted: Fitted) -> None:
    """Write the shared weights into a folder that is being staged."""
    weights = named_weights(fitted.model, fitted.shared)
    (folder / SHARED).write_bytes(bundle("weights", migrations.VERSION, {}, weights))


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
        clients = list(_clients(folder, index, model))
        if not 0 < len({client.name for client in clients}) == len(clients) == index["clients"]:
            raise damaged(folder / INDEX, "the files in clients/ do not hold its clients")
        log = [Round(**line) for line in index["log"]]
        facts = index["validation"], index["traffic"], index["notes"]
        return Fitted(model, shared, clients, log, *facts, dict(index.get("variate_scores", {})))


def _clients(folder: Path, index: Document, model: Hybrid) -> Iterator[Client]:
    """Before version 3, each client had a file, and the index had no digests of them."""
    digests = index["files"] if index["version"] >= 3 else itertools.repeat("", index["clients"])
    for number, expected in enumerate(digests):
        file = folder / _client_file(number)
        yield from read_clients(file, model, index["run"])
        if expected and digest(file.read_bytes()) != expected:
            raise damaged(file, "it is from another save of this model, or in the wrong place")


def read_shared(file: Path, index: Document) -> tuple[Hybrid, F32]:
    """Return the model that an `index`, read from `file`, names, and the weights beside that."""
    model = Hybrid(ModelSpec.from_dict(index["spec"]))
    _, weights = read_bundle(file.with_name(SHARED), "weights", migrations.VERSION)
    shared = flat_weights(model, weights)
    if index["run"] != run_id(index["spec"], shared):
        raise damaged(file, f"it was edited, or {SHARED} is from another model")
    return model, shared


def _client_file(number: int) -> str:
    return f"clients/{number:05}.safetensors"


def run_id(spec: ModelSpec | dict[str, object], shared: F32) -> str:
    """Return what ties the files of one model together."""
    stored = spec.to_dict() if isinstance(spec, ModelSpec) else spec
    return digest(json.dumps(stored, sort_keys=True).encode() + shared.tobytes())
