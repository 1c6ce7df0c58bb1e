"""Files that version 1 wrote stay readable."""

import shutil
from pathlib import Path

import pytest

from fedts import StorageError
from fedts.federation.deploy.folders import CoordinatorFolder, SiteFolder
from fedts.storage import site
from fedts.storage.site import load_series, state_before

V1 = Path(__file__).parent / "v1"
STATE = V1 / "state/private.safetensors"


@pytest.fixture(autouse=True)
def _made_up_state(monkeypatch):
    """The fixture's state is one made-up array, of no model. tests/storage opens real state."""
    monkeypatch.setattr(site, "from_stored", lambda stored, *_: stored)


def test_settings_and_outcome():
    assert SiteFolder.open(V1).options().data == "data/series.csv"
    assert CoordinatorFolder.open(V1).options().port == 8443
    assert SiteFolder.open(V1).recall("outcome")["failure"] is None


def test_series_belong_to_their_run():
    (one,) = load_series(V1 / "state/series.safetensors", "token").series
    assert (one.id, str(one.start.date()), one.y.tolist()) == ("a", "2022-01-03", [1, 2, 3])
    assert load_series(V1 / "state/series.safetensors", "another") is None


def test_a_round_starts_from_the_state_before_it():
    assert [state_before(STATE, "token", turn, None)["x"].item() for turn in (2, 3, 9)] == [1, 2, 2]
    assert state_before(STATE, "another", 1, None) == {}
    with pytest.raises(StorageError, match=r"asked for round 1.*--fresh"):
        state_before(STATE, "token", 1, None)


def test_damaged_state_is_refused(tmp_path):
    copy = Path(shutil.copy(STATE, tmp_path))
    copy.write_bytes(copy.read_bytes()[:-1] + b"x")
    with pytest.raises(StorageError, match="damaged"):
        state_before(copy, "token", 3, None)
