"""Time fedts against mlforecast with LightGBM, from file to forecast, as whole processes.

    python simulations/speed/peer.py rivals/bin/python

The file has 1,000 made-up daily series of 700 points, and h is 14. It also times `fedts predict`
on a small model against the import of torch and pandas.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from engines import synthetic  # type: ignore[import-not-found]

from fedts.settings import Settings

RIVALS = Path(__file__).parents[1] / "accuracy" / "rivals.py"


def seconds(*commands: list[object]) -> float:
    """Run commands one after another, and return the time that they took."""
    began = time.perf_counter()
    for command in commands:
        subprocess.run([str(word) for word in command], check=True, capture_output=True)
    return time.perf_counter() - began


def compare(label: str, ours: list[list[object]], theirs: list[object], runs: int) -> None:
    """Print the medians of alternating runs."""
    pairs = [(seconds(*ours), seconds(theirs)) for _ in range(runs)]
    own, other = map(statistics.median, zip(*pairs, strict=True))
    print(f"{label}: {own:.2f} s against {other:.2f} s, ratio {own / other:.2f}", flush=True)


def main() -> None:
    """Print both comparisons."""
    with tempfile.TemporaryDirectory() as scratch:
        data, model, out = (Path(scratch, name) for name in ("data.csv", "model", "forecast.csv"))
        fedts: list[object] = [sys.executable, "-m", "fedts"]
        fit = [*fedts, "fit", data, "--h", 14, "--out", model]
        predict = [*fedts, "predict", model, "--out", out]
        synthetic(10, Settings()).to_frame().to_csv(data, index=False)
        seconds(fit)  # which also compiles the kernels
        imports: list[object] = [sys.executable, "-c", "import torch, pandas"]
        compare("Predict, over imports", [predict], imports, runs=15)
        synthetic(1000, Settings()).to_frame().round({"y": 3}).to_csv(data, index=False)
        rival = [sys.argv[1], RIVALS, "LightGBM", data, 14, 7, Path(scratch, "rival.csv")]
        compare("Fit and predict, over LightGBM", [fit, predict], rival, runs=5)


if __name__ == "__main__":
    main()
