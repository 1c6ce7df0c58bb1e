import json
import shutil

import pytest

from fedts import FederatedForecaster
from fedts.errors import FedtsError, StorageError
from fedts.storage import clients
from fedts.storage import model as storage
from tests.frames import fitted, table
from tests.tiny import weekly


@pytest.fixture(scope="module")
def model():
    return fitted(table())


@pytest.fixture
def folder(model, tmp_path):
    model.save(tmp_path / "m")
    return tmp_path / "m"


@pytest.mark.parametrize("name", ["model.json", "shared.safetensors", "clients/00000.safetensors"])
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

    monkeypatch.setattr(storage, "bundle_clients", full)
    with pytest.raises(FedtsError, match="No space"):
        fitted(table(), seed=1).save(folder)
    assert FederatedForecaster.load(folder).predict().equals(model.predict())


@pytest.mark.parametrize(("room", "files"), [(1, 3), (2000, 2), (10**6, 1)])
def test_clients_come_back_alike_however_they_are_dealt_into_files(
    tmp_path, monkeypatch, room, files
):
    model = fitted(table({name: weekly(70, k) for k, name in enumerate("abc")}))
    # Only the middle client has a network of its own, so a mix-up would move a forecast.
    model._fitted.clients[1].weights = model._fitted.shared + 0.05
    monkeypatch.setattr(clients, "FILE_BYTES", room)
    model.save(tmp_path)
    assert len(list((tmp_path / "clients").iterdir())) == files
    loaded = FederatedForecaster.load(tmp_path)
    assert [client.weights is None for client in loaded._fitted.clients] == [True, False, True]
    assert loaded.predict(level=[80]).equals(model.predict(level=[80]))


def test_a_file_copied_over_another_is_noticed(model, tmp_path, monkeypatch):
    monkeypatch.setattr(clients, "FILE_BYTES", 1)
    model.save(tmp_path)
    shutil.copy(tmp_path / "clients/00000.safetensors", tmp_path / "clients/00001.safetensors")
    with pytest.raises(StorageError, match=r"00001.*wrong place"):
        FederatedForecaster.load(tmp_path)


def test_a_file_from_before_an_update_is_noticed(folder):
    file = folder / "clients/00000.safetensors"
    before = file.read_bytes()
    FederatedForecaster.load(folder).update(table({"a": weekly(75)})).save(folder)
    file.write_bytes(before)
    with pytest.raises(StorageError, match="another save"):
        FederatedForecaster.load(folder)
