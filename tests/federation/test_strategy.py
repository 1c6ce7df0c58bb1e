import numpy as np
import pytest
from flwr.app import Array, ArrayRecord, ConfigRecord, Error, Message, RecordDict
from numpy.testing import assert_allclose, assert_array_equal

from fedts.data.time.timeline import Timeline
from fedts.errors import TrainingError
from fedts.federation import protocol
from fedts.federation.engines.local import claim_identity
from fedts.federation.strategy import Averaging
from fedts.models.spec import DataSummary, resolve
from fedts.settings import Settings
from fedts.training.update import Update
from fedts.training.validation import Errors
from tests import tiny


def averaging(count, first_node=10, **changes):
    claim_identity()
    model = tiny.model_for(tiny.weekly_panel(40), **{"momentum": 0} | changes)
    nodes = {first_node + k: f"c{k:03}" for k in range(count)}
    return Averaging(model, nodes, nodes)


def update(strategy, value, examples=1, loss=1.0):
    weights = np.full(strategy.model.size, value, np.float32)
    return protocol.updated(Update(weights, examples, loss, Errors(loss, 2.0, 1)))


def run_round(strategy, contents, start=0.0, number=1, order=list):
    arrays = protocol.pack_weights(np.full(strategy.model.size, start, np.float32))
    asked = strategy.configure_train(number, arrays, ConfigRecord(), None)
    replies = [
        Message(content, reply_to=message)
        for content, message in zip(contents, asked, strict=True)
        if content is not None
    ]
    return protocol.unpack_weights(strategy.aggregate_train(number, order(replies))[0])


def test_fedavg_is_the_mean_weighted_by_examples():
    s = averaging(3)
    found = run_round(s, [update(s, 1, 10, 0.1), update(s, 2, 30, 0.2), update(s, -4, 60, 0.3)], 9)
    assert_allclose(found, (10 + 60 - 240) / 100, rtol=1e-7)
    (line,) = s.log
    assert (line.loss, line.validation) == pytest.approx((0.25, 0.1))
    assert (line.sampled, line.rejected) == (3, {})


def test_the_order_and_repeats_of_replies_do_not_matter():
    s = averaging(3)
    contents = [update(s, value, 1, value) for value in (0.1, 0.2, 0.3)]
    again = run_round(s, contents, order=lambda replies: replies[::-1] + replies[:1])
    assert_array_equal(run_round(s, contents), again)
    assert (s.log[0].loss, s.log[0].validation) == (s.log[1].loss, s.log[1].validation)


def test_server_momentum_follows_the_heavy_ball():
    s, weight, velocity = averaging(1, momentum=0.5), 0.0, 0.0
    for number, mean in enumerate([1.0, 3.0, 2.0], 1):
        found = run_round(s, [update(s, mean)], weight, number)
        velocity = 0.5 * velocity + (weight - mean)
        weight -= velocity
        assert_allclose(found, weight)


@pytest.mark.parametrize(
    ("count", "fraction", "size"), [(111, 0.3, 33), (100, 0.29, 29), (5, 0.01, 1), (7, 1, 7)]
)
def test_a_round_samples_the_larger_of_ck_and_one(count, fraction, size):
    sample = averaging(count, fraction=fraction).sample(1)
    assert len(set(sample)) == len(sample) == size


@pytest.mark.parametrize(
    ("clients", "changes", "sampled"),
    [
        (8, {}, 8),
        (40, {}, 20),
        (120, {}, 36),
        (1_000, {}, 50),
        (100_000, {}, 50),
        (1_000, {"input_size": 84}, 84),
        (1_000, {"fraction": 0.4}, 400),
        (1_000, {"epsilon": 4}, 1_000),
    ],
)
def test_the_default_sample_stops_growing_with_the_clients(clients, changes, sampled):
    spec = resolve(Settings(h=14, **changes), DataSummary(Timeline("D"), clients, 700))
    assert spec.fraction * clients == pytest.approx(sampled)


def test_the_sample_follows_the_seed_and_the_round_but_not_node_ids():
    def names(seed, number, first_node=10):
        s = averaging(20, first_node, fraction=0.3, seed=seed)
        return [s.nodes[node] for node in s.sample(number)]

    assert names(0, 1) == names(0, 1, first_node=500)
    assert names(1, 1) != names(0, 1) != names(0, 2)
    s = averaging(20, fraction=0.3)
    _, counts = np.unique([s.sample(number) for number in range(1000)], return_counts=True)
    assert_allclose(counts, np.full(20, 300), rtol=0.2)


def holding(s, array, key="weights"):
    return RecordDict({**update(s, 0), "arrays": ArrayRecord({key: array})})


def garbled(s, data):
    return holding(s, Array("float32", (s.model.size,), "numpy.ndarray", data))


BAD = {
    "nan": (lambda s: update(s, np.nan), "not finite"),
    "infinite": (lambda s: update(s, np.inf), "not finite"),
    "nan loss": (lambda s: update(s, 9, loss=np.nan), "loss was nan"),
    "no examples": (lambda s: update(s, 9, 0), "no examples"),
    "negative examples": (lambda s: update(s, 9, -3), "num-examples was -3"),
    "short": (lambda s: holding(s, Array(np.ones(1, np.float32))), "float32 values"),
    "float64": (lambda s: holding(s, Array(np.ones(s.model.size))), "float32 values"),
    "misnamed": (lambda s: holding(s, Array(s.model.initial()), "w"), "did not hold"),
    "garbled": (lambda s: garbled(s, b"not an array"), "decoded"),
    "truncated": (lambda s: garbled(s, Array(s.model.initial()).data[:-9]), "decoded"),
    "empty": (lambda s: RecordDict(), "did not hold"),
    "failed": (lambda s: Error(2, "disk full"), "disk full"),
    "late": (lambda s: None, "in time"),
}


@pytest.mark.parametrize(("bad", "reason"), BAD.values(), ids=BAD)
def test_a_bad_reply_is_rejected_and_counted_while_a_quorum_remains(bad, reason):
    s = averaging(4, quorum=0.5)
    assert_array_equal(run_round(s, [update(s, 1, 1), bad(s), update(s, 5, 3), bad(s)]), 4)
    assert list(s.log[0].rejected) == ["c001", "c003"]
    assert reason in s.log[0].rejected["c001"]
    with pytest.raises(TrainingError, match=f"Round 2: 1 of 4 .* quorum is 2.* 3 like .*{reason}"):
        run_round(s, [update(s, 1), bad(s), bad(s), bad(s)], number=2)


def test_clients_that_share_a_name_do_not_make_up_a_quorum():
    s = averaging(2, quorum=0.5)
    s.nodes = dict.fromkeys(s.nodes, "twin")
    with pytest.raises(TrainingError, match="0 of 2"):
        run_round(s, [None, None])
