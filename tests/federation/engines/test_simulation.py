import copy
import json

import numpy as np
import pytest
from flwr.app import Array, ArrayRecord, Context, RecordDict
from flwr.clientapp import ClientApp
from numpy.testing import assert_array_equal

from fedts.errors import TrainingError
from fedts.federation import protocol
from fedts.federation.client import model_for, respond, score
from fedts.federation.engines import local
from fedts.federation.server import Coordinator, server_app
from fedts.fitting import fit
from fedts.inference.forecast import forecast
from fedts.models.client import Client
from fedts.training.update import local_update
from fedts.workers import Workers
from tests import tiny
from tests.planted import CHOOSING, planted_panel

pytestmark = pytest.mark.filterwarnings("error::DeprecationWarning:(flwr|fedts)")


def client_app(holding):
    """Return a ClientApp for the name and series that `holding` gives a node.

    Private state stays in the node's `Context` between messages.
    """

    def handle(message, context):
        kept = context.state.array_records.get("private", ArrayRecord())
        state = {key: value.numpy() for key, value in kept.items()}
        client = Client.of(*holding(context), model_for(message).spec, state)
        (reply,) = respond([message], [client])
        context.state["private"] = ArrayRecord({k: Array(v) for k, v in client.state().items()})
        return reply

    app = ClientApp()
    app.query("score")(lambda message, context: score(message, holding(context)[1]))
    for register in (app.query(), app.train(), app.evaluate()):
        register(handle)
    return app


class OneAtATime(local.LocalGrid):
    """Hands each message to the real ClientApp, last first, under other node ids."""

    def __init__(self, sites):
        local.claim_identity()
        self.names = {900 - 7 * k: name for k, name in enumerate(sites)}
        self.contexts = {node: Context(1, node, {}, RecordDict(), {}) for node in self.names}
        self.app = client_app(lambda c: (self.names[c.node_id], sites[self.names[c.node_id]]))

    def send_and_receive(self, messages, *, timeout=None):
        for message in reversed(list(messages)):
            yield self.app(copy.deepcopy(message), self.contexts[message.metadata.dst_node_id])


def mixed_panel():
    held = {"a": [200], "b": [40], "c": [190, 60, 185], "d": [220], "e": [2], "f": [210, 230]}
    return tiny.panel(
        *(tiny.series(f"id-{n}", tiny.weekly(n, n), site) for site in held for n in held[site])
    )


@pytest.fixture
def wire(monkeypatch):
    """Every message of a simulation, as (to a client, from it, its name)."""
    seen, real = [], local.LocalGrid.send_and_receive

    def tapped(self, messages, *, timeout=None):
        asked = {message.metadata.dst_node_id: message for message in messages}
        for reply in real(self, asked.values(), timeout=timeout):
            node = reply.metadata.src_node_id
            seen.append((asked[node], reply, self.names[node]))
            yield reply

    monkeypatch.setattr(local.LocalGrid, "send_and_receive", tapped)
    return seen


def trained_in(wire):
    return [name for asked, _, name in wire if asked.metadata.message_type == "train"]


@pytest.mark.parametrize("h", [1, 4])
def test_the_client_app_one_message_at_a_time_equals_the_simulation(h):
    data, changes = mixed_panel(), {"fraction": 0.7, "rounds": 4, "h": h}
    simulated, grid = fit(data, tiny.settings(**changes)), OneAtATime(data.sites())
    coordinator = Coordinator(tiny.model_for(data, **changes))
    server_app(lambda _: coordinator)(grid, Context(1, 1, {}, RecordDict(), {}))
    assert_array_equal(coordinator.shared, simulated.shared)
    assert coordinator.traffic == simulated.traffic
    for client, context in zip(simulated.clients, grid.contexts.values(), strict=True):
        kept = {key: value.numpy() for key, value in context.state["private"].items()}
        tiny.assert_same_state(kept, client.state())


@pytest.mark.parametrize("choosing", [{}, CHOOSING])
def test_messages_hold_only_what_is_shared(wire, choosing):
    errors = {"error", "reference", "series"}
    allowed = {
        "query": ({"spec"}, {"name", "num-examples"}),
        "train": (
            {"spec", "server-round", "lr-scale", "held-back", "weights"},
            {"weights", "num-examples", "loss", *errors},
        ),
        "evaluate": ({"spec", "weights"}, errors),
    }
    if choosing:
        allowed["query.score"] = ({"h", "lead", "ranking"}, {"scores"})
    fitted = fit(planted_panel() if choosing else mixed_panel(), tiny.settings(**choosing))
    assert {asked.metadata.message_type for asked, _, _ in wire} == allowed.keys()
    for *pair, name in wire:
        for message, keys in zip(pair, allowed[pair[0].metadata.message_type], strict=True):
            items = [item for record in message.content.values() for item in record.items()]
            assert sorted(key for key, _ in items) == sorted(keys)
            for key, value in items:
                if key == "weights":
                    assert value.numpy().shape == (fitted.model.size,)
                elif key == "spec":
                    assert json.loads(value) == fitted.spec.to_dict()
                    assert "id-" not in value
                    assert "2022" not in value
                elif key == "scores":
                    assert np.shape(value) == (len(fitted.variate_scores),)
                elif key == "ranking":
                    assert value == fitted.spec.settings.ranking
                else:
                    assert value == name if key == "name" else isinstance(value, int | float)
    layers = {name.partition(".")[0] for name in fitted.model.shapes}
    assert layers <= {"lstm", "head", "skip", "spread", "effects"}
    sizes = [[protocol.count_bytes(m.content) for m in pair] for *pair, _ in wire]
    assert [fitted.traffic["sent"], fitted.traffic["received"]] == np.sum(sizes, 0).tolist()


