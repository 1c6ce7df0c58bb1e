"""Time reading a clean long CSV, against pandas.read_csv on the same file in the same run.

python simulations/speed/reading.py [--rows 1000000 10000000] [--repeats 3]
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from fedts.data.options import ReadOptions
from fedts.data.read import read_panel

LENGTH = 1000


def write_file(path: Path, rows: int) -> None:
    """Write hourly series of LENGTH points each, with no quotation marks."""
    count = rows // LENGTH
    stamps = np.datetime64("2024-01-01", "s") + np.arange(LENGTH).astype("m8[h]")
    columns = {
        "unique_id": pa.array([f"meter-{n}" for n in range(count)]).take(np.arange(rows) // LENGTH),
        "ds": np.tile(stamps, count),
        "y": np.random.default_rng(0).gamma(2, 50, rows).round(2),
    }
    with path.open("wb") as file:
        file.write(b"unique_id,ds,y\n")
        style = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
        pyarrow.csv.write_csv(pa.table(columns), file, style)


def measure(reader: str, path: Path) -> tuple[float, float, float]:
    """Return the seconds, CPU seconds and peak megabytes of this process for one read."""
    wall, cpu = time.perf_counter(), time.process_time()
    if reader == "pandas":
        pd.read_csv(path)
    else:
        read_panel(path, ReadOptions())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    return time.perf_counter() - wall, time.process_time() - cpu, megabytes


def main() -> None:
    """Print the fastest of a few reads by each reader, each in a fresh process."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 10_000_000])
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    spawn = multiprocessing.get_context("spawn")
    print("rows        reader  seconds  CPU s  peak MB  time ratio")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool,
    ):
        path = Path(folder, "long.csv")
        for rows in (max(LENGTH, rows - rows % LENGTH) for rows in args.rows):
            pool.submit(write_file, path, rows).result()
            runs: dict[str, list[tuple[float, float, float]]] = {"pandas": [], "fedts": []}
            for reader in [*runs] * args.repeats:
                runs[reader].append(pool.submit(measure, reader, path).result())
            for reader, found in runs.items():
                wall, cpu, peak = min(found)
                ratio = wall / min(runs["pandas"])[0]
                print(f"{rows:<11,} {reader:<7} {wall:7.2f} {cpu:6.2f} {peak:8.0f} {ratio:11.2f}")


if __name__ == "__main__":
    main()
