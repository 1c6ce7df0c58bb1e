import numpy as np
import pytest

from fedts.inference.safety_net import fit_shares
from fedts.kernels.simple_rules import RULES
from tests import tiny
from tests.frames import fitted, table

DATA = tiny.weekly_panel(60)
(SERIES,) = tiny.clients_of(DATA, tiny.model_for(DATA))[0].prepared_series
TREND = table({k: 50 + (2 + k) * np.arange(60) + 3 * tiny.weekly(60, k) for k in range(3)})


def shares(errors, origins):
    missed = np.array(errors, np.float32)[:, None, None] * np.ones((origins, 1), np.float32)
    return fit_shares(SERIES, missed, np.ones((origins, 1), np.float32), np.arange(origins))


def test_few_errors_move_the_weights_a_little_and_many_move_them_far():
    errors = [2, 1, 2, 2, 2, 2, 2, 2]
    prior = shares([1] * 8, 100)[0]
    assert prior < shares(errors, 2)[0] < shares(errors, 30)[0] < shares(errors, 500)[0]
    assert shares(errors, 2)[0] < 0.4 < 0.7 < shares(errors, 500)[0]


def test_a_model_that_is_clearly_best_keeps_nearly_all_the_weight():
    assert shares([1] + [3] * len(RULES), 500).sum() < 0.02


def test_it_saves_a_trend_that_an_untrained_network_misses():
    def error(**changes):
        past = TREND[TREND["ds"] < TREND["ds"].unique()[-10]]
        found = fitted(past, h=10, blend=False, rate=1e-9, **changes).predict().merge(TREND)
        return (found["ESLSTM"] - found["y"]).abs().mean()

    assert error(safety_net=True) < error() / 3


def test_parts_and_shap_values_add_up_to_the_combined_forecast():
    model = fitted(TREND)
    assert min(prepared.private.shares.sum() for _, prepared in model._fitted.jobs()) > 0.1
    wanted, explained = model.predict()["ESLSTM"], model.explain(cutoffs=1, permutations=1)
    np.testing.assert_allclose(model.components().iloc[:, 3:].sum(axis=1), wanted)
    shap = explained.by_feature.groupby(["unique_id", "ds"])["shap"].sum().to_numpy()
    np.testing.assert_allclose(explained.forecasts["reference"] + shap, wanted, rtol=1e-5)


def test_fit_names_the_best_rule_and_warns_when_the_model_is_worse():
    model = fitted(TREND, blend=False, rate=1e-9)
    said, warning = model.notes[-2:]
    assert any(rule in said for rule in ("drift", "damped trend"))
    assert float(said.split()[4]) > 1.5
    assert warning.startswith("Warning")


def test_fit_gives_no_warning_when_the_model_is_as_good():
    notes = fitted(table({k: tiny.weekly(200, k) for k in range(4)})).notes
    assert float(notes[-1].split()[4]) == pytest.approx(1, abs=0.1)
