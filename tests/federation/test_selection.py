import numpy as np
import pytest
from flwr.app import MetricRecord
from numpy.testing import assert_allclose, assert_array_equal

from fedts.data.panel import held_back
from fedts.errors import StorageError, TrainingError
from fedts.features.selego import score_variates
from fedts.federation.engines.simulation import simulate_poll
from fedts.federation.selection import poll
from fedts.fitting import fit
from tests import tiny
from tests.federation.engines.test_simulation import OneAtATime
from tests.federation.test_resume import stop_at
from tests.planted import CHOOSING, LEAD, PLANTED, planted_panel


def polled(grid, **changes):
    return poll(grid, grid.names, planted_panel().past_names, tiny.settings(**CHOOSING | changes))


def spoilt(scores):
    class Spoiling(OneAtATime):
        def send_and_receive(self, messages, *, timeout=None):
            for reply in super().send_and_receive(messages):
                if self.names[reply.metadata.src_node_id] == "s0":
                    reply.content["metrics"] = MetricRecord({"scores": scores})
                yield reply

    return Spoiling(planted_panel().sites())


def test_the_client_app_sends_its_own_scores_and_keeps_nothing():
    panel = planted_panel()
    grid = OneAtATime(panel.sites())
    found = polled(grid)
    seen = [s.head(len(s) - held_back(len(s), 4)) for s in panel.series]
    own = [score_variates(s.past, s.y[:, None], LEAD) for s in seen]
    assert_allclose([found.scores[name] for name in panel.past_names], np.mean(own, axis=0))
    assert found == simulate_poll(panel.sites(), panel.past_names, tiny.settings(**CHOOSING))
    assert not any(context.state for context in grid.contexts.values())


@pytest.mark.parametrize(
    "scores", [3.0, [1.0] * 29, *([bad] + [1.0] * 29 for bad in (np.nan, -1.0, 1e3))]
)
def test_unusable_scores_are_left_out_aloud(scores):
    found, others = polled(spoilt(scores)), planted_panel().sites()
    del others["s0"]
    assert found.scores == polled(OneAtATime(others)).scores
    (note,) = found.notes
    assert note.startswith("Client 's0' had no say")


def test_the_choice_needs_a_quorum():
    with pytest.raises(TrainingError, match="Choosing variates: 2 of 3"):
        polled(spoilt([]), quorum=1)


def test_a_resumed_run_equals_an_unbroken_one(tmp_path):
    panel, settings, ran = planted_panel(), tiny.settings(**CHOOSING), []
    with pytest.raises(KeyboardInterrupt):
        fit(panel, settings, stop_at(1), tmp_path)
    with pytest.raises(StorageError, match="is of a run with other"):
        fit(panel, settings.replace(select=2), checkpoint=tmp_path)
    resumed = fit(panel, settings, lambda done, *_: ran.append(done), tmp_path)
    unbroken = fit(panel, settings)
    assert ran == [2, 3]
    assert set(resumed.spec.past_names) == PLANTED
    assert_array_equal(resumed.shared, unbroken.shared)
    assert (resumed.variate_scores, resumed.traffic) == (unbroken.variate_scores, unbroken.traffic)
