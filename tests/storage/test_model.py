import json

import pytest

from fedts import FederatedForecaster
from fedts.errors import FedtsError, StorageError
from fedts.storage import model as storage
from tests.frames import fitted, table


@pytest.fixture(scope="module")
def model():
    return fitted(table())


@pytest.fixture
def folder(model, tmp_path):
    model.save(tmp_path / "m")
    return tmp_path / "m"


@pytest.mark.parametrize("name", ["model.json", "shared.safetensors", "clients/00001.safetensors"])
@pytest.mark.parametrize("harm", ["delete", "empty", "cut", "flip"])
def test_a_damaged_file_is_named(folder, name, harm):
    data = (folder / name).read_bytes()
    (folder / name).unlink()
    harmed = {"empty": b"", "cut": data[:-20], "flip": data[:-1] + bytes([data[-1] ^ 1])}
    if harm in harmed:
        (folder / name).write_bytes(harmed[harm])
    with pytest.raises(StorageError, match=name.rpartition("/")[2]):
        FederatedForecaster.load(folder)


def test_a_newer_version_asks_for_an_upgrade(folder):
    index = folder / "model.json"
    index.write_text(json.dumps(json.loads(index.read_text()) | {"version": 99}))
    with pytest.raises(StorageError, match="Upgrade fedts"):
        FederatedForecaster.load(folder)


def test_a_failed_save_leaves_the_earlier_model(model, folder, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(storage, "_client_bundle", full)
    with pytest.raises(FedtsError, match="No space"):
        fitted(table(), seed=1).save(folder)
    assert FederatedForecaster.load(folder).predict().equals(model.predict())
