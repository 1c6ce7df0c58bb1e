from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from fedts import DataError, FederatedForecaster, SettingsError, select_variates
from fedts.features.inputs import read_inputs
from fedts.features.selection import best, pool
from fedts.features.selego import score_variates
from fedts.fitting import fit
from fedts.settings import MODES
from tests import tiny
from tests.planted import CHOOSING, LEAD, PLANTED, planted, planted_panel, planted_sites


def model(**changes):
    return FederatedForecaster(verbose=False, **tiny.TINY | CHOOSING | changes)


@pytest.mark.parametrize(("top", "count"), [(None, 30), (1, 1), (3, 3), (99, 30), (0.1, 3)])
def test_top_is_a_number_or_a_share(top, count):
    found = select_variates(planted(length=300), "y", top=top)
    assert list(found) == ["variate", "score"]
    assert len(found) == count
    assert found["score"].is_monotonic_decreasing


def test_a_share_is_rounded_down_but_keeps_one():
    scores = {f"v{k}": 1.0 for k in range(100)}
    assert [len(best(scores, top)) for top in (0.001, 0.019, 0.29)] == [1, 1, 29]


def test_sites_count_equally_and_ties_go_by_name():
    pooled = pool(["c", "b", "a"], {"one": np.array([4.0, 1, 3]), "two": np.array([2.0, 3, 1])})
    assert list(pooled.items()) == [("c", 3), ("a", 2), ("b", 2)]


@pytest.mark.parametrize("ranking", ["mean", "pagerank"])
def test_several_targets_are_no_candidates(ranking):
    frame = planted(length=300)
    found = select_variates(frame, ["v05", "y"], lead=2, ranking=ranking).set_index("variate")
    sources = frame.drop(columns=["ds", "y", "v05"])
    expected = score_variates(sources.to_numpy(), frame[["y", "v05"]].to_numpy(), 2, ranking)
    assert len(found) == 29
    assert_allclose(found["score"][sources.columns], expected)


def test_past_cols_limits_the_candidates():
    found = select_variates(planted(length=300), ["y", "v05"], past_cols=["v05", "v02", "v03"])
    assert set(found["variate"]) == {"v02", "v03"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        *(({"top": top}, "whole number") for top in (0, -1, 2.5, np.nan, np.inf, "3", True)),
        ({"lead": -1}, "at least 0"),
        ({"lead": None}, "whole number"),
        ({"lead": 100}, "Lower it"),
        ({"ranking": "best"}, "one of mean, pagerank"),
    ],
)
def test_bad_options_are_refused(changes, message):
    with pytest.raises(SettingsError, match=message):
        select_variates(planted(length=100), "y", **changes)


def test_a_table_without_candidates_is_refused():
    with pytest.raises(DataError, match="no numeric column beside"):
        select_variates(planted(length=100)[["ds", "y"]], "y")


def test_a_choice_without_evidence_says_so(capsys):
    assert select_variates(planted(length=100).assign(y=1), "y", top=1)["variate"][0] == "v00"
    assert "No event of 'v00' aligns" in capsys.readouterr().err


@pytest.mark.parametrize("mode", MODES)
def test_the_choice_lasts_through_save_load_and_predict(mode, tmp_path):
    frame = planted_sites()
    old = frame[frame["ds"] < 590]
    fitted = model(mode=mode).fit(old)
    scores = fitted.variate_scores
    assert set(scores["variate"][:3]) == PLANTED
    assert scores["kept"].tolist() == [True] * 3 + [False] * 27
    assert any("Selego kept 3 of 30 at lead 12" in note for note in fitted.notes)
    fitted.save(tmp_path / "m")
    loaded = FederatedForecaster.load(tmp_path / "m", verbose=False)
    assert_frame_equal(loaded.variate_scores, scores, check_exact=True)
    assert_frame_equal(loaded.predict(), fitted.predict(), check_exact=True)
    newer = loaded.predict(frame)
    assert newer["ds"].min() == 600
    assert_frame_equal(loaded.predict(frame[["unique_id", "ds", "y", *PLANTED]]), newer)
    assert not loaded.predict(frame.assign(v07=0.0)).equals(newer)


@pytest.mark.parametrize("ranking", ["mean", "pagerank"])
def test_every_mode_gets_the_same_scores_and_trains_as_if_given_the_chosen(ranking):
    found = []
    for mode in MODES:
        chosen = fit(planted_panel(), tiny.settings(**CHOOSING, mode=mode, ranking=ranking))
        named = tiny.settings(mode=mode, past_cols=chosen.spec.past_names)
        given = fit(read_inputs(planted_sites(), named), named)
        assert_array_equal(chosen.jobs()[0][0], given.jobs()[0][0])
        found.append(list(chosen.variate_scores.items()))
    assert found[0] == found[1] == found[2]


def test_selection_sees_all_but_the_held_back_points():
    panel, settings = planted_panel(), tiny.settings(**CHOOSING, h=30, rounds=1)
    fitted = fit(panel, settings)
    held_back = fitted.jobs()[0][1].held_back

    def scores_with_spike(back):
        spike = 50.0 * (np.arange(600) == 600 - back)
        series = [replace(s, y=s.y + spike, past=s.past + spike[:, None]) for s in panel.series]
        return fit(replace(panel, series=tuple(series)), settings).variate_scores

    assert scores_with_spike(held_back) == fitted.variate_scores
    assert scores_with_spike(held_back + 1) != fitted.variate_scores


def test_cross_validation_chooses_before_each_cutoff():
    frame = planted_sites()
    other = frame.copy()
    other.loc[other["ds"] >= 596, sorted(PLANTED)] = 1e6
    assert_frame_equal(model().cross_validation(other), model().cross_validation(frame))


def test_the_lead_is_h_unless_set():
    by_h, by_lead = (model(h=LEAD, lead=lead).fit(planted_sites()) for lead in (None, LEAD))
    assert_frame_equal(by_h.variate_scores, by_lead.variate_scores)


def test_it_chooses_among_kept_covariates_and_block_features():
    keep, frame = ["v07", "v08", "entropy", "x_acf1"], planted_sites()
    fitted = model(block=10, block_features=True, keep=keep, lead=1).fit(frame[frame["ds"] < 580])
    assert set(fitted.variate_scores["variate"]) == set(keep)
    assert np.isfinite(fitted.predict(frame)["ESLSTM"]).all()


def test_without_select_there_are_no_scores():
    assert model(select=None).fit(planted(length=100)).variate_scores.shape == (0, 3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"past_cols": ()}, "there are none"),
        ({"select": 2.5}, "whole number"),
        ({"epsilon": 1}, "void the guarantee"),
    ],
)
def test_a_fit_that_cannot_select_is_refused(changes, message):
    with pytest.raises(SettingsError, match=message):
        model(**changes).fit(planted(length=100))


def test_a_series_too_short_for_the_lead_changes_no_rank():
    frame = planted_sites()
    short = frame.head(5).assign(unique_id="short")
    one, other = (model().fit(f).variate_scores for f in (frame, pd.concat([frame, short])))
    assert one["variate"].tolist() == other["variate"].tolist()
