import numpy as np
import pandas as pd
import pytest

from fedts.data.panel import Panel, Series
from fedts.data.time.timeline import Timeline
from fedts.models.evidence import cycle_score
from fedts.models.prepared import PreparedSeries
from fedts.models.spec import DataSummary, resolve
from fedts.settings import Settings
from tests import tiny


def spec_of(panel, **changes):
    settings = Settings(h=7, **changes)
    return resolve(settings, DataSummary.of(panel, settings))


def walks(count, length=300, seed=0):
    return 100 + np.random.default_rng(seed).normal(size=(count, length)).cumsum(1)


def daily(*values):
    return tiny.panel(*(tiny.series(f"s{k}", y) for k, y in enumerate(values)))


def monthly(values):
    none, start = np.empty((values.shape[1], 0)), pd.Timestamp("2023-01-01")
    series = (Series(k, str(k), start, y, none, none) for k, y in enumerate(values))
    return Panel(tuple(series), Timeline("MS"))


@pytest.mark.parametrize("m", [7, 24])
def test_with_no_season_the_score_is_about_standard_normal(m):
    found = [cycle_score(y, m)[0] for y in walks(400, 20 * m)]
    assert (np.mean(found), np.std(found)) == pytest.approx((0, 1), abs=0.25)


def test_a_cycle_of_the_calendar_is_used_only_if_the_data_shows_it():
    assert spec_of(daily(*walks(6))).season_length == 1
    assert spec_of(daily(*walks(6)), adaptive=False).season_length == 7
    assert spec_of(daily(*walks(6)), season_length=7).season_length == 7


def test_one_seasonal_series_keeps_its_season_and_the_others_go_without():
    panel = daily(tiny.weekly(300), *walks(8))
    spec = spec_of(panel)
    kept = [PreparedSeries(one, spec).private.seasonal for one in panel.series]
    assert (spec.season_length, kept[0]) == (7, True)
    assert sum(kept[1:]) <= 3


def test_series_lend_a_yearly_pattern_only_if_they_agree_on_it():
    rng, months = np.random.default_rng(0), np.arange(15) % 12
    noise = rng.normal(100, 3, (10, 15))
    agreed = spec_of(monthly(noise * (1 + (months == 6)))).yearly_pattern
    assert np.exp(agreed[6] - np.median(agreed)) == pytest.approx(2, abs=0.15)
    each_its_own = spec_of(monthly(noise * (1 + (months == np.arange(10)[:, None]))))
    assert np.ptp([0, *each_its_own.yearly_pattern]) < 0.1
    assert not spec_of(monthly(noise * (1 + (months == 6))), mode="local").yearly_pattern


def test_default_rates_change_smoothly_with_the_data():
    def rates(length, clients):
        spec = resolve(Settings(h=7), DataSummary(Timeline("D"), clients, length))
        return spec.rate, spec.private_rate

    sizes = np.unique(np.geomspace(30, 3000, 200).astype(int)).tolist()
    for found in ([rates(n, 300) for n in sizes], [rates(700, n) for n in sizes]):
        assert np.abs(np.diff(np.log(found), axis=0)).max() < 0.05
        assert np.ptp(np.log(found), axis=0).min() > 0.5
