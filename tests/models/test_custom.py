import sys

import pytest
import torch
from pandas.testing import assert_frame_equal

from fedts import FederatedForecaster, SettingsError, StorageError, register_backbone
from fedts.models import custom
from tests import tiny
from tests.frames import fitted, table

SOURCE = """
import torch

class Net(torch.nn.Module):
    def __init__(self, inputs, width, depth):
        super().__init__()
        self.gru = torch.nn.GRU(inputs, width, depth, batch_first=True)
        self.gain, self.idle = torch.nn.Parameter(torch.ones(())), torch.nn.Linear(1, 1)

    def forward(self, x):
        return self.gain * self.gru(x)[0]
"""


@pytest.fixture(autouse=True)
def own_module(tmp_path, monkeypatch):
    (tmp_path / "own_nets.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv(custom.VARIABLE, "")
    monkeypatch.setattr(custom, "_registered", {})
    yield
    sys.modules.pop("own_nets", None)


@pytest.mark.parametrize("mode", ["federated", "local"])
def test_a_registered_backbone_reaches_worker_processes(mode):
    register_backbone("mine", __import__("own_nets").Net)
    here, there = (fitted(table(), backbone="mine", mode=mode, workers=n) for n in (1, 2))
    assert there.settings["workers"] == 2
    assert_frame_equal(here.predict(), there.predict())
    assert there.predict().columns[2] == "ESMINE"


def test_one_that_workers_cannot_import_is_trained_here_and_that_is_said():
    register_backbone("flat", lambda inputs, width, depth: torch.nn.Linear(inputs, width))
    model = fitted(table(), backbone="flat", workers=2, gate="fsf")
    assert any("one process" in note for note in model.notes)
    first = fitted(table(), backbone="flat", rounds=1)._fitted
    moved = first.model.unpack((first.shared - first.model.initial())[None])
    assert moved["own.weight"].abs().min() > 0


def test_a_saved_model_imports_nothing_until_the_user_names_the_code(tmp_path, monkeypatch):
    monkeypatch.setenv(custom.VARIABLE, "own_nets=own_nets:Net")
    model = fitted(table(), backbone="own_nets", mode="centralized")
    model.save(tmp_path / "m")
    del sys.modules["own_nets"]
    with monkeypatch.context() as patch:
        patch.delenv(custom.VARIABLE)
        with pytest.raises(StorageError, match=r"^There is no backbone .*register_backbone"):
            FederatedForecaster.load(tmp_path / "m")
        with pytest.raises(SettingsError, match="no backbone"):
            fitted(table(), backbone="own_nets:Net")
    assert "own_nets" not in sys.modules
    assert_frame_equal(FederatedForecaster.load(tmp_path / "m").predict(), model.predict())


@pytest.mark.parametrize(
    ("factory", "words"),
    [
        (torch.nn.GRU, "one tensor"),
        (lambda *_: torch.nn.Softmax(1), "see the future"),
    ],
)
def test_a_module_that_breaks_the_contract_is_refused(factory, words):
    register_backbone("bad", factory)
    with pytest.raises(SettingsError, match=words):
        tiny.model_for(tiny.weekly_panel(60), backbone="bad")


@pytest.mark.parametrize("name", ["lstm", "a=b", ""])
def test_a_bad_name_is_refused(name):
    with pytest.raises(SettingsError, match="cannot be called"):
        register_backbone(name, torch.nn.Linear)
