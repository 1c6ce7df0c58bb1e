import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from fedts import FederatedForecaster
from fedts.errors import SettingsError, StorageError, TrainingError
from fedts.federation.rules import RULES
from fedts.federation.server import Coordinator
from fedts.fitting import fit
from fedts.inference.forecast import forecast
from fedts.storage import checkpoint
from fedts.storage.formats import bundle, read_bundle
from fedts.storage.migrations import VERSION
from tests import tiny
from tests.federation.engines.test_simulation import OneAtATime, mixed_panel

RUN = {"rounds": 7, "fraction": 0.6}


def stop_at(last):
    def progress(done, *_):
        if done == last:
            raise KeyboardInterrupt

    return progress


def interrupt(folder, last, **changes):
    with pytest.raises(KeyboardInterrupt):
        fit(mixed_panel(), tiny.settings(**RUN | changes), stop_at(last), folder)


def resume(folder, **changes):
    """Return the rounds that had to be run, having checked the result against an unbroken run."""
    ran, settings = [], tiny.settings(**RUN | changes)
    resumed = fit(mixed_panel(), settings, lambda done, *_: ran.append(done), folder)
    unbroken = fit(mixed_panel(), settings)
    assert_array_equal(resumed.shared, unbroken.shared)
    for one, other in zip(resumed.clients, unbroken.clients, strict=True):
        tiny.assert_same_state(one.state(), other.state())
    assert_frame_equal(forecast(resumed, [80]), forecast(unbroken, [80]), check_exact=True)
    one, other = ([replace(line, seconds=0) for line in run.log] for run in (resumed, unbroken))
    assert (one, resumed.traffic) == (other, unbroken.traffic)
    return ran


@pytest.mark.parametrize("strategy", RULES)
def test_a_run_broken_twice_equals_an_unbroken_one(tmp_path, strategy):
    changes = {"strategy": strategy, "dropout_rate": 0.2, "finetune": 1, "proximal": 0.1}
    interrupt(tmp_path, 2, **changes)
    interrupt(tmp_path, 5, **changes)
    assert resume(tmp_path, **changes) == [6, 7]
    assert resume(tmp_path, **changes) == []


def test_snapshots_keep_the_journal_short(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "_JOURNAL_IN_SNAPSHOTS", 1)
    interrupt(tmp_path, 6)
    assert len(list(tmp_path.iterdir())) <= 3
    assert resume(tmp_path) == [7]


def test_a_journal_entry_holds_only_the_clients_of_its_round(tmp_path):
    interrupt(tmp_path, 4, fraction=0.01)
    for entry in sorted(tmp_path.glob("round-*"))[2], tmp_path / checkpoint.SNAPSHOT:
        assert len(read_bundle(entry, "checkpoint", VERSION)[0]["clients"]) == 1


@pytest.mark.parametrize("harm", [lambda b: b[:-9], lambda b: b"", lambda b: b[:-4] + b"1234"])
def test_a_torn_entry_costs_only_the_rounds_from_it_on(tmp_path, harm):
    interrupt(tmp_path, 5)
    entry = tmp_path / "round-0000004.safetensors"
    entry.write_bytes(harm(entry.read_bytes()))
    assert resume(tmp_path) == [4, 5, 6, 7]


def test_entries_of_another_run_are_ignored(tmp_path):
    interrupt(tmp_path / "a", 2)
    interrupt(tmp_path / "b", 3, seed=5)
    shutil.copy(tmp_path / "b/round-0000003.safetensors", tmp_path / "a")
    assert resume(tmp_path / "a")[0] == 3


def test_other_data_or_settings_are_refused_and_nothing_is_lost(tmp_path):
    interrupt(tmp_path, 3)
    with pytest.raises(StorageError, match="other settings: seed was 0 and is 1"):
        resume(tmp_path, seed=1)
    edited = mixed_panel()
    edited.series[-1].y[1] += 1e-9
    with pytest.raises(StorageError, match="other data"):
        fit(edited, tiny.settings(**RUN), checkpoint=tmp_path)
    ran = []
    free = tiny.settings(**RUN, workers=None, deadline=99)
    fit(mixed_panel(), free, lambda done, *_: ran.append(done), tmp_path)
    assert ran == [4, 5, 6, 7]


@pytest.mark.parametrize(
    ("data", "said"), [(b"junk", "damaged"), (bundle("checkpoint", 99, {}, {}), "Upgrade")]
)
def test_a_snapshot_that_cannot_be_read_is_refused(tmp_path, data, said):
    (tmp_path / checkpoint.SNAPSHOT).write_bytes(data)
    with pytest.raises(StorageError, match=said):
        resume(tmp_path)


