import numpy as np
import pandas as pd
import pytest

from fedts.cli import main
from tests.frames import fitted, table


def test_the_means_of_slow_sellers_sum_to_their_sales():
    sales = np.random.default_rng(0).poisson(0.3, (6, 300))
    found = fitted(table(dict(enumerate(sales))), h=14).predict(mean=True)
    assert found["ESLSTM"].mean() < 0.1
    assert found["ESLSTM-mean"].mean() == pytest.approx(0.3, rel=0.15)


def test_the_mean_of_a_lognormal_series_is_its_laws():
    values = np.random.default_rng(1).lognormal(3, 0.8, (20, 300))
    found = fitted(table(dict(enumerate(values))), season_length=1).predict(mean=True)
    wanted = [np.exp(3), np.exp(3 + 0.8**2 / 2)]
    assert found[["ESLSTM", "ESLSTM-mean"]].mean().tolist() == pytest.approx(wanted, rel=0.08)


def test_the_mean_of_classes_weighs_them_by_their_chances():
    model = fitted(table({"a": np.random.default_rng(2).choice([0, 8], 90)}), classes=[0, 8])
    np.testing.assert_allclose(
        model.predict(mean=True)["ESLSTM-mean"], 8 * model.probabilities()["p-8"]
    )


def test_the_command_adds_the_column_and_may_replace_its_own_file(tmp_path):
    fitted(table({"flat": [5.0] * 20, "short": [1.0, 2]})).save(tmp_path / "m")
    for _ in range(2):
        assert (
            main(["predict", str(tmp_path / "m"), "--mean", "--out", str(tmp_path / "f.csv")]) == 0
        )
    assert pd.read_csv(tmp_path / "f.csv")["ESLSTM-mean"].tolist() == [5] * 4 + [2] * 4


@pytest.mark.parametrize("slip", [4000, 40_000, 1e12, -1e9])
def test_one_slip_leaves_the_median_and_the_mean_near_the_series_level(slip):
    y = np.random.default_rng(0).poisson(45, 200).astype(float)
    y[100] = slip
    found = fitted(table({"a": y}), h=14).predict(level=80, mean=True).mean(numeric_only=True)
    assert abs(found["ESLSTM"] - 45) < 3
    assert abs(found["ESLSTM-mean"] - 45) < 4
    assert 48 < found["ESLSTM-hi-80"] < 70


def test_spikes_that_recur_count_towards_the_mean():
    y = np.random.default_rng(0).poisson(10, 400).astype(float)
    y[np.random.default_rng(1).choice(400, 8, replace=False)] = 1000
    assert fitted(table({"a": y})).predict(mean=True)["ESLSTM-mean"].mean() > 0.7 * y.mean()
