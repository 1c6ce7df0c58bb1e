"""Measure what a client costs in a round, on the default engine and on Ray.

The clients are synthetic daily series of 700 points, with h = 14 and default settings. All are in
every round, and the first round is left out. It needs fedts[ray].

    python simulations/speed/engines.py [--clients 200] [--rounds 6] [--workers 1]
"""

import argparse
import time
from contextlib import suppress

import numpy as np
import pandas as pd
import psutil

from fedts.data.panel import Panel
from fedts.data.read import read_panel
from fedts.fitting import fit
from fedts.settings import Settings

POINTS = 700


def synthetic(clients: int, settings: Settings) -> Panel:
    """Return noisy weekly waves."""
    rng = np.random.default_rng(0)
    wave = np.sin(2 * np.pi * np.arange(POINTS) / 7 + rng.uniform(0, 7, (clients, 1)))
    columns = {
        "unique_id": np.repeat(np.arange(clients), POINTS),
        "ds": np.tile(pd.date_range("2022-01-03", periods=POINTS), clients),
        "y": (10 + 3 * wave + rng.normal(size=wave.shape)).ravel(),
    }
    return read_panel(pd.DataFrame(columns), settings)


def clock() -> tuple[float, float, float]:
    """Return elapsed seconds, this process's CPU seconds, and those with its children's."""
    own = total = time.process_time()
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            total += sum(child.cpu_times()[:2])
    return time.perf_counter(), own, total


def measure(panel: Panel, settings: Settings) -> str:
    """Return a line of figures, each for one client in one round."""
    clocks: list[tuple[float, float, float]] = []
    began = time.perf_counter()
    fitted = fit(panel, settings, lambda *_: clocks.append(clock()))
    elapsed, own, total = 1000 * np.median(np.diff(clocks, axis=0), axis=0) / len(panel.series)
    state = sum(values.nbytes for values in fitted.clients[0].state().values())
    return (
        f"{settings.engine:6} {elapsed:.2f} ms elapsed, {total:.2f} ms of CPU, "
        f"{own:.2f} ms of it in the main process; "
        f"weights {fitted.shared.nbytes / 1e3:.1f} kB, state {state / 1e3:.1f} kB; "
        f"round 1 ended after {clocks[0][0] - began:.0f} s"
    )


def main() -> None:
    """Print a line for each engine."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for name, default in {"clients": 200, "rounds": 6, "workers": 1}.items():
        parser.add_argument(f"--{name}", type=int, default=default, metavar="N")
    given = parser.parse_args()
    if given.clients < 1 or given.workers < 1 or given.rounds < 2:
        parser.error("it needs a client, a worker and two rounds")
    settings = Settings(h=14, rounds=given.rounds, fraction=1, workers=given.workers)
    panel = synthetic(given.clients, settings)
    for engine in ("local", "ray"):
        print(measure(panel, settings.replace(engine=engine)))


if __name__ == "__main__":
    main()
