import sys
from collections import Counter
from dataclasses import replace

import dp_accounting
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from fedts import FederatedForecaster
from fedts.data.time.timeline import Timeline
from fedts.errors import SettingsError
from fedts.federation import privacy
from fedts.federation.secure import MaskedAveraging
from fedts.fitting import fit
from fedts.models.hybrid import Hybrid
from fedts.models.spec import DataSummary, resolve
from fedts.settings import Settings
from fedts.training.update import Update
from fedts.training.validation import Errors
from tests import frames, tiny
from tests.federation.test_strategy import averaging, run_round, update


def model_of(share_limit=None, **changes):
    spec = tiny.model_for(tiny.weekly_panel(400), **changes).spec
    return Hybrid(replace(spec, share_limit=share_limit))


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
    p = privacy.Privacy(model_of(epsilon=2, update_norm=0.5, width=140), 9)
    sent = np.zeros(p.model.size, np.float32)
    noise = p.combine([Update(sent, 1, 0, Errors())], sent, list("abcd"))
    assert stats.kstest(noise, stats.norm(0, p.multiplier * 0.5 / 4).cdf).statistic < 0.012


def test_no_client_moves_the_sum_by_more_than_the_norm(monkeypatch):
    monkeypatch.setattr(privacy, "_secret_uniform", lambda size: np.full(size, 0.5))
    p = privacy.Privacy(model_of(epsilon=2, update_norm=0.5), 9)
    sent, small, huge = np.ones((3, p.model.size), np.float32)
    small[0], huge[:2] = 1.1, [3e37, 4e37]
    updates = [Update(small, 1, 0, Errors()), Update(huge, 10**12, 0, Errors())]
    assert_allclose(p.combine(updates, sent, list("abcd"))[:3], [1.1, 1.1, 1], rtol=1e-6)


def test_the_seed_does_not_reveal_the_noise_and_the_result_states_epsilon():
    one, again = (fit(tiny.weekly_panel(60, 70), tiny.settings(epsilon=4)) for _ in range(2))
    assert (one.shared != again.shared)[one.model.shared_places].mean() > 0.99
    assert "epsilon 4, delta 1e-05. That does not cover" in " ".join(one.notes)


def test_a_robust_rule_with_epsilon_is_refused():
    with pytest.raises(SettingsError, match="'median' cannot be used with epsilon"):
        fit(tiny.weekly_panel(60), tiny.settings(epsilon=1, strategy="median"))


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "dp_accounting", None)
    with pytest.raises(SettingsError, match="pip install dp-accounting"):
        fit(tiny.weekly_panel(60), tiny.settings(epsilon=1))


@pytest.mark.parametrize("deviation", [16, 3e6])
def test_the_discrete_noise_follows_its_law(deviation):
    drawn = privacy.discrete_gaussian(deviation, 200_000)
    edges = np.round(np.linspace(-3, 3, 25) * deviation) + 0.5
    found = np.searchsorted(np.sort(drawn), edges) / len(drawn)
    assert_allclose(found, stats.norm(0, deviation).cdf(edges), atol=0.006)


@pytest.mark.parametrize("epsilon", [1, 4])
def test_the_sites_noise_is_a_little_more_than_the_exact_gaussian_analysis_needs(epsilon):
    central, at_sites = (
        privacy.Privacy(model_of(epsilon=epsilon, secure_aggregation=masked), 9, {"a": 9})
        for masked in (False, True)
    )
    assert 1.03 < at_sites.multiplier / central.multiplier < 1.1
    assert 0.999 * epsilon < at_sites.spent <= epsilon


def test_the_sites_shares_of_noise_sum_to_the_whole_and_nothing_else_is_sent(monkeypatch):
    sums, read = [], MaskedAveraging._read
    monkeypatch.setattr(
        MaskedAveraging, "_read", lambda s, total: sums.append(total) or read(s, total)
    )
    changes = {"epsilon": 2, "rate": 1e-9, "rounds": 6, "decay": False, "input_size": 200}
    found = fit(tiny.weekly_panel(*[150] * 4), tiny.settings(secure_aggregation=True, **changes))
    wanted = privacy.Privacy(found.model, 6).multiplier * found.spec.update_norm
    assert np.shape(sums) == (6, 200 * 4)  # the linear path, with no count, loss or error
    assert np.std(sums) == pytest.approx(wanted, rel=0.05)
    assert {(line.loss, line.validation) for line in found.log} == {(None, None)}


def test_as_much_is_shared_as_the_noise_allows():
    def shared(clients, epsilon):
        summary = DataSummary(Timeline("D"), clients, 700)
        model = Hybrid(resolve(Settings(h=14, epsilon=epsilon), summary))
        marks = np.isin(np.arange(model.size), model.shared_places)[None]
        return [name for name, part in model.split(marks).items() if part.all()], model

    assert shared(100, 1)[0] == ["effects"]
    assert shared(100, 4)[0] == ["skip.weight", "effects"]
    names, model = shared(5000, 4)
    assert names == list(model.shapes)


def test_after_a_private_run_each_client_and_each_newcomer_has_its_own_network(tmp_path):
    frames.fitted(frames.table(), epsilon=4, secure_aggregation=True).save(tmp_path)
    model = FederatedForecaster.load(tmp_path, verbose=False)
    later = model._with_new_rows(frames.table({"new": tiny.weekly(80, 5)}), {})
    for client in (*model._fitted.clients, *later.clients):
        assert model._fitted.model.split(client.weights[None])["head.weight"].any()
    assert model.history["loss"].isna().all()
