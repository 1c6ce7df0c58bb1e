"""Selego (Tiwaskar et al. 2021, section III): rank variates by how their events align in time.

docs/selego.md gives the equations, and where they depart from the paper.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fedts.data.panel import Floats

SIGMA, KAPPA, SCALES = 0.8, 2 ** (1 / 3), 9
SIGMAS: Floats = SIGMA * KAPPA ** np.arange(SCALES + 3)
RADII: Floats = 3 * SIGMAS[1:-2]
"""Half the scope of an event, by scale. The outer differences serve only as neighbours."""
HIGHEST_SCORE = 4 * float(RADII[-1])
THRESHOLD = 2.0
DAMPING = 0.85
_ROUNDING = 1e-12


class Events(NamedTuple):
    """The centres of a variate's events, ascending within each scale, and indices into `RADII`."""

    time: NDArray[np.intp]
    scale: NDArray[np.intp]

    def within(self, start: int, stop: int) -> "Events":
        """Return the events centred in [start, stop), with times counted from `start`."""
        inside = (start <= self.time) & (self.time < stop)
        return Events(self.time[inside] - start, self.scale[inside])


def find_events(values: Floats) -> Events:
    """Return the extrema of a series' differences of Gaussians (equations 3 to 6).

    Gaps are bridged by lines, and hold no event. Units, offset and sign make no difference.
    """
    from scipy.ndimage import gaussian_filter1d  # every fit imports this module

    seen = ~np.isnan(values)
    known, steps = values[seen], np.arange(len(values))
    if len(known) < 3 or known.min() == known.max():
        return Events(steps[:0], steps[:0])
    bridged = np.interp(steps, steps[seen], known / np.abs(known).max())
    dog = np.diff([gaussian_filter1d(bridged, sigma, mode="reflect") for sigma in SIGMAS], axis=0)
    size = np.abs(dog[1:-1])
    bar = np.maximum(THRESHOLD * size.mean(1, where=seen, keepdims=True), _ROUNDING)
    scale, time = np.nonzero(((size > bar) & seen)[:, 1:-1])
    time += 1
    for up, later in ((0, -1), (0, 1), (-1, 0), (1, 0), (-1, -1), (-1, 1), (1, -1), (1, 1)):
        own = dog[scale + 1, time]
        beyond = np.sign(own) * (own - dog[scale + 1 + up, time + later]) > 0
        scale, time = scale[beyond], time[beyond]
    return Events(time, scale)


def temporal_alignment(these: Sequence[Events], those: Sequence[Events]) -> Floats:
    """Return TA(these[i] | those[j]) of equation 9 at [i, j]; 0 where either has no event.

    Among the events of one scale, the nearest overlaps most. So each variate needs one search a
    scale, for the times at which any of `these` has an event, and events are never paired.
    """
    counts = np.array([len(one.time) for one in these])
    times, places = np.unique(np.concatenate([one.time for one in these]), return_inverse=True)
    rows = np.repeat(np.arange(len(these)), counts)
    cells = np.concatenate([one.scale for one in these]) * len(times) + places
    means = sparse.csr_array((1 / counts[rows], (rows, cells)), (len(these), SCALES * len(times)))
    return np.stack([means @ _best_overlaps(times, other).ravel() for other in those], axis=1)


def _best_overlaps(times: NDArray[np.intp], other: Events) -> Floats:
    """Return, by scale and time, a scope's longest overlap with `other` (equations 7 and 8)."""
    best, radii = np.zeros((SCALES, len(times))), RADII[:, None]
    for scale in np.unique(other.scale):
        centres, reach = other.time[other.scale == scale], RADII[scale]
        nearest = centres[np.searchsorted((centres[:-1] + centres[1:]) / 2, times)]
        overlap = radii + (reach - np.abs(times - nearest))
        np.maximum(best, np.minimum(overlap, 2 * np.minimum(radii, reach), out=overlap), out=best)
    return best


def lead_edges(
    sources: Sequence[Events], targets: Sequence[Events], length: int, lead: int
) -> Floats:
    """Return the variate alignment (equation 10) of each source with each target `lead` later."""
    early = [one.within(0, length - lead) for one in sources]
    late = [one.within(lead, length) for one in targets]
    return temporal_alignment(early, late) + temporal_alignment(late, early).T


def lead_graph(
    sources: Sequence[Events], targets: Sequence[Events], length: int, lead: int
) -> Floats:
    """Return the symmetric weights of the lead-l graph, sources first, with no loops."""
    among_sources, among_targets = (temporal_alignment(s, s) for s in (sources, targets))
    across = lead_edges(sources, targets, length, lead)
    graph = np.block(
        [[among_sources + among_sources.T, across], [across.T, among_targets + among_targets.T]]
    )
    np.fill_diagonal(graph, 0)
    return graph


def pagerank(graph: Floats, seeds: int) -> Floats:
    """Return PageRank personalized to the last `seeds` nodes; a walk with no way on restarts."""
    degrees, restart = graph.sum(0), np.zeros(len(graph))
    restart[-seeds:] = 1
    walk = graph / np.where(degrees > 0, degrees, 1)
    visits = np.maximum(np.linalg.solve(np.eye(len(graph)) - DAMPING * walk, restart), 0)
    shares: Floats = visits / visits.sum()
    return shares


def score_variates(sources: Floats, targets: Floats, lead: int, ranking: str = "mean") -> Floats:
    """Score each column of `sources` against those of `targets`; both are (time, variate).

    "mean" gives the mean edge weight to the targets, in steps, and "pagerank" a share of visits.
    """
    length, count = sources.shape
    if lead >= length:
        return np.zeros(count)
    found = [find_events(column) for table in (sources, targets) for column in table.T]
    parts = found[:count], found[count:], length, lead
    if ranking == "pagerank":
        return pagerank(lead_graph(*parts), targets.shape[1])[:count]
    means: Floats = lead_edges(*parts).mean(1)
    return means
