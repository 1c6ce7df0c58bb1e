"""Compile the numba kernels into the image, by fitting and forecasting on made-up series."""

import os
import sys
import tempfile
import uuid
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

# numba compiles once for each combination of argument types, so take each route to the kernels.
RUNS: tuple[dict[str, Any], ...] = (
    {},
    {"site_col": "site", "past_cols": ("x",), "long_season": 28},
    {"mode": "centralized", "season_length": 1, "calendar": False},
    {"mode": "local", "future_cols": ("x",)},
    {"gate": "fsf"},
    {"backbone": "gru"},
    {"backbone": "rnn"},
)


def _series(count: int = 4, days: int = 800) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    series, day = np.divmod(np.arange(count * days), days)
    return pd.DataFrame(
        {
            "unique_id": [f"series-{n}" for n in series],
            "site": [f"site-{n % 2}" for n in series],
            "ds": pd.Timestamp("2020-01-01") + pd.to_timedelta(day, unit="D"),
            "x": rng.normal(size=len(day)),
            "y": 20 + day % 7 + rng.normal(size=len(day)),
        }
    )


def main() -> None:
    """Fill the folder that kernel_cache.py reads."""
    os.environ["NUMBA_CACHE_DIR"] = str(Path(sys.prefix, "kernels", uuid.uuid4().hex))
    from fedts import FederatedForecaster  # numba reads its settings on import

    table = _series()
    for run in RUNS:
        unused = {"site", "x"} - {
            run.get("site_col"),
            *run.get("past_cols", ()),
            *run.get("future_cols", ()),
        }
        frame = table.drop(columns=sorted(unused))
        model = FederatedForecaster(7, rounds=2, max_epochs=2, workers=1, verbose=False, **run)
        with tempfile.TemporaryDirectory() as folder:
            model.fit(frame).save(Path(folder, "model"))
            model = FederatedForecaster.load(Path(folder, "model"), verbose=False)
        future = model.make_future_dataframe().assign(x=0.0) if "future_cols" in run else None
        model.predict(level=80, futr_df=future)
        model.predict(frame, level=80, futr_df=future)
    print(len(list(Path(os.environ["NUMBA_CACHE_DIR"]).rglob("*.nbc"))), "kernels compiled")


if __name__ == "__main__":
    main()
