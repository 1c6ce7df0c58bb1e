import sys

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from fedts import DataError, FederatedForecaster, FedtsError, SettingsError
from fedts.cli import main
from tests.frames import fitted, table
from tests.tiny import busy_weights, weekly

KEYS = ["unique_id", "cutoff", "ds"]
COVARIATES = ["a", "b", "driver", "c", "d"]
LEARN = {
    "h": 1,
    "season_length": 1,
    "input_size": 4,
    "covariate_lags": 4,
    "past_cols": COVARIATES,
    "rounds": 20,
    "rate": 0.002,
    "width": 12,
    "dropout": 0.0,
    "weight_decay": 0.1,
    "batch": 32,
}


def planted():
    """y follows `driver` three steps later: lag 2, seen from the cutoff."""
    rng, parts = np.random.default_rng(0), []
    for name in ("p", "q"):
        part = pd.DataFrame(rng.normal(size=(500, 5)), columns=COVARIATES)
        y = 20 + 2 * np.roll(part["driver"], 3) + 0.3 * rng.normal(size=500)
        parts.append(part.assign(unique_id=name, ds=np.arange(500), y=y))
    return pd.concat(parts, ignore_index=True)


@pytest.fixture(scope="module")
def model():
    return fitted(planted(), **LEARN)


def test_shap_finds_the_one_covariate_that_matters(model):
    found = model.explain()
    assert found.importance["importance"].sum() == pytest.approx(1)
    assert found.importance["feature"][0] == "driver"
    assert set(found.important()) <= {"driver", "y"}
    assert tuple(found.shares.nlargest(1, "importance").iloc[0][:2]) == ("driver", 2)
    dots = found.by_lag.query("feature == 'driver' and lag == 2")
    assert np.polyfit(dots["value"], dots["shap"], 1)[0] == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"gate": "fsf", "backbone": "gru"},
        {"difference": True, "smoothing": False, "backbone": "cnn", "mode": "local"},
        {"block": 2, "block_features": True, "keep": ["x", "slope"], "mode": "centralized"},
    ],
    ids=str,
)
def test_values_sum_to_the_forecasts_departure_from_its_reference(changes):
    frame = table({"a": weekly(70) * 1e9, "b": weekly(40, 1) - 11, "flat": np.ones(30)})
    frame = frame.assign(x=np.arange(140) % 5, price=np.arange(140) % 3, kind=frame["unique_id"])
    columns = {"past_cols": ["x"], "future_cols": ["price"], "static_cols": ["kind"]}
    model = fitted(frame, **columns, **changes)
    model._fitted.shared = busy_weights(model._fitted.model)
    future = model.make_future_dataframe().assign(price=7)
    found = model.explain(cutoffs=3, permutations=1, futr_df=future)

    rows = found.forecasts.set_index(KEYS)
    size = frame["y"].abs().groupby(frame["unique_id"]).mean()
    departure = (rows["forecast"] - rows["reference"]).div(size, level=0)
    summed = found.by_feature.groupby(KEYS)["shap"].sum().div(size, level=0)
    assert departure.abs().max() > 1e-3
    assert_allclose(summed, departure, atol=1e-5)
    by_lag = found.by_lag.groupby(KEYS[:2])["shap"].sum().div(size, level=0)
    assert_allclose(by_lag, departure.groupby(KEYS[:2]).mean(), atol=1e-5)
    both = model.predict(futr_df=future).merge(found.forecasts.groupby("unique_id").tail(4))
    assert len(both) == 8
    assert_allclose(both["forecast"], both.iloc[:, 2], rtol=1e-5, atol=1e-5)


def test_an_input_that_the_network_ignores_gets_nothing():
    model = fitted(planted(), **LEARN | {"rounds": 1, "backbone": "lstm"})
    result = model._fitted
    weights = result.model.unpack(busy_weights(result.model)[None])
    for weight in weights.values():
        if weight.shape[1] == result.model.inputs:
            weight[:, 8:12] = 0  # after four lags of y and four of a come those of b
    result.shared = result.model.pack(weights)[0]
    shares = model.explain(cutoffs=2).importance.set_index("feature")["importance"]
    assert shares["b"] < 1e-5 < 0.01 < shares.drop("b").min()


def test_it_repeats_and_leaves_the_global_generator_alone(model):
    state = torch.get_rng_state()
    one, two = model.explain(cutoffs=2), model.explain(ids="q", cutoffs=2)
    assert torch.equal(state, torch.get_rng_state())
    assert_frame_equal(one.by_lag.query("unique_id == 'q'").reset_index(drop=True), two.by_lag)


def test_the_command_explains_and_prunes_as_a_fit_with_keep_would(model, tmp_path):
    model.save(tmp_path / "m")
    words = ["explain", str(tmp_path / "m"), "--out", str(tmp_path / "e")]
    assert main([*words, "--prune", str(tmp_path / "small")]) == 0
    assert_frame_equal(pd.read_csv(tmp_path / "e/importance.csv"), model.explain().importance)
    assert (tmp_path / "e/explanation.png").read_bytes().startswith(b"\x89PNG")
    small = FederatedForecaster.load(tmp_path / "small", verbose=False)
    assert small.settings["keep"] == ["y", "driver"]
    expected = fitted(planted(), **LEARN, keep=["driver"]).predict()
    assert_frame_equal(small.predict(planted().drop(columns=["a", "b", "c", "d"])), expected)
    assert_frame_equal(model.pruned().predict(), expected)


def test_pruning_every_covariate_leaves_the_target(model):
    bare = model.pruned([])
    assert list(bare.explain(planted(), cutoffs=1).importance["feature"]) == ["y"]
    with pytest.raises(SettingsError, match="no past covariates"):
        bare.pruned()


def test_names_stay_text(tmp_path):
    name = "=$x_{$"
    frame = table().assign(**{name: np.arange(140) % 3})
    fitted(frame, past_cols=[name]).explain(cutoffs=1).save(tmp_path)
    assert f"'{name}" in set(pd.read_csv(tmp_path / "importance.csv")["feature"])


def test_bad_requests(model, monkeypatch):
    with pytest.raises(DataError, match=r"no series \['z'\]"):
        model.explain(ids=["z"])
    with pytest.raises(SettingsError, match="cutoffs must be"):
        model.explain(cutoffs=0)
    with pytest.raises(SettingsError, match="from 0 to 1"):
        model.explain(cutoffs=1).important(5)
    with pytest.raises(SettingsError, match="Did you mean 'driver'"):
        model.pruned(["drive"])
    with pytest.raises(DataError, match="nothing to explain"):
        fitted(table({"flat": np.ones(30)})).explain()
    monkeypatch.setitem(sys.modules, "captum.attr", None)
    with pytest.raises(FedtsError, match="pip install captum"):
        model.explain()
