import numpy as np
import pytest
import torch
from flwr.app import ConfigRecord, Message
from flwr.serverapp import strategy as flower
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from fedts.errors import SettingsError, TrainingError
from fedts.federation import protocol
from fedts.federation.engines.local import LocalGrid
from fedts.federation.engines.simulation import simulate
from fedts.federation.rules import RULES, Rule, register_strategy
from fedts.federation.strategy import DROPPED
from fedts.fitting import fit
from fedts.inference.forecast import forecast
from fedts.models.windows import stack
from fedts.training.finetune import finetune
from fedts.training.step import plan, train
from fedts.training.update import Update
from fedts.training.validation import Errors, validate
from tests import tiny
from tests.federation.test_strategy import averaging, run_round, update

SIX = 90, 100, 110, 120, 130, 140
ORACLES = {
    "fedavg": ({}, flower.FedAvg),
    "fedavgm": ({"momentum": 0.6}, lambda: flower.FedAvgM(server_momentum=0.6)),
    "fedadam": ({"strategy": "fedadam", "server_rate": 0.05}, lambda: flower.FedAdam(eta=0.05)),
    "median": ({"strategy": "median"}, flower.FedMedian),
    "trimmed": ({"strategy": "trimmed-mean", "trim": 0.3}, lambda: flower.FedTrimmedAvg(beta=0.3)),
}


@pytest.mark.parametrize("count", [7, 10])
@pytest.mark.parametrize(("changes", "oracle"), ORACLES.values(), ids=ORACLES)
def test_each_rule_equals_flowers(changes, oracle, count):
    ours, theirs, rng = averaging(count, **changes), oracle(), np.random.default_rng(0)
    grid = type("Nodes", (), {"get_node_ids": lambda _: list(ours.nodes)})()
    weights = ours.model.initial()
    expected = protocol.pack_weights(weights)
    for number in range(1, 5):
        sent = weights + rng.normal(0, 0.1, (count, len(weights))).astype(np.float32)
        contents = [
            protocol.updated(Update(w, int(rng.integers(1, 99)), 1.0, Errors())) for w in sent
        ]
        weights = run_round(ours, contents, weights, number)
        asked = theirs.configure_train(number, expected, ConfigRecord(), grid)
        replies = [Message(c, reply_to=m) for c, m in zip(contents, asked, strict=True)]
        expected, _ = theirs.aggregate_train(number, replies)
        assert_allclose(weights, protocol.unpack_weights(expected), atol=1e-5)


@pytest.mark.parametrize("strategy", ["median", "trimmed-mean"])
def test_one_liar_in_three_moves_no_robust_rule_whatever_count_it_claims(strategy):
    s = averaging(3, strategy=strategy, trim=0.1)
    assert_array_equal(run_round(s, [update(s, 1), update(s, 3e38, 10**14), update(s, 2)]), 2)


def test_a_rule_of_ones_own_is_used_and_held_to_the_quorum(monkeypatch):
    class First(Rule):
        def combine(self, updates):
            return next(iter(updates)).weights

    monkeypatch.setitem(RULES, "first", Rule)  # so that it is removed afterwards
    register_strategy("first", First)
    for name, rule in (("median", First), ("second", dict)):
        with pytest.raises(SettingsError, match=name):
            register_strategy(name, rule)
    s = averaging(2, strategy="first", quorum=1)
    assert_array_equal(run_round(s, [update(s, 3), update(s, 5)]), 3)
    with pytest.raises(TrainingError, match="1 of 2"):
        run_round(s, [update(s, 3), None])


def test_an_unknown_strategy_is_refused():
    with pytest.raises(SettingsError, match=r"one of fedavg, fedadam.*not 'adam'"):
        fit(tiny.weekly_panel(60), tiny.settings(strategy="adam"))


def test_the_proximal_term_equals_a_plain_loop():
    data, mu = tiny.weekly_panel(120), 5.0
    model = tiny.model_for(data, private_rate=0, clip=1e9, weight_decay=0)
    (client,), start = tiny.clients_of(data, model), tiny.busy_weights(model)[None]
    steps = plan(client.prepared_series, client.generator(1), 1, held_back=True)
    weights = {name: w.requires_grad_() for name, w in model.unpack(start).items()}
    optimizer = torch.optim.RMSprop(weights.values(), model.spec.settings.rate)
    for runs in steps:
        batch = stack([runs], model.spec, 1)
        optimizer.zero_grad()
        model.loss(model(weights, batch), batch)[0].sum().backward()
        for name, anchor in model.unpack(start).items():
            weights[name].grad += mu * (weights[name].detach() - anchor)
        optimizer.step()
    found = start.copy()
    train(model, [steps], found, np.zeros_like(found), np.ones(1), mu)
    assert_allclose(found, model.pack(weights), atol=1e-4)


