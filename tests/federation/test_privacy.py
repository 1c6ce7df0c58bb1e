import sys
from collections import Counter

import dp_accounting
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from fedts.errors import SettingsError
from fedts.federation import privacy
from fedts.fitting import fit
from fedts.training.update import Update
from fedts.training.validation import Errors
from tests import tiny
from tests.federation.test_strategy import averaging, run_round, update


@pytest.mark.parametrize("epsilon", [1, 8])
def test_epsilon_is_that_of_the_client_sampled_most_by_another_accountant(epsilon):
    s, turns = averaging(10, epsilon=epsilon, rounds=12, fraction=0.3), Counter()
    for number in range(1, 13):
        turns.update(s.sample(number))
        run_round(s, [update(s, 1), None, None], number=number)
        if number in (2, 12):
            accountant = dp_accounting.pld.PLDAccountant(value_discretization_interval=1e-3)
            event = dp_accounting.GaussianDpEvent(s.privacy.multiplier)
            expected = accountant.compose(event, max(turns.values())).get_epsilon(1e-5)
            assert s.log[-1].epsilon == pytest.approx(expected, rel=1e-2)
    assert 0.999 * epsilon < s.log[-1].epsilon <= epsilon


def test_the_noise_is_normal_and_does_not_shrink_with_drop_outs():
    p = privacy.Privacy(tiny.settings(epsilon=2, update_norm=0.5), 9)
    sent = np.zeros(100_000, np.float32)
    noise = p.combine([Update(sent, 1, 0, Errors())], sent, list("abcd"))
    assert stats.kstest(noise, stats.norm(0, p.multiplier * 0.5 / 4).cdf).statistic < 0.012


def test_no_client_moves_the_sum_by_more_than_the_norm(monkeypatch):
    monkeypatch.setattr(privacy, "_secret_normal", np.zeros)
    p, sent = privacy.Privacy(tiny.settings(epsilon=2, update_norm=0.5), 9), np.ones(2, np.float32)
    small, huge = np.float32([1.1, 1]), np.float32([3e37, 4e37])
    updates = [Update(small, 1, 0, Errors()), Update(huge, 10**12, 0, Errors())]
    assert_allclose(p.combine(updates, sent, list("abcd")), [1 + 0.4 / 4, 1 + 0.4 / 4], rtol=1e-6)


def test_the_seed_does_not_reveal_the_noise_and_the_result_states_epsilon():
    one, again = (fit(tiny.weekly_panel(60, 70), tiny.settings(epsilon=4)) for _ in range(2))
    assert (one.shared != again.shared).mean() > 0.99
    assert "epsilon 4, delta 1e-05. That does not cover" in " ".join(one.notes)


def test_a_robust_rule_with_epsilon_is_refused():
    with pytest.raises(SettingsError, match="'median' cannot be used with epsilon"):
        fit(tiny.weekly_panel(60), tiny.settings(epsilon=1, strategy="median"))


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "dp_accounting", None)
    with pytest.raises(SettingsError, match="pip install dp-accounting"):
        fit(tiny.weekly_panel(60), tiny.settings(epsilon=1))
