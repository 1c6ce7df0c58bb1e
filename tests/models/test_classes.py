import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from torch.testing import assert_close

from fedts import DataError, FederatedForecaster, SettingsError
from fedts.evaluation.metrics import score_series
from fedts.models.classes import class_rows
from fedts.models.prepared import PreparedSeries
from fedts.models.windows import WindowRun, stack
from tests import tiny
from tests.frames import fitted, sound, table

CLASSES, CYCLE = (0, 8, 4096), np.tile([0.0, 8, 4096, 8, 0], 41)


@pytest.mark.parametrize("mode", ["federated", "centralized", "local"])
def test_a_cycle_of_classes_is_learned_and_survives_saving(mode, tmp_path):
    frame = table({"a": CYCLE[:200], "b": CYCLE[1:201], "flat": np.full(50, 8.0)})
    quick = {"rounds": 10, "max_epochs": 10, "rate": 0.01, "width": 16, "weight_decay": 0}
    fitted(frame, **quick, classes=[4096, 0, 8], gate="fsf", mode=mode).save(tmp_path / "m")
    model = FederatedForecaster.load(tmp_path / "m", verbose=False)
    wanted = [*CYCLE[:4], *CYCLE[1:5], 8, 8, 8, 8]
    assert sound(model)["ESLSTM"].tolist() == wanted
    chances = model.probabilities()[["p-0", "p-8", "p-4096"]].to_numpy()
    assert_allclose(chances.sum(1), 1, atol=1e-6)
    assert np.take(CLASSES, chances.argmax(1)).tolist() == wanted


def test_the_loss_is_the_cross_entropy_of_the_observed_targets():
    y = np.random.default_rng(0).choice(CLASSES, 60).astype(float)
    y[40] = np.nan
    data = tiny.panel(tiny.series("a", y))
    model = tiny.model_for(data, classes=CLASSES)
    batch = stack([[WindowRun(PreparedSeries(data.series[0], model.spec), 30, 16, 60)]], model.spec)
    out = model(model.unpack(10 * tiny.busy_weights(model)[None]), batch)
    labels = torch.tensor(np.searchsorted(CLASSES, y[31:50])).unfold(0, 4, 1)  # a gap gives 3
    wanted = torch.nn.functional.cross_entropy(out.network.logits[0, 0].mT, labels, ignore_index=3)
    assert_close(model.loss(out, batch)[0][0], wanted)


def test_bounds_are_quantiles_that_hold_the_likeliest_class():
    chances = np.array([[0.05, 0.8, 0.15], [0.4, 0.3, 0.3]])
    rows = class_rows(chances, (1, 2, 3), np.array([10, 80, 95]))
    assert_array_equal(rows.T, [[2, 1, 2, 2, 2, 3, 3], [1, 1, 1, 1, 2, 3, 3]])


def test_half_smape_and_misclassification():
    frame = table({"a": [0, 8, 8, 24, np.nan]}).assign(M=[0, 8, 0, 8, 8])
    (row,) = score_series(frame, {"a": 1.0}).itertuples()
    assert (row.half_smape, row.misclassification) == (100 * (1 + 0.5) / 4, 0.5)


def test_a_value_that_is_no_class_is_placed_but_not_revealed():
    with pytest.raises(DataError, match=r"'a' has 1 value .* point 41\.") as caught:
        fitted(table({"a": [*CYCLE[:40], 777]}), classes=CLASSES)
    assert "777" not in str(caught.value)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"classes": [1, 1]}, "2 to 64 different"),
        ({"classes": CLASSES, "difference": True}, "difference adds"),
        ({"classes": [-1e9, 0, 1]}, "too close"),
    ],
)
def test_settings_that_cannot_work_are_refused(changes, words):
    with pytest.raises(SettingsError, match=words):
        tiny.model_for(tiny.weekly_panel(60), **changes)