def test_proximal_keeps_clients_near_the_shared_weights():
    runs = [fit(tiny.weekly_panel(200), tiny.settings(rounds=1, proximal=mu)) for mu in (0, 10)]
    free, held = (np.linalg.norm(run.shared - run.model.initial()) for run in runs)
    assert held < free / 2


def test_fine_tuning_is_kept_only_where_it_helps_and_a_repeat_changes_nothing():
    data = tiny.weekly_panel(*SIX)
    plain, tuned = (fit(data, tiny.settings(finetune=n)) for n in (0, 3))
    assert_array_equal(plain.shared, tuned.shared)
    assert all(client.weights is None for client in plain.clients)
    own = [client for client in tuned.clients if client.weights is not None]
    assert own
    assert f"helped {len(own)} of 6" in " ".join(tuned.notes)
    for client in own:
        new, old = validate(tuned.model, [client] * 2, [client.weights, tuned.shared])
        assert new.error < old.error
    before = forecast(tuned, [80])
    assert (before["ESLSTM"] != forecast(plain)["ESLSTM"]).any()
    finetune(tuned.model, tuned.clients, tuned.shared)
    assert_frame_equal(forecast(tuned, [80]), before, check_exact=True)


def test_harmful_fine_tuning_is_dropped(monkeypatch):
    monkeypatch.setattr("fedts.training.finetune._LR_SCALE", 1000)
    fitted = fit(tiny.weekly_panel(*SIX), tiny.settings(finetune=1))
    assert all(client.weights is None for client in fitted.clients)


class Backwards(LocalGrid):
    def send_and_receive(self, messages, *, timeout=None):
        return reversed(list(super().send_and_receive(messages)))


@pytest.mark.parametrize("strategy", RULES)
def test_the_seed_fixes_the_run_whatever_the_order_of_replies(strategy):
    data = tiny.weekly_panel(*SIX)
    one = fit(data, tiny.settings(strategy=strategy, fraction=0.9, dropout_rate=0.3))
    other = simulate(data.sites(), one.spec, 1, grid_type=Backwards)
    assert [line.rejected for line in one.log] == [line.rejected for line in other.log]
    assert_frame_equal(forecast(one, [80]), forecast(other, [80]), check_exact=True)


@pytest.mark.parametrize(
    "changes",
    [*({"strategy": name} for name in RULES), {"proximal": 0.01}, {"epsilon": 100, "rounds": 80}],
    ids=str,
)
def test_each_strategys_defaults_stay_finite_and_learn(changes):
    # A season that the smoother is not told of, so only the shared network can learn it.
    data = tiny.weekly_panel(*SIX, *SIX)
    fitted = fit(data, tiny.settings(**{"rounds": 20} | changes, season_length=1, private_rate=0))
    assert np.isfinite(fitted.shared).all()
    assert fitted.log[-1].validation < 0.8 * fitted.log[0].validation


class Poisoned(LocalGrid):
    def send_and_receive(self, messages, *, timeout=None):
        for reply in super().send_and_receive(messages):
            if self.names[reply.metadata.src_node_id] == "s2" and "arrays" in reply.content:
                weights = protocol.unpack_weights(reply.content["arrays"])
                reply.content["arrays"] = protocol.pack_weights(weights * np.nan)
            yield reply


@pytest.mark.parametrize("strategy", RULES)
def test_a_nan_update_is_named_and_harms_no_one(strategy):
    without = fit(tiny.weekly_panel(60, 70), tiny.settings(strategy=strategy))
    fitted = simulate(tiny.weekly_panel(60, 70, 80).sites(), without.spec, 1, grid_type=Poisoned)
    assert fitted.log[0].rejected == {"s2": "its weights were not finite"}
    assert_array_equal(fitted.shared, without.shared)


def test_finite_updates_that_overflow_stop_the_run():
    s = averaging(1, momentum=0.9)
    run_round(s, [update(s, 3e38)])
    with pytest.raises(TrainingError, match="Round 2: the shared weights are no longer finite"):
        run_round(s, [update(s, 3e38)], 3e38, 2)


def test_clients_drop_out_and_rejoin_and_the_run_goes_on():
    fitted = fit(tiny.weekly_panel(*[40] * 6), tiny.settings(rounds=40, dropout_rate=0.5, quorum=1))
    away = np.array([[f"s{k}" in line.rejected for k in range(6)] for line in fitted.log])
    assert away.mean() == pytest.approx(0.5, abs=0.1)
    assert (away[:-1] & ~away[1:]).any(0).all()
    assert {reason for line in fitted.log for reason in line.rejected.values()} == {DROPPED}
    assert [c.prepared_series[0].private.epochs for c in fitted.clients] == (~away).sum(0).tolist()
    alone = fit(tiny.weekly_panel(60), tiny.settings(dropout_rate=0.99))
    assert not any(line.rejected for line in alone.log)
