"""Backbones, the gate, differencing and no smoothing, through the whole of training."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from torch.testing import assert_close

from fedts import FederatedForecaster
from fedts.inference.forecast import PARTS
from fedts.models.prepared import PreparedSeries
from fedts.models.windows import WindowRun, stack
from fedts.training.update import local_update
from tests import tiny
from tests.frames import fitted, table

VARIANTS = [
    {"backbone": "lstm", "depth": 2, "gate": "fsf"},
    {"backbone": "gru", "difference": True},
    {"backbone": "rnn", "smoothing": False, "difference": True, "gate": "fsf"},
    {"backbone": "mlp", "smoothing": False, "calendar": False, "gate": "fsf-soft"},
    {"backbone": "cnn", "depth": 3},
]
each_variant = pytest.mark.parametrize("changes", VARIANTS, ids=lambda v: v["backbone"])


@each_variant
@pytest.mark.parametrize("mode", ["federated", "centralized", "local"])
def test_every_weight_trains_and_the_model_survives_saving(changes, mode, tmp_path):
    frame = table().assign(x=np.random.default_rng(0).normal(size=140))
    model = fitted(frame, **changes, mode=mode, past_cols=["x"], weight_decay=0)
    inner, name = model._fitted, f"ES{changes['backbone'].upper()}"
    moved = inner.model.unpack((inner.jobs()[0][0] - inner.model.initial())[None])
    assert [key for key, change in moved.items() if not change.any()] == []
    model.save(tmp_path / "m")
    loaded = FederatedForecaster.load(tmp_path / "m", verbose=False)
    assert_frame_equal(loaded.predict(level=80), model.predict(level=80))
    parts = loaded.components(frame.assign(unique_id=frame["unique_id"] + "-new"))
    assert_allclose(parts[list(PARTS)].sum(axis=1), parts[name], equal_nan=False)
    assert (parts["season"].abs().max() > 0.1) == changes.get("smoothing", True)


@each_variant
def test_a_cohort_equals_its_clients_one_by_one(changes):
    data = tiny.weekly_panel(90, 61, 120)
    model = tiny.model_for(data, **changes)
    shared = tiny.busy_weights(model)
    together = local_update(model, tiny.clients_of(data, model), shared, 1, 1.0, held_back=True)
    for client, update in zip(tiny.clients_of(data, model), together, strict=True):
        (alone,) = local_update(model, [client], shared, 1, 1.0, held_back=True)
        assert_array_equal(alone.weights, update.weights)


@each_variant
def test_the_future_cannot_change_a_forecast(changes):
    data = tiny.weekly_panel(60)
    model = tiny.model_for(data, **changes)
    prepared = PreparedSeries(data.series[0], model.spec)
    weights = model.unpack(tiny.busy_weights(model)[None])
    runs = [[WindowRun(prepared, 30, 16, 60)]]
    before = model(weights, stack(runs, model.spec)).network.median[0, 0]
    prepared.z[40:] += 1
    after = model(weights, stack(runs, model.spec)).network.median[0, 0]
    assert_array_equal(after[:10], before[:10])
    assert not torch.equal(after[10], before[10])


def test_without_smoothing_windows_are_the_scaled_series_itself():
    data = tiny.weekly_panel(60)
    model = tiny.model_for(data, smoothing=False)
    prepared = PreparedSeries(data.series[0], model.spec)
    out = model(
        model.unpack(model.initial()[None]), stack([[WindowRun(prepared, 5, 16, 60)]], model.spec)
    )
    for row, origin in enumerate(range(5, 21)):
        assert_array_equal(
            out.windows[0, 0, row], prepared.z[np.arange(origin - 13, origin + 1).clip(0)]
        )
        assert_array_equal(out.targets[0, 0, row], prepared.z[origin + 1 : origin + 5])
    assert prepared.z[: -prepared.held_back].std() == pytest.approx(1, abs=1e-4)


def test_differencing_is_the_plain_network_on_changes_summed_from_the_last_value():
    plain, model = (tiny.model_for(tiny.weekly_panel(60), difference=d) for d in (False, True))
    weights = model.unpack(tiny.busy_weights(model)[None])
    changes = torch.randn(1, 2, 5, 14, generator=torch.Generator().manual_seed(0))
    changes[..., 0] = 0
    x = 3 + changes.cumsum(-1)
    wanted = x[..., -1:] + plain.network(weights, changes)[0].cumsum(-1)
    assert_close(model.network(weights, x)[0], wanted)