def test_a_version_1_checkpoint_is_read(monkeypatch):
    """Its state is made up, and of no model. tests/storage resumes a real run."""
    monkeypatch.setattr(checkpoint.Checkpoint, "_refuse_another_run", lambda *_: None)
    monkeypatch.setattr(checkpoint, "from_stored", lambda stored, *_: stored)
    spec = tiny.model_for(tiny.weekly_panel(40)).spec
    saved = checkpoint.Checkpoint(Path(__file__).with_name("checkpoint-v1"), spec).load()
    assert [line.loss for line in saved.log] == [1.0, 0.5]
    assert saved.arrays["weights"].tolist() == [2, 2]
    assert saved.members == {2: ("a", 5), 3: ("b", 6)}
    assert {k: v["parameters"].tolist() for k, v in saved.clients.items()} == {
        "a": [[1]],
        "b": [[2]],
    }


def test_a_coordinator_continues_with_sites_that_kept_their_own_state(tmp_path):
    data = mixed_panel()
    model, grid = tiny.model_for(data, **RUN), OneAtATime(data.sites())
    members = Coordinator(model).join(grid)
    with pytest.raises(KeyboardInterrupt):
        Coordinator(model, stop_at(3), tmp_path).run(grid, members)
    assert [file.name for file in tmp_path.iterdir()] == [checkpoint.SNAPSHOT]
    assert checkpoint.Checkpoint(tmp_path, model.spec).load().clients == {}
    second = Coordinator(model, checkpoint=tmp_path)
    second.run(grid, members)
    assert_array_equal(second.shared, fit(data, tiny.settings(**RUN)).shared)


def test_a_resume_with_fewer_sites_does_not_overspend_epsilon(tmp_path):
    data = tiny.weekly_panel(*[40] * 6)
    model, grid = tiny.model_for(data, rounds=12, fraction=0.2, epsilon=2), OneAtATime(data.sites())
    members = Coordinator(model).join(grid)
    with pytest.raises(KeyboardInterrupt):
        Coordinator(model, stop_at(2), tmp_path).run(grid, members)
    second = Coordinator(model, checkpoint=tmp_path)
    second.run(grid, dict([members.popitem()]))
    assert 2 < len(second.log) < 12
    assert 1.999 < second.log[-1].epsilon <= 2


def test_clients_that_share_a_name_are_refused():
    data = tiny.weekly_panel(40, 50)
    with pytest.raises(TrainingError, match="2 clients are named 'twin'"):
        Coordinator(tiny.model_for(data)).run(None, {2: ("twin", 5), 3: ("twin", 5)})


def test_a_fresh_fit_sets_an_unfinished_run_aside_aloud_and_saving_clears_up(tmp_path, capsys):
    frame, work = tiny.weekly_panel(60, 70).to_frame(), tmp_path / "work"
    model = FederatedForecaster(verbose=False, **tiny.TINY).fit(frame, checkpoint=work, resume=True)
    first = (work / "fedts-checkpoint" / checkpoint.SNAPSHOT).read_bytes()
    (work / "mine.txt").write_text("mine")
    model.fit(frame, checkpoint=work)
    assert "unfinished run was moved" in capsys.readouterr().err
    assert (work / "fedts-checkpoint-earlier" / checkpoint.SNAPSHOT).read_bytes() == first
    with pytest.raises(StorageError):
        model.save(work / "mine.txt")
    assert (work / "fedts-checkpoint").exists()
    model.save(tmp_path / "model")
    assert [file.name for file in work.iterdir()] == ["mine.txt"]


@pytest.mark.parametrize(
    ("changes", "how", "said"),
    [
        ({}, {"resume": True}, "checkpoint=FOLDER"),
        ({"mode": "local"}, {"resume": True, "checkpoint": "x"}, "federated run has resume"),
        ({"mode": "centralized", "epsilon": 1}, {}, "federated run has epsilon"),
    ],
)
def test_what_a_run_cannot_do_is_refused(changes, how, said):
    with pytest.raises(SettingsError, match=said):
        FederatedForecaster(h=1, **changes).fit(mixed_panel().to_frame(), **how)


def test_a_saved_model_keeps_its_epsilon_and_fine_tuned_weights(tmp_path):
    model = FederatedForecaster(verbose=False, epsilon=3, finetune=2, **tiny.TINY)
    model.fit(tiny.weekly_panel(90, 120, 150).to_frame()).save(tmp_path)
    loaded = FederatedForecaster.load(tmp_path)
    assert loaded.history["epsilon"].iloc[-1] == pytest.approx(3)
    assert_frame_equal(loaded.predict(level=80), model.predict(level=80), check_exact=True)
