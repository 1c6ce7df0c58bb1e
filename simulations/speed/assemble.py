"""Time and memory of putting rows on their grid, as ratios to pandas from the same run.

python simulations/speed/assemble.py
"""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from fedts.data.assemble import assemble
from fedts.data.options import ReadOptions
from fedts.data.time.timeline import Timeline

LENGTH = 1000


def best(work: Callable[[], object], runs: int = 3) -> float:
    """Return the shortest CPU time of a few runs, in seconds."""
    times = []
    for _ in range(runs):
        begun = time.process_time()
        work()
        times.append(time.process_time() - begun)
    return min(times)


def table(count: int, freq: str, tz: str | None, absent: float) -> pd.DataFrame:
    """Return `count` sorted series with a share of their rows absent."""
    rng = np.random.default_rng(0)
    ids, start = [f"s{at}" for at in range(count)], pd.Timestamp("2001-01-01", tz=tz)
    frame = Timeline(freq, tz).frame(ids, [start] * count, [LENGTH] * count)
    frame["y"] = rng.random(len(frame))
    return frame[rng.random(len(frame)) >= absent]


def main() -> None:
    """Print a line for each kind and size of table."""
    print("rows, frequency, zone, absent: seconds, ratio to DataFrame.duplicated, peak bytes a row")
    for freq, tz, absent in (("h", None, 0.0), ("B", None, 0.05), ("D", "Europe/London", 0.05)):
        for count in (1000, 10_000):
            rows = table(count, freq, tz, absent)
            work = partial(assemble, rows, ReadOptions())
            seconds, plain = best(work), best(partial(rows.duplicated, ["unique_id", "ds"]), 1)
            tracemalloc.start()
            work()
            peak = tracemalloc.get_traced_memory()[1] / len(rows)
            tracemalloc.stop()
            figures = f"{seconds:.2f}, {seconds / plain:.2f}, {peak:.0f}"
            print(f"{len(rows):,}, {freq}, {tz}, {absent:.0%}: {figures}")
    timeline, start = Timeline("D", "Europe/London"), pd.Timestamp("2024", tz="Europe/London")
    for count in (1, 10_000):
        seconds = best(partial(timeline.frame, range(count), [start] * count, [56] * count))
        plain = best(partial(pd.date_range, start, periods=56)) * count
        figures = f"{seconds * 1000:.2f} ms, {seconds / plain:.2f} of a date_range a series"
        print(f"Timeline.frame, {count:,} series of 56 days: {figures}")


if __name__ == "__main__":
    main()
