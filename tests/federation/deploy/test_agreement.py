import json

import numpy as np
import pytest

from fedts.federation.deploy.agreement import Profile, misfits, summarise
from fedts.federation.deploy.survey import Survey
from fedts.federation.protocol import BadReplyError
from fedts.models.spec import DataSummary, resolve
from fedts.settings import Settings
from tests import tiny


def agree(told, settings):
    return resolve(settings, summarise(told.values())), misfits(told, settings)


def profiles(panel):
    told = {
        name: Profile.of(tiny.panel(*own), None, Settings()) for name, own in panel.sites().items()
    }
    return {name: Profile.from_content(own.to_content()) for name, own in told.items()}


@pytest.mark.parametrize("seed", range(10))
def test_the_spec_is_the_one_that_the_pooled_data_would_give(seed):
    rng = np.random.default_rng(seed)
    lengths = rng.integers(4, 30, rng.integers(3, 9))
    panel = tiny.panel(
        *(tiny.series(f"s{k}", tiny.weekly(n), site="abc"[k % 3]) for k, n in enumerate(lengths))
    )
    settings = Settings(h=30, rounds=5)
    assert agree(profiles(panel), settings) == (
        resolve(settings, DataSummary.of(panel, settings)),
        {},
    )


def test_sites_lend_each_other_a_year_through_sums():
    rng, wave = np.random.default_rng(0), np.sin(np.arange(400) * 2 * np.pi / 365.25)
    held = [100 * np.exp(0.3 * wave + rng.normal(0, 0.05, 400)) for _ in range(3)]
    panel = tiny.panel(*(tiny.series(f"s{k}", y) for k, y in enumerate(held)))
    settings = Settings(h=30, rounds=5)
    spec, _ = agree(profiles(panel), settings)
    assert spec == resolve(settings, DataSummary.of(panel, settings))
    assert (spec.season_length, np.ptp(spec.yearly_pattern)) == (1, pytest.approx(0.58, abs=0.05))


def test_a_private_run_sends_no_sum_of_values():
    told = Profile.of(tiny.weekly_panel(400), None, Settings(epsilon=4)).survey.evidence
    assert not any(sums.any() for sums in vars(told).values())


@pytest.mark.parametrize("harm", [[], [float("nan")] * 4, [1e300] * 4, "text"])
def test_sums_that_make_no_sense_are_refused(harm):
    content = Profile.of(tiny.weekly_panel(60), None, Settings()).to_content()
    told = json.loads(content["config"]["profile"])
    told["evidence"]["cycles"] = harm * (len(told["evidence"]["cycles"]) // 4)
    content["config"]["profile"] = json.dumps(told)
    with pytest.raises(BadReplyError, match="could not be read"):
        Profile.from_content(content)


def test_a_survey_survives_as_a_vector_and_vectors_add_up():
    panels = tiny.weekly_panel(60, 400, 4095), tiny.weekly_panel(400, 100_000)
    one, other = (Survey.of(panel, Settings()) for panel in panels)
    found = Survey.from_vector(one.to_vector() + other.to_vector(), panels[0].timeline, 0)
    assert sorted(found.lengths.elements()) == [60, 400, 400, 4095, pytest.approx(100_000, 1e-3)]
    assert found.evidence.to_dict() == (one + other).evidence.to_dict()
