"""Time a backtest of 100 windows with one fit, against a fit.

python simulations/speed/backtest.py
"""

import statistics
import time

from fedts import FederatedForecaster


def main() -> None:
    """Print the medians of three alternating pairs on NN5, with h = 14 and a step of one day."""
    model = FederatedForecaster(h=14, verbose=False).fit("nn5")
    pairs = []
    for _ in range(3):
        began = time.perf_counter()
        model.fit("nn5")
        middle = time.perf_counter()
        model.cross_validation("nn5", 100, 1, level=[80], refit=False)
        pairs.append((middle - began, time.perf_counter() - middle))
    fit, backtest = map(statistics.median, zip(*pairs, strict=True))
    print(f"fit {fit:.1f} s, backtest {backtest:.1f} s, ratio {backtest / fit:.2f}")


if __name__ == "__main__":
    main()
