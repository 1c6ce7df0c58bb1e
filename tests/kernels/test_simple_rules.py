import numpy as np
import pytest
from statsmodels.tsa.holtwinters import SimpleExpSmoothing

from fedts.kernels.simple_rules import RULES, simple_forecasts


def rules(x, m=1, h=6, origins=None, log_unit=0.0):
    origins = np.array([len(x) - 1] if origins is None else origins)
    out = np.full((len(RULES), len(origins), h), np.nan, np.float32)
    simple_forecasts(np.asarray(x, float), m, log_unit, 4, origins, out)
    return dict(zip(RULES, out, strict=True))


def seasonal(n, seed=0):
    return 3 * np.sin(np.arange(n) * 2 * np.pi / 7) + np.random.default_rng(seed).uniform(-1, 1, n)


def test_the_naive_rules_and_the_median_match_a_plain_loop():
    x, origins = seasonal(100), [20, 61, 99]
    found = rules(x, 7, 10, origins)
    for row, t in enumerate(origins):
        for k in range(10):
            same_phase = x[: t + 2 + k % 7 - 7][::-7]
            wanted = x[t], same_phase[0], np.median(same_phase[:7])
            assert [found[name][row, k] for name in RULES[:3]] == pytest.approx(wanted, abs=1e-5)


def test_smoothing_is_near_that_of_statsmodels():
    rng = np.random.default_rng(1)
    x = rng.normal(0, 0.3, 600).cumsum() + rng.normal(size=600)
    theirs = SimpleExpSmoothing(x, initialization_method="estimated").fit().fittedvalues
    ours = rules(x, h=1, origins=range(99, 599))["smoothing"][:, 0]
    assert np.abs(ours - theirs[100:]).mean() < 0.06


def test_on_a_straight_line_drift_goes_on_theta_takes_half_and_the_damped_trend_fades():
    found = {name: np.diff(row[0]) for name, row in rules(2.0 * np.arange(40)).items()}
    assert found["drift"] == pytest.approx([2] * 5)
    assert found["Theta"] == pytest.approx([1] * 5, abs=1e-4)
    assert ((found["damped trend"] > 1.4) & (found["damped trend"] < 2)).all()
    assert (np.diff(found["damped trend"]) < 0).all()


def test_a_trend_in_logarithms_is_straight_in_the_original_units():
    found = rules(np.log(50 + 5.0 * np.arange(30)) / 0.1, log_unit=0.1)["drift"][0]
    assert np.exp(0.1 * found) == pytest.approx(50 + 5.0 * np.arange(30, 36), rel=1e-4)


def test_without_a_season_a_forecast_sees_nothing_after_its_origin():
    x = np.random.default_rng(2).uniform(-1, 1, 80) + np.arange(80) / 10
    other = np.concatenate([x[:31], x[31:][::-1] - 4.9 + np.arange(49) / 5])
    before, after = rules(x, origins=[5, 30]), rules(other, origins=[5, 30])
    for name in RULES:
        assert before[name] == pytest.approx(after[name], abs=1e-5), name


def test_every_rule_takes_up_a_lasting_shift_and_few_follow_an_outlier():
    x = seasonal(140)
    shifted, spiked = x + 30 * (np.arange(140) >= 130), x + 30 * (np.arange(140) == 139)
    plain, moved, hit = rules(x, 7), rules(shifted, 7), rules(spiked, 7)
    for name in RULES:
        assert np.abs(moved[name] - plain[name] - 30).max() < 2.5, name
    for name in ("seasonal median", "smoothing", "Theta"):
        assert np.abs(hit[name] - plain[name]).max() < 30 / 10, name


@pytest.mark.parametrize("n", range(1, 16))
@pytest.mark.parametrize("m", [1, 2, 7, 30])
def test_any_length_gives_finite_forecasts(n, m):
    for x in (seasonal(n), np.zeros(n)):
        found = rules(x, m, 9, range(n), log_unit=0.5)
        assert np.isfinite(list(found.values())).all()
