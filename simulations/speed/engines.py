"""Measure what a client costs in a round, on the default engine, on Ray and on a Ray cluster.

The clients are synthetic daily series of 700 points, with h = 14 and default settings. All are in
every round, and the first round is left out. The cluster has a node for each worker, all on this
machine. It needs fedts[ray].

    python simulations/speed/engines.py [--clients 200] [--rounds 6] [--workers 2]
"""

import argparse
import time
from contextlib import suppress

import numpy as np
import pandas as pd
import psutil
from cluster import local_cluster  # type: ignore[import-not-found]

from fedts.data.panel import Panel
from fedts.data.read import read_panel
from fedts.fitting import fit
from fedts.kernels.compiled import F32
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


def measure(panel: Panel, settings: Settings) -> tuple[str, F32]:
    """Return a line of figures, each for one client in one round, and the shared weights."""
    clocks: list[tuple[float, float, float]] = []
    began = time.perf_counter()
    fitted = fit(panel, settings, lambda *_: clocks.append(clock()))
    elapsed, own, total = 1000 * np.median(np.diff(clocks, axis=0), axis=0) / len(panel.series)
    state = sum(values.nbytes for values in fitted.clients[0].state().values())
    line = (
        f"{elapsed:.2f} ms elapsed, {total:.2f} ms of CPU, "
        f"{own:.2f} ms of it in the main process; "
        f"weights {fitted.shared.nbytes / 1e3:.1f} kB, state {state / 1e3:.1f} kB; "
        f"round 1 ended after {clocks[0][0] - began:.0f} s"
    )
    return line, fitted.shared


def main() -> None:
    """Print a line for each engine."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    for name, default in {"clients": 200, "rounds": 6, "workers": 2}.items():
        parser.add_argument(f"--{name}", type=int, default=default, metavar="N")
    given = parser.parse_args()
    if given.clients < 1 or given.workers < 1 or given.rounds < 2:
        parser.error("it needs a client, a worker and two rounds")
    settings = Settings(h=14, rounds=given.rounds, fraction=1, workers=given.workers)
    panel = synthetic(given.clients, settings)
    on_ray = settings.replace(engine="ray")
    found = {"local": measure(panel, settings), "ray": measure(panel, on_ray)}
    with local_cluster(given.workers) as address:
        found["cluster"] = measure(panel, on_ray.replace(ray_address=address))
    for name, (line, weights) in found.items():
        apart = np.abs(weights - found["local"][1]).max()
        print(f"{name:8}{line}; weights within {apart:.0e} of the local engine's")


if __name__ == "__main__":
    main()
