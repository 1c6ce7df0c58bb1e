import tracemalloc

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fedts.features import selego
from fedts.features.selego import RADII, SIGMAS, Events, find_events, score_variates
from tests.planted import LEAD, PLANTED, bumps, planted


def bump(centre, width, length=200):
    return np.exp(-0.5 * ((np.arange(length) - centre) / width) ** 2)


def table(seed, count, length=300):
    rng = np.random.default_rng(seed)
    return np.stack([bumps(rng.choice(length, 8), length, rng, 0.1) for _ in range(count)], 1)


def events_by_hand(values):
    levels = []
    for sigma in SIGMAS:
        reach = int(4 * sigma + 0.5)
        kernel = np.exp(-(np.arange(-reach, reach + 1) ** 2) / (2 * sigma**2))
        levels.append(
            np.convolve(np.pad(values, reach, "symmetric"), kernel / sum(kernel), "valid")
        )
    dog, found = np.diff(levels, axis=0), []
    for s in range(1, len(dog) - 1):
        bar = selego.THRESHOLD * np.abs(dog[s]).mean()
        for t in range(1, len(values) - 1):
            others = np.delete(dog[s - 1 : s + 2, t - 1 : t + 2], 4)
            if dog[s, t] > max(bar, *others) or dog[s, t] < min(-bar, *others):
                found.append((t, s - 1))
    return found


def alignment_by_hand(one, other):
    """Equations 7 to 10, over all pairs of (time, scale)."""

    def overlap(a, b):
        ends = [t + 3 * selego.SIGMA * selego.KAPPA ** (s + 1) for t, s in (a, b)]
        starts = [t - 3 * selego.SIGMA * selego.KAPPA ** (s + 1) for t, s in (a, b)]
        return max(min(ends) - max(starts), 0)

    def temporal(these, those):
        return np.mean([max(overlap(a, b) for b in those) for a in these])

    return temporal(one, other) + temporal(other, one)


def graph_by_hand(sources, targets, lead):
    found = [events_by_hand(column) for column in np.hstack([sources, targets]).T]
    count, graph = sources.shape[1], np.zeros((len(found), len(found)))
    for i, j in zip(*np.triu_indices(len(found), 1), strict=True):
        one, other = found[i], found[j]
        if i < count <= j:
            one = [(t, s) for t, s in one if t < len(sources) - lead]
            other = [(t - lead, s) for t, s in other if t >= lead]
        graph[i, j] = graph[j, i] = alignment_by_hand(one, other)
    return graph


@pytest.mark.parametrize("seed", range(3))
def test_events_equal_a_plain_loop(seed):
    values = table(seed, 1)[:, 0]
    expected = events_by_hand(values)
    assert len(expected) > 3
    assert list(zip(*find_events(values), strict=True)) == expected


@pytest.mark.parametrize("width", [1.5, 2.5, 4])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_gaussian_bump_is_found_at_its_centre_and_root_two_times_its_width(width, sign):
    found = find_events(sign * bump(100, width))
    (scale,) = found.scale[found.time == 100]
    between = RADII[scale] / 3 * np.sqrt(selego.KAPPA)
    assert between == pytest.approx(np.sqrt(2) * width, rel=0.13)


@pytest.mark.parametrize(("factor", "offset"), [(-3, 0), (1e-200, 0), (1e300, 0), (1, 1e6)])
def test_units_make_no_difference(factor, offset):
    values = table(0, 1)[:, 0]
    assert_array_equal(find_events(factor * values + offset), find_events(values))


@pytest.mark.parametrize(
    "values", [[], [1, 2], [0] * 50, [7.1] * 50, [np.nan] * 50, np.arange(500) / 7]
)
def test_short_flat_empty_and_straight_series_have_no_event(values):
    assert not len(find_events(np.array(values, float)).time)


def test_a_gap_holds_no_event_and_hides_no_other():
    values = bump(50, 2) + bump(150, 2)
    values[[*range(90, 110), 150]] = np.nan
    times = find_events(values).time
    assert 50 in times
    assert not np.isnan(values[times]).any()


@pytest.mark.parametrize("lead", [0, 7, 60])
def test_both_rankings_of_two_targets_equal_the_equations_and_networkx(lead):
    sources, targets = table(1, 5), table(2, 2)
    graph = graph_by_hand(sources, targets, lead)
    assert_allclose(score_variates(sources, targets, lead), graph[:5, 5:].mean(1))
    ranks = nx.pagerank(nx.Graph(graph), 0.85, {5: 1, 6: 1}, 1000, 1e-13)
    assert_allclose(
        score_variates(sources, targets, lead, "pagerank"), [ranks[k] for k in range(5)]
    )


def test_pagerank_restarts_from_a_target_without_edges():
    graph = np.array([[0, 2, 0, 1, 0], [2, 0, 0, 3, 0], [0] * 5, [1, 3, 0, 0, 0], [0] * 5], float)
    ranks = nx.pagerank(nx.Graph(graph), 0.85, {3: 1, 4: 1}, 1000, 1e-13)
    assert_allclose(selego.pagerank(graph, 2), [ranks[k] for k in range(5)], atol=1e-10)


@pytest.mark.parametrize("ranking", ["mean", "pagerank"])
def test_without_events_the_score_is_zero(ranking):
    busy, flat = table(0, 2), np.ones((300, 1))
    scores = score_variates(np.hstack([busy, flat]), busy[:, :1], 0, ranking)
    assert scores[2] == 0 < scores[0]
    assert not score_variates(busy, flat, 0, ranking).any()
    assert not score_variates(busy, busy, 300, ranking).any()


def test_the_widest_events_in_step_reach_the_highest_score():
    widest = [Events(np.array([40]), np.array([len(RADII) - 1]))]
    assert selego.lead_edges(widest, widest, 100, 0) == pytest.approx(selego.HIGHEST_SCORE)


@pytest.mark.parametrize("ranking", ["mean", "pagerank"])
@pytest.mark.parametrize("seed", range(5))
def test_three_planted_variates_are_found_among_thirty(seed, ranking):
    frame = planted(seed)
    names, sources, target = frame.columns[2:], frame.to_numpy()[:, 2:], frame[["y"]].to_numpy()
    assert set(names[np.argsort(-score_variates(sources, target, LEAD, ranking))[:3]]) == PLANTED


def test_the_planted_variates_align_best_at_their_lead_and_hardly_correlate():
    frame = planted()
    sources, target = frame[sorted(PLANTED)], frame[["y"]].to_numpy()
    scores = [score_variates(sources.to_numpy(), target, lead) for lead in (0, LEAD, 2 * LEAD)]
    assert (np.argmax(scores, axis=0) == 1).all()
    assert sources.corrwith(frame["y"].shift(-LEAD)).abs().max() < 0.35


def test_events_are_never_paired():
    many = [Events(np.arange(20_000), np.zeros(20_000, int))]
    tracemalloc.start()
    selego.temporal_alignment(many, many)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000**2 / 10