def test_private_state_persists_between_rounds(wire):
    data = tiny.weekly_panel(60, 70, 80)
    fitted = fit(data, tiny.settings(rounds=8, fraction=0.7))
    replayed = {client.name: client for client in tiny.clients_of(data, fitted.model)}
    for asked, reply, name in wire:
        if asked.metadata.message_type == "train":
            config, shared = asked.content["config"], asked.content["arrays"]["weights"].numpy()
            orders = shared, config["server-round"], config["lr-scale"]
            held_back = config["held-back"]
            (kept,) = local_update(fitted.model, [replayed[name]], *orders, held_back=held_back)
            assert_array_equal(reply.content["arrays"]["weights"].numpy(), kept.weights)
    assert len(trained_in(wire)) == 16
    for client in fitted.clients:
        assert client.prepared_series[0].private.epochs == max(
            trained_in(wire).count(client.name), 1
        )


def test_a_client_that_was_never_sampled_fits_before_it_forecasts(wire):
    data = tiny.weekly_panel(60, 70, 80)
    fitted = fit(data, tiny.settings(rounds=1, fraction=0.1))
    idle = [client for client in fitted.clients if client.name not in trained_in(wire)]
    assert len(idle) == 2
    for client in idle:
        fresh = Client.of(client.name, data.sites()[client.name], fitted.spec).state()
        assert client.prepared_series[0].private.epochs == 1
        for key in ("parameters", "calibration"):
            assert (client.state()[key] != fresh[key]).any()
    assert np.isfinite(forecast(fitted)["ESLSTM"]).all()


def break_client(monkeypatch, name, kind):
    real = local.respond

    def respond(messages, clients):
        replies = real(messages, clients)  # the rest of its cohort has trained by now
        if messages[0].metadata.message_type == kind and name in [c.name for c in clients]:
            raise OSError("disk full")
        return replies

    monkeypatch.setattr(local, "respond", respond)


def test_a_failing_client_is_counted_and_does_not_disturb_its_cohort(monkeypatch):
    without = fit(tiny.weekly_panel(60, 70), tiny.settings())
    break_client(monkeypatch, "s2", "train")
    fitted = fit(tiny.weekly_panel(60, 70, 80), tiny.settings(quorum=0.5))
    assert [line.rejected for line in fitted.log] == [{"s2": "it failed: OSError: disk full"}] * 3
    assert_array_equal(fitted.shared, without.shared)
    with pytest.raises(TrainingError, match=r"Round 1: 2 of 3 .* quorum is 3.*'s2'.*disk full"):
        fit(tiny.weekly_panel(60, 70, 80), tiny.settings(quorum=1))


@pytest.mark.parametrize("kind", ["query", "evaluate"])
def test_a_client_that_does_not_finish_is_named_and_the_run_survives_on_its_quorum(
    monkeypatch, kind
):
    break_client(monkeypatch, "s1", kind)
    fitted = fit(tiny.weekly_panel(60, 70, 80), tiny.settings(quorum=0.5))
    assert "'s1' did not finish, because it failed: OSError: disk full" in " ".join(fitted.notes)
    assert np.isfinite(forecast(fitted, [80]).iloc[:, 2:]).all(axis=None)
    with pytest.raises(TrainingError, match=r"2 of 3 .*disk full"):
        fit(tiny.weekly_panel(60, 70, 80), tiny.settings(quorum=1))


def test_a_deadline_that_nobody_meets_fails_clearly():
    with pytest.raises(TrainingError, match=r"0 of 2 .*in time.*--deadline"):
        fit(tiny.weekly_panel(60, 70), tiny.settings(deadline=1e-6))


def test_pushed_messages_are_pulled_once(wire):
    data = tiny.weekly_panel(60, 70)
    fit(data, tiny.settings(rounds=1))
    queries = [asked for asked, _, _ in wire[:2]]
    with Workers(1, local.Host, data.sites()) as pool:
        grid = local.LocalGrid(data.sites(), pool, 1)
        ids = grid.push_messages(queries)
        assert {protocol.read_joined(r.content)[0] for r in grid.pull_messages(ids)} == {"s0", "s1"}
        assert not grid.pull_messages(ids)


def test_progress_reports_each_round_and_its_loss():
    calls = []
    fitted = fit(tiny.weekly_panel(60, 70), tiny.settings(rounds=4), lambda *c: calls.append(c))
    assert calls == [(line.number, 4, line.loss) for line in fitted.log]
    assert [line.held_back for line in fitted.log] == [True, True, False, False]


def test_the_seed_decides_the_result():
    one, again, other = (fit(mixed_panel(), tiny.settings(seed=n)).shared for n in (1, 1, 2))
    assert_array_equal(one, again)
    assert (one != other).any()
