import numpy as np
import pytest

from fedts.federation.deploy import agreement
from fedts.federation.deploy.agreement import Profile, agree
from fedts.models.spec import DataSummary, resolve
from fedts.settings import Settings
from tests import tiny


def profiles(panel):
    told = {name: Profile.of(tiny.panel(*own), None) for name, own in panel.sites().items()}
    return {name: Profile.from_content(own.to_content()) for name, own in told.items()}


@pytest.mark.parametrize("seed", range(10))
def test_the_spec_is_the_one_that_the_pooled_data_would_give(seed):
    rng = np.random.default_rng(seed)
    lengths = rng.integers(4, 30, rng.integers(3, 9))
    panel = tiny.panel(
        *(tiny.series(f"s{k}", tiny.weekly(n), site="abc"[k % 3]) for k, n in enumerate(lengths))
    )
    settings = Settings(h=30, rounds=5)
    assert agree(profiles(panel), settings) == (resolve(settings, DataSummary.of(panel)), {})


def test_open_rounds_become_few_and_small_sites_make_up_for_them(monkeypatch):
    small, settings = tiny.weekly_panel(100, 100), Settings(h=4)
    usual = resolve(settings, DataSummary.of(small)).rounds
    monkeypatch.setattr(agreement, "ROUNDS", few := usual // 3)
    spec, _ = agree(profiles(small), settings)
    assert spec.rounds == few
    assert spec.rounds * spec.settings.epochs >= usual * settings.epochs
    assert agree(profiles(small), settings.replace(epochs=17))[0].settings.epochs == 17
    large, _ = agree(profiles(tiny.weekly_panel(60_000)), settings)
    assert large.settings.epochs == settings.epochs
