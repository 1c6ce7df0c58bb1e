"""Secure aggregation in a simulation, and its arithmetic."""

import numpy as np
import pytest
from flwr.app import ConfigRecord, Error, Message
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from fedts import SettingsError, TrainingError
from fedts.federation import masking, protocol
from fedts.federation.engines.local import LocalGrid
from fedts.federation.engines.simulation import simulate
from fedts.federation.masking import Cohort
from fedts.federation.secure import Masking
from fedts.fitting import fit
from tests import frames, tiny

DATA = tiny.weekly_panel(60, 70, 80, 90)


def replies(values, digests):
    keys = Masking.simulated(map(str, range(len(values))))
    cohort = Cohort(keys.run, 1, keys.offers)
    for name, own, digest in zip(keys.offers, values, digests, strict=True):
        whole, key = masking.fixed_point(own, len(values)), masking.simulated_key(keys.run, name)
        yield np.frombuffer(masking.masked(whole, name, key, cohort, digest), "<u8")


@pytest.mark.parametrize("count", [1, 2, 3, 40])
def test_masks_cancel_exactly_in_any_order(count):
    values = np.random.default_rng(count).integers(-(2**40), 2**40, (count, 50)) / masking.UNIT
    sent = list(replies(values, [b"one request"] * count))
    for order in (sent, sent[::-1]):
        assert_array_equal(masking.unmasked(sum(order), count), values.sum(0))


def test_a_reply_and_any_part_of_the_sum_look_uniform():
    sent = list(replies(np.zeros((3, 20_000)), [b"one request"] * 3))
    for words in (*sent, sent[0] + sent[1], sent[1] + sent[2]):
        assert stats.kstest(words / 2.0**64, "uniform").pvalue > 1e-6
        assert masking.unmasked(words, 2) is None


def test_masks_do_not_cancel_if_one_client_was_told_something_else():
    total = sum(replies(np.zeros((3, 20_000)), [b"one", b"one", b"another"]))
    assert masking.unmasked(total, 3) is None
    assert stats.kstest(total / 2.0**64, "uniform").pvalue > 1e-6


@pytest.mark.parametrize("value", [np.nan, np.inf, -1e11])
def test_what_could_overflow_the_sum_is_not_masked(value):
    with pytest.raises(protocol.BadReplyError, match="too large"):
        masking.fixed_point(np.array([0, value]), 3)


@pytest.mark.parametrize(
    "changes", [{}, {"strategy": "fedadam", "fraction": 0.5}, {"dropout_rate": 0.4, "workers": 2}]
)
def test_a_masked_run_equals_the_plain_one(changes):
    plain, masked = (
        fit(DATA, tiny.settings(secure_aggregation=on, **changes)) for on in (False, True)
    )
    assert np.abs(masked.shared - masked.model.initial()).max() > 0.01
    assert_allclose(masked.shared, plain.shared, atol=1e-5)
    for ours, theirs in zip(masked.log, plain.log, strict=True):
        assert ours.loss == pytest.approx(theirs.loss, rel=1e-4)
        assert (ours.validation or 0) == pytest.approx(theirs.validation or 0, rel=1e-4)
        assert ours.rejected == theirs.rejected


def test_masked_scores_choose_the_same_covariates():
    frame = frames.table({k: tiny.weekly(150, k) for k in range(3)})
    rng = np.random.default_rng(0)
    frame["y"] += 9 * (rng.random(len(frame)) < 0.05)
    frame = frame.assign(lead=frame["y"].shift(-4).fillna(10), noise=rng.normal(size=len(frame)))
    plain, masked = (
        frames.fitted(
            frame, past_cols=["noise", "lead"], select=1, secure_aggregation=on
        ).variate_scores
        for on in (False, True)
    )
    assert masked["variate"].tolist() == plain["variate"].tolist() == ["lead", "noise"]
    assert_allclose(masked["score"], plain["score"], atol=1e-6)


def test_an_interrupted_run_resumes_to_the_same_weights(tmp_path):
    settings = tiny.settings(secure_aggregation=True, rounds=4)

    def stop(done, *_):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fit(DATA, settings, stop, tmp_path)
    assert_array_equal(fit(DATA, settings, checkpoint=tmp_path).shared, fit(DATA, settings).shared)


def meddled(meddle, rounds):
    class Meddling(LocalGrid):
        def send_and_receive(self, messages, *, timeout=None):
            asked = {message.metadata.dst_node_id: message for message in messages}
            for reply in super().send_and_receive(asked.values(), timeout=timeout):
                node = reply.metadata.src_node_id
                number = asked[node].content["config"].get("server-round")
                yield meddle(asked[node], reply) if number and self.names[node] == "s1" else reply

    spec = tiny.model_for(DATA, secure_aggregation=True, rounds=rounds).spec
    return simulate(DATA.sites(), spec, 1, grid_type=Meddling)


def test_a_client_that_keeps_failing_costs_a_few_rounds_and_not_the_run():
    log = meddled(lambda asked, _: Message(Error(2, "no disk"), reply_to=asked), 12).log
    assert [line.number for line in log if line.void] == [1, 6]
    assert all(list(line.rejected) == ["s1"] for line in log)
    assert log[-1].loss < log[1].loss


def garbled(asked, reply):
    words = np.frombuffer(reply.content["masked"]["words"], "<u8").copy()
    words[0] += np.uint64(2**60)
    reply.content["masked"] = ConfigRecord({"words": words.tobytes()})
    return reply


def test_garbage_under_a_mask_voids_the_round_and_keeps_the_last_good_weights():
    def last(asked, reply):
        return garbled(asked, reply) if asked.content["config"]["server-round"] == 1 else reply

    found = meddled(last, 1)
    assert found.log[0].void
    assert_array_equal(found.shared, found.model.initial())
    with pytest.raises(TrainingError, match="5 masked rounds in a row were void"):
        meddled(garbled, 9)


def test_a_strategy_that_needs_single_updates_is_refused():
    with pytest.raises(SettingsError, match="'median' needs each client's own update"):
        fit(DATA, tiny.settings(secure_aggregation=True, strategy="median"))
