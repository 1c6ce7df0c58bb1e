"""Variates whose events lead a target's, among others whose events fall anywhere."""

import numpy as np
import pandas as pd

from fedts.data.options import ReadOptions
from fedts.data.read import read_panel

LEAD = 12
PLANTED = {"v07", "v16", "v23"}
CHOOSING = {"select": 3, "lead": LEAD, "past_cols": "*"}


def bumps(times, length, rng, noise):
    """A bump at each of `times`, each with a sign, height and width of its own."""
    heights = rng.choice([-1, 1], len(times)) * rng.uniform(0.5, 2, len(times))
    widths = rng.uniform(1.5, 4, len(times))
    shapes = np.exp(-0.5 * ((np.arange(length)[:, None] - times) / widths) ** 2)
    return shapes @ heights + noise * rng.normal(size=length)


def planted(seed=0, length=3000, noise=0.1):
    """Return ds, y and v00 to v29, in units of their own. v00 is white noise, v01 a random walk."""
    rng = np.random.default_rng(seed)

    def moments():
        return rng.choice(np.arange(LEAD + 5, length - 5), length // 60, replace=False)

    times = moments()
    columns = {"ds": np.arange(length), "y": 10 + bumps(times, length, rng, noise)}
    for name in (f"v{k:02}" for k in range(30)):
        values = bumps(times - LEAD if name in PLANTED else moments(), length, rng, noise)
        columns[name] = 10 ** rng.uniform(-2, 3) * (values + rng.normal(0, 5))
    columns["v00"], columns["v01"] = rng.normal(size=length), rng.normal(size=length).cumsum()
    return pd.DataFrame(columns)


def planted_sites():
    return pd.concat([planted(seed, 600).assign(unique_id=f"s{seed}") for seed in range(3)])


def planted_panel():
    return read_panel(planted_sites(), ReadOptions(past_cols="*"))
