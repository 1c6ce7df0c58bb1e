"""Measure how time and memory grow with the clients that exist, and with one series' length.

Every run samples the same number of clients a round, so a round should take the same time in each.

    python simulations/speed/scale.py [--clients 1000 10000] [--points 100000 1000000]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from thesis import fit_process  # type: ignore[import-not-found]

LENGTH, SAMPLED, ROUNDS = 700, 100, 10


def write_series(path: Path, count: int, length: int) -> None:
    """Write made-up series with a season of 7, on integer steps."""
    rng = np.random.default_rng(0)
    name, step = np.divmod(np.arange(count * length), length)
    y = 20 + 5 * np.sin(2 * np.pi * (step + name) / 7) + rng.normal(size=len(step))
    pd.DataFrame({"unique_id": name, "ds": step, "y": y}).to_parquet(path)


def main() -> None:
    """Print a line for each size."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clients", type=int, nargs="*", default=[1000, 10_000])
    parser.add_argument("--points", type=int, nargs="*", default=[100_000, 1_000_000])
    given = parser.parse_args()
    sizes = [(count, LENGTH) for count in given.clients] + [(1, n) for n in given.points]
    for count, length in sizes:
        with tempfile.TemporaryDirectory() as scratch:
            data, flags = Path(scratch, "series.parquet"), {"season-length": 7}
            write_series(data, count, length)
            seconds, peak, round_seconds = fit_process(
                data,
                Path(scratch, "model"),
                h=14,
                rounds=ROUNDS,
                workers=2,
                fraction=min(SAMPLED / count, 1),
                **flags,
            )
        print(
            f"{count:,} x {length:,} points: {seconds:.1f} s in all, "
            f"{1000 * round_seconds:.0f} ms a round, {peak / 1e9:.2f} GB",
            flush=True,
        )


if __name__ == "__main__":
    main()
