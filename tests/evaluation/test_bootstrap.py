import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fedts.evaluation.bootstrap import lead_metric, paired_gap


def scores(values):
    values = np.atleast_3d(np.transpose([values]) if np.ndim(values) == 1 else values)
    keys = pd.MultiIndex.from_product(
        map(range, values.shape), names=["unique_id", "seed", "window"]
    )
    return pd.DataFrame({"mase": values.ravel()}, keys).reset_index()


@pytest.mark.parametrize("count", [15, 200])
def test_normal_differences_give_the_paired_t_interval(count):
    rng = np.random.default_rng(0)
    theirs = rng.uniform(1, 100, count)
    ours = theirs + rng.normal(0.2, 1, count)
    gap = paired_gap(scores(ours), scores(theirs).iloc[::-1], "mase")
    low, high = stats.ttest_rel(ours, theirs).confidence_interval()
    assert (gap.low, gap.high) == pytest.approx((low, high), abs=0.06 * (high - low))


def test_equal_models_are_rarely_told_apart():
    rng = np.random.default_rng(1)
    gaps = [paired_gap(*map(scores, rng.normal(size=(2, 8))), "mase") for _ in range(100)]
    assert 1 <= sum(gap.clear for gap in gaps) <= 11


@pytest.mark.parametrize("shape", [(1, 3, 1), (1, 1, 3)])
def test_luck_shared_by_all_series_in_a_seed_or_window_is_noise(shape):
    luck = np.reshape([-1.0, 1.0, 1.0], shape) + np.zeros((500, 1, 1))
    gap = paired_gap(scores(luck), scores(0 * luck), "mase")
    assert gap.difference == pytest.approx(1 / 3)
    assert not gap.clear


def test_only_pairs_with_both_scores_count():
    gap = paired_gap(scores([1, np.nan, 3]), scores([2, 50, np.nan]), "mase")
    assert (gap.ours, gap.theirs, gap.clear) == (1, 2, False)
    assert paired_gap(scores([np.nan]), scores([1]), "mase") is None


def test_smape_decides_where_mase_is_mostly_undefined():
    table = pd.DataFrame({"smape": [1, 1, 1], "mase": [1, np.nan, np.nan]})
    assert lead_metric(table, discrete=False) == "smape"
    assert lead_metric(table.fillna(1), discrete=False) == "mase"
