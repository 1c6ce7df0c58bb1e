"""What is too large, or damaged with intent, gets one plain error before it costs much."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import torch
from flwr.app import Array

from fedts import FederatedForecaster, SettingsError, StorageError, TrainingError
from fedts.federation import protocol
from fedts.models.size import plain_memory_errors, weight_count
from fedts.storage import formats
from fedts.training.update import Update
from fedts.training.validation import Errors
from tests import frames, outside


@pytest.mark.skipif(sys.platform != "linux", reason="needs ulimit -v")
def test_a_network_beyond_a_memory_cap_is_refused(tmp_path):
    frames.table().to_csv(tmp_path / "t.csv", index=False)
    fit = [sys.executable, "-m", "fedts", "fit", tmp_path / "t.csv", "--out", tmp_path / "model"]
    capped = ["sh", "-c", 'ulimit -v 8000000 && exec "$@"', "sh"]
    command = [*capped, *fit, "--h", "4", "--width", "4096", "--depth", "16"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 1
    assert "there are 8.2 GB. Lower width, depth" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("backbone", ["lstm", "gru", "rnn"])
def test_the_count_of_weights_is_near_the_true_one(backbone):
    model = frames.fitted(frames.table(), backbone=backbone, width=40, depth=2, rounds=1)._fitted
    assert weight_count(model.spec) == pytest.approx(model.model.size, rel=0.1)


def test_a_failed_allocation_in_torch_is_a_plain_error():
    with pytest.raises(TrainingError, match="Memory ran out"), plain_memory_errors():
        torch.empty(2**55)


def test_a_horizon_far_beyond_the_data_is_refused():
    with pytest.raises(SettingsError, match=r"longest series has 70.*Lower h to 1,000"):
        frames.fitted(frames.table(), h=10_000)


@pytest.mark.parametrize(
    "changes", [{"clients": 10**12}, {"clients": 0}, {"input_size": -1}, {"input_size": 1e308}]
)
def test_an_edited_index_is_called_damaged(tmp_path, changes):
    folder = shutil.copytree(outside.ROOT / "tests/fixtures/v2/model", tmp_path / "model")
    index = json.loads((folder / "model.json").read_text())
    (index if "clients" in changes else index["spec"]).update(changes)
    (folder / "model.json").write_text(json.dumps(index))
    with pytest.raises(StorageError):
        FederatedForecaster.load(folder)


@pytest.mark.parametrize("changes", [{"start": True}, {"region": 1}, {"length": 10**6}])
def test_a_client_file_with_a_fitting_checksum_is_still_checked(tmp_path, changes):
    folder = shutil.copytree(outside.ROOT / "tests/fixtures/v2/model", tmp_path / "model")
    file = folder / "clients/00000.safetensors"
    document, arrays = formats.read_bundle(file, "client", 2)
    document["series"][-1].update(changes)
    file.write_bytes(formats.bundle("client", document.pop("version"), document, arrays))
    with pytest.raises(StorageError, match="does not fit its arrays"):
        FederatedForecaster.load(folder)


def test_weights_whose_header_does_not_close_are_a_bad_reply():
    content = protocol.updated(Update(np.ones(9, np.float32), 5, 0.5, Errors()))
    data = content["arrays"]["weights"].data.replace(b"}", b"(")
    content["arrays"]["weights"] = Array("float32", (9,), "numpy.ndarray", data)
    with pytest.raises(protocol.BadReplyError):
        protocol.read_updated(content, 9)
