"""Time the block features against PyPI's tsfeatures on the same blocks, on one core.

    python -m pip install --target /tmp/tsfeatures tsfeatures==0.4.5
    python simulations/speed/block_features.py /tmp/tsfeatures

That package changes the process that imports it, so it runs in one of its own. It is timed on
just the functions that table 2 needs, without its data frames and its pool of processes.
"""

import argparse
import io
import os
import subprocess
import sys
import time

import numpy as np

from fedts.features.statistics import describe

BLOCKS = 500
RIVAL = """
import sys, time
import numpy as np
import tsfeatures as t
from tsfeatures.utils import scalets

needed = (t.acf_features, t.pacf_features, t.stl_features, t.entropy, t.crossing_points,
          t.flat_spots, t.nonlinearity, t.lumpiness, t.stability, t.arch_stat)
for blocks in np.split(np.loadtxt(sys.stdin), [1]):  # the first block only warms up
    began = time.process_time()
    found = [function(scalets(block), 1) for block in blocks for function in needed]
print(time.process_time() - began)
"""


def main() -> None:
    """Print the CPU times for short and for long blocks."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", help="where tsfeatures is installed")
    variables = os.environ | {"PYTHONPATH": parser.parse_args().folder, "OMP_NUM_THREADS": "1"}
    for size in (30, 150, 900):
        blocks, text = np.random.default_rng(0).normal(size=(BLOCKS + 1, size)), io.StringIO()
        np.savetxt(text, blocks)
        theirs = subprocess.check_output(
            [sys.executable, "-c", RIVAL], input=text.getvalue(), env=variables, text=True
        )
        describe(blocks[:1])
        began = time.process_time()
        describe(blocks[1:])
        ours = time.process_time() - began
        times = f"fedts {ours:.3f} s, tsfeatures {float(theirs):.2f} s"
        print(f"{BLOCKS} blocks of {size}: {times}, ratio {float(theirs) / ours:.0f}")


if __name__ == "__main__":
    main()
