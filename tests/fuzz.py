"""Fuzz the readers, the model loader and the message decoder for a bounded time. CI does not.

    python -m tests.fuzz [SECONDS FOR EACH] [TARGET ...]

Each kind of failure is printed once, with its input, and the exit status counts them.
"""

import contextlib
import copy
import json
import shutil
import sys
import tempfile
import time
import traceback
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from flwr.app import Message
from hypothesis import Phase, given, seed, settings
from hypothesis import strategies as st

from fedts import FederatedForecaster, FedtsError
from fedts.federation import flower_internals as flower
from fedts.federation import protocol
from fedts.federation.deploy.transport import Arrival, TransferError
from fedts.federation.engines.local import claim_identity
from fedts.storage import formats
from fedts.training.update import Update
from fedts.training.validation import Errors
from tests import outside
from tests.data import test_properties

MODEL = outside.ROOT / "tests/fixtures/v3/model"
ODD = st.sampled_from([None, -1, 0, 10**12, 1e308, float("nan"), "", "x", [], {}, [[]], True])


def spliced(draw, data):
    at = draw(st.integers(0, min(len(data), 3000)))
    return data[:at] + draw(st.binary(max_size=3)) + data[at + draw(st.integers(0, 3)) :]


def altered(draw, value):
    """Return a JSON document with one entry replaced."""
    if not (value and isinstance(value, dict | list)) or not draw(st.integers(0, 9)):
        return draw(ODD)
    key = draw(st.sampled_from(list(value) if isinstance(value, dict) else range(len(value))))
    value = copy.copy(value)
    value[key] = altered(draw, value[key])
    return value


@st.composite
def damaged_models(draw):
    """A file of a model and other bytes for it; some have a checksum that fits the damage."""
    file = draw(st.sampled_from(sorted(MODEL.rglob("[!.]*.*"))))
    if not draw(st.integers(0, 3)):
        data = spliced(draw, file.read_bytes())
    elif file.suffix == ".json":
        data = json.dumps(altered(draw, json.loads(file.read_text()))).encode()
    else:
        kind = "client" if file.parent.name == "clients" else "weights"
        document, arrays = formats.read_bundle(file, kind, 3)
        version = document.pop("version")
        if draw(st.booleans()):
            document = altered(draw, document)
        else:
            name = draw(st.sampled_from(sorted(arrays)))
            arrays[name] = draw(st.sampled_from([arrays[name][1:], arrays[name][None]])).copy()
        data = formats.bundle(kind, version, document if isinstance(document, dict) else {}, arrays)
    return file.relative_to(MODEL), data


def loads_or_is_refused(damage):
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(FedtsError):
        shutil.copytree(MODEL, folder, dirs_exist_ok=True)
        Path(folder, damage[0]).write_bytes(damage[1])
        FederatedForecaster.load(folder, verbose=False).make_future_dataframe()


@st.composite
def damaged_messages(draw):
    """A reply's objects by id, one altered, and with ids that fit, as a sender could make them."""
    claim_identity()
    content = protocol.updated(Update(np.ones(9, np.float32), 5, 0.5, Errors(1, 2, 3)))
    message = Message(content, 2, "train")
    parts = {name: one.deflate() for name, one in flower.get_all_nested_objects(message).items()}
    chosen = draw(st.integers(0, len(parts) - 1))
    renamed, objects = {}, {}

    def visit(tree):
        for child in tree.children:
            visit(child)
        data = parts[tree.object_id]
        for old, new in renamed.items():
            data = data.replace(old.encode(), new.encode())
        data = spliced(draw, data) if len(renamed) == chosen else data
        renamed[tree.object_id] = tree.object_id = flower.get_object_id(data)
        objects[tree.object_id] = data

    visit(tree := flower.get_object_tree(message))
    return tree, objects


def decodes_or_is_refused(sent):
    def pull(name):
        return SimpleNamespace(
            object_found=True, object_available=True, object_content=sent[1][name]
        )

    with contextlib.suppress(TransferError, protocol.BadReplyError):
        if (message := Arrival(sent[0], 1e6).fetch(pull)).has_content():
            protocol.read_updated(message.content, 9)


LAWS = test_properties.LAWS | {
    loads_or_is_refused: damaged_models(),
    decodes_or_is_refused: damaged_messages(),
}


def fuzz(law, seconds):
    """Return how many inputs were tried, and how many kinds of failure there were."""
    limit, tried, failures = time.monotonic() + seconds, [], set()

    @settings(test_properties.quick, derandomize=False, phases=[Phase.generate], max_examples=200)
    @given(LAWS[law])
    def attempt(value):
        if time.monotonic() > limit:
            return
        tried.append(1)
        try:
            law(value)
        except Exception as error:  # noqa: BLE001 - finding these is the point
            ours = [
                f for f in traceback.extract_tb(error.__traceback__) if "site-" not in f.filename
            ]
            if (place := (type(error), ours[-1].filename, ours[-1].lineno)) not in failures:
                failures.add(place)
                print(f"{place}: {str(error)[:300]}\n  {repr(value)[-500:]}")

    while time.monotonic() < limit:
        seed(time.time_ns())(attempt)()
    return len(tried), len(failures)


if __name__ == "__main__":
    status = 0
    for law in (law for law in LAWS if law.__name__ in sys.argv[2:] or not sys.argv[2:]):
        count, kinds = fuzz(law, float(sys.argv[1]) if sys.argv[1:] else 60)
        print(f"{law.__name__}: {count:,} inputs, {kinds} kinds of failure")
        status += kinds
    sys.exit(status)
