"""Measure the share of a simulation's rounds that goes into checkpoints.

python simulations/speed/checkpoints.py
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from fedts.data.panel import Panel, Series
from fedts.data.time.timeline import Timeline
from fedts.fitting import fit
from fedts.settings import Settings

SAMPLED, DAYS = 33, 735


def measure(clients: int) -> str:
    """Compare the time between rounds, which the checkpoint takes, with the time in them."""
    rng, none, start = np.random.default_rng(0), np.empty((DAYS, 0)), pd.Timestamp("2020-01-01")
    series = (Series(k, str(k), start, rng.gamma(9, 1, DAYS), none, none) for k in range(clients))
    settings = Settings(h=56, rounds=80, fraction=SAMPLED / clients, workers=1)
    ends: list[float] = []
    with tempfile.TemporaryDirectory() as folder:
        panel = Panel(tuple(series), Timeline("D"))
        log = fit(panel, settings, lambda *_: ends.append(time.perf_counter()), Path(folder)).log
    rounds = sum(line.seconds for line in log[1:])
    between = ends[-1] - ends[0] - rounds
    each = 1000 * between / (len(log) - 1)
    return f"{clients:5} clients: {each:.1f} ms a round, {between / rounds:.1%} of training"


if __name__ == "__main__":
    for count in (111, 1110):
        print(measure(count), flush=True)
