import numpy as np
import pytest

from fedts.fitting import fit
from fedts.inference.blend import History, blend, fit_blend
from fedts.inference.forecast import forecast
from fedts.models.state import BLEND_TERMS
from tests import tiny

SPEC = tiny.model_for(tiny.weekly_panel(60)).spec


def fitted_blend(targets_of, origins=400):
    rng = np.random.default_rng(0)
    windows = rng.normal(size=(origins, SPEC.input_size)).astype(np.float32)
    network, noise = rng.normal(size=(2, origins, SPEC.h)).astype(np.float32)
    targets, z = targets_of(windows, network) + 0.1 * noise, History(*np.zeros((2, 10), np.float32))
    return fit_blend(windows, network, targets, np.ones_like(targets), z, np.arange(origins), SPEC)


def test_a_useless_network_is_turned_down():
    assert fitted_blend(lambda windows, network: 0 * network)[0] < -0.75


def test_a_right_network_is_left_alone():
    assert np.abs(fitted_blend(lambda windows, network: network)).max() < 0.05


def test_few_errors_earn_less_trust():
    def wrong(windows, network):
        return 0 * network

    assert fitted_blend(wrong, 400)[0] < fitted_blend(wrong, 6)[0] < 0


def test_the_yearly_terms_match_plain_means_and_see_no_future():
    z = np.random.default_rng(0).normal(size=600).astype(np.float32)
    windows, network, origin = np.zeros((1, SPEC.input_size)), np.zeros((1, SPEC.h)), 500
    then = origin - 364
    moved = [z[then + j - 10 : then + j + 11].mean() for j in range(1, SPEC.h + 1)]
    wanted = {
        9: np.array(moved) - z[then - 55 : then + 1].mean(),
        10: z[origin - 363 : origin + 1].mean() - z[origin - 55 : origin + 1].mean(),
    }
    z[origin + 1 :] = 1000
    for term, values in wanted.items():
        found = blend(
            windows, network, History(z, 0 * z), np.array([origin]), np.eye(BLEND_TERMS)[term], SPEC
        )
        assert found[0] == pytest.approx(values, abs=1e-5)


def test_the_blend_follows_a_season_that_keeps_growing():
    t = np.arange(307)
    y = 100 + t / 10 * np.sin(2 * np.pi * t / 7)

    def error(**changes):
        found = fit(tiny.panel(tiny.series("a", y[:300])), tiny.settings(h=7, **changes))
        return np.abs(forecast(found)["ESLSTM"] - y[300:]).mean()

    assert error(blend=True) < error(blend=False) / 2


def test_the_effects_term_is_their_departure_from_the_windows_mean():
    effects = np.random.default_rng(0).normal(size=104).astype(np.float32)
    windows, network = np.zeros((1, SPEC.input_size)), np.zeros((1, SPEC.h))
    history, last = History(np.zeros(100), effects), np.eye(BLEND_TERMS)[-1]
    found = blend(windows, network, history, np.array([99]), last, SPEC)
    assert found[0] == pytest.approx(effects[100:] - effects[86:100].mean(), abs=1e-5)
