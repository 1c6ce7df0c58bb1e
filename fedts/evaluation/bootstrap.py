"""Whether one model's lead over another exceeds the noise: a paired bootstrap."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from fedts.data.panel import Floats

DRAWS = 2000
FEWEST = 5
"""Series, or else windows, below which no interval is given."""
_FACTORS = ("unique_id", "seed", "window")
_CHUNK = 100


@dataclass(frozen=True)
class Gap:
    """Two models' mean errors on the same series, and the 95% interval of `ours - theirs`.

    The bounds are NaN if there is too little to resample.
    """

    ours: float
    theirs: float
    low: float
    high: float

    @property
    def difference(self) -> float:
        """Negative where ours is the lower error."""
        return self.ours - self.theirs

    @property
    def clear(self) -> bool:
        """Whether the interval lies on one side of zero."""
        return self.low > 0 or self.high < 0


def lead_metric(scores: pd.DataFrame, *, discrete: bool) -> str:
    """Return the score that decides: MASE, unless it is mostly undefined or there are classes."""
    if discrete:
        return "misclassification"
    return "mase" if 2 * scores["mase"].count() > scores["smape"].count() else "smape"


def paired_gap(ours: pd.DataFrame, theirs: pd.DataFrame, metric: str) -> Gap | None:
    """Compare two models' rows of scores where both are defined; None if that is nowhere.

    Series, seeds and windows are resampled independently of each other (Owen's pigeonhole
    bootstrap). The percentiles are widened as a t interval widens a normal one, since plain
    ones are too narrow for a few series.
    """
    keys = list(_FACTORS)
    pairs = ours[[*keys, metric]].merge(theirs[[*keys, metric]], on=keys).dropna()
    if pairs.empty:
        return None
    first, second = (pairs[f"{metric}_{side}"].to_numpy(float) for side in "xy")
    places = tuple(pd.factorize(pairs[key])[0] for key in keys)
    cells = np.zeros((2, *(int(place.max()) + 1 for place in places)))
    cells[0][places], cells[1][places] = first - second, 1
    _, series, _, windows = cells.shape
    low = high = np.nan
    if (units := max(series, windows)) >= FEWEST:
        tail = stats.norm.cdf(np.sqrt(units / (units - 1)) * stats.t.ppf(0.025, units - 1))
        low, high = np.nanquantile(_resampled_means(cells), [tail, 1 - tail])
    return Gap(float(first.mean()), float(second.mean()), float(low), float(high))


def _resampled_means(cells: Floats) -> Floats:
    """`cells` has differences and their weights, shape (2, series, seeds, windows)."""
    rng, means = np.random.default_rng(0), []
    for _ in range(DRAWS // _CHUNK):
        counts = [rng.multinomial(n, np.full(n, 1 / n), _CHUNK) for n in cells.shape[1:]]
        over_series = np.tensordot(counts[0], cells, (1, 1))
        total, weight = np.einsum("dkst,ds,dt->kd", over_series, *counts[1:])
        means.append(total / np.where(weight > 0, weight, np.nan))
    return np.concatenate(means)
