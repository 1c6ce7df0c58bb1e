"""Private state is stored by name, and that of version 1, stored by position, is migrated."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from safetensors.numpy import load_file

from fedts.models.state import packed_layout
from fedts.storage import model as storage
from fedts.storage.migrations import VERSION, upgrade_state
from fedts.storage.state import from_stored, to_stored, under, with_prefix
from tests import tiny

MODEL = Path(__file__).parents[1] / "fixtures/v1/model"  # a season of 7, one future covariate
TRAINED = {
    "alpha_logit": 1,
    "gamma_logit": 1,
    "delta_logit": 1,
    "first_seasons": 7,
    "own_effects": 2,
}
# The parts of each array, with their widths, in the order that version 1 gave them.
PARTS = {
    "scaling": dict.fromkeys(["unit", "offset", "centre", "spread", "noise_ratio"], 1),
    "progress": dict.fromkeys(["epochs", "saw_held_back", "held_back_error"], 1),
    "parameters": TRAINED,
    "moments": TRAINED,
}


@pytest.fixture(scope="module")
def fitted():
    return storage.load(MODEL)


def on_disk(folder):
    return under("state.", load_file(folder / "clients/00000.safetensors"))


def test_a_saved_model_has_these_names_on_disk(fitted, tmp_path):
    """A change here is a change of format: raise VERSION, and add a migration."""
    storage.save(fitted, tmp_path)
    shapes = {f"{key}.{name}": (3, n) for key, parts in PARTS.items() for name, n in parts.items()}
    shapes |= {"covariate_scaling": (3, 2, 2), "calibration": (3, 23), "blend": (3, 13)}
    rules = "last_value last_season seasonal_median smoothing theta damped_trend drift"
    shapes |= {f"{key}.{rule}": (3, 1) for key in ("shares", "scores") for rule in rules.split()}
    shapes |= {"scores.forecast": (3, 1)}
    assert (VERSION, {name: a.shape for name, a in on_disk(tmp_path).items()}) == (2, shapes)


def test_each_name_holds_what_it_says(fitted):
    client = fitted.clients[0]
    stored = to_stored(client.state(), fitted.spec)
    for row, prepared in enumerate(client.prepared_series):
        assert stored["progress.epochs"][row] == prepared.private.epochs > 0
        for name in PARTS["scaling"]:
            assert_array_equal(
                stored[f"scaling.{name}"][row], getattr(prepared.private.scaling, name)
            )


@pytest.mark.parametrize("season_length", [1, 7])
def test_state_comes_back_to_the_bit_in_any_order_of_names(season_length):
    data = tiny.panel(
        *(tiny.series(name, tiny.weekly(60, k), "site") for k, name in enumerate("ab"))
    )
    model = tiny.model_for(data, season_length=season_length)
    state = tiny.clients_of(data, model)[0].state() | {"weights": model.initial()}
    stored = dict(reversed(to_stored(state, model.spec).items()))
    back = from_stored(stored, model.spec, VERSION)
    tiny.assert_same_state(back, state)
    assert {k: a.dtype for k, a in back.items()} == {k: a.dtype for k, a in state.items()}


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_a_client_that_never_trained_has_no_state(fitted, version):
    assert to_stored({}, fitted.spec) == from_stored({}, fitted.spec, version) == {}


def test_version_1_is_cut_at_its_own_positions(fitted):
    old = on_disk(MODEL)
    new = upgrade_state(old, fitted.spec, 1)
    assert new.keys() == to_stored(fitted.clients[0].state(), fitted.spec).keys()
    for key, parts in PARTS.items():
        assert {name: new[f"{key}.{name}"].shape[1] for name in parts} == parts
        assert_array_equal(np.hstack([new[f"{key}.{name}"] for name in parts]), old[key])
    tiny.assert_same_state(old, on_disk(MODEL))  # its input is left as it was
    tiny.assert_same_state(upgrade_state(new, fitted.spec, VERSION), new)


def test_old_state_follows_its_names_when_the_model_reorders_its_parameters(fitted, monkeypatch):
    layout = packed_layout(fitted.spec)
    layout["parameters"] = dict(reversed(layout["parameters"].items()))
    monkeypatch.setattr("fedts.storage.state.packed_layout", lambda _: layout)
    old = on_disk(MODEL)
    moved = from_stored(old, fitted.spec, 1)["parameters"]
    assert_array_equal(moved, old["parameters"][:, [10, 11, *range(3, 10), 2, 1, 0]])


def test_sets_that_share_a_file_stay_apart():
    both = with_prefix("before.", {"a.b": 1}) | with_prefix("after.", {"a.b": 2})
    assert [under(prefix, both) for prefix in ("before.", "after.")] == [{"a.b": 1}, {"a.b": 2}]
