"""Score NN5 under drop-outs, garbage and privacy noise, each beside the undisturbed run.

    python simulations/accuracy/robustness.py [--config FILE.toml] [--validation] [--runs N]

With --validation the test span is cut off first, and the 56 days before it are scored. Choose
settings that way. Privacy noise has no seed, so those rows differ from one run to the next.
"""

import argparse
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from fedts.data.options import ReadOptions
from fedts.data.read import read_panel
from fedts.errors import TrainingError
from fedts.evaluation.backtest import Split, split
from fedts.evaluation.metrics import score_series, summarise
from fedts.federation import protocol
from fedts.federation.engines.local import LocalGrid
from fedts.federation.engines.simulation import simulate
from fedts.inference.forecast import forecast
from fedts.models.spec import DataSummary, resolve
from fedts.settings import Settings, read_toml
from fedts.training.schedules import fit_local

H = 56
GARBAGE_SHARE, GARBAGE_SCALE = 0.1, 10.0


class Garbling(LocalGrid):
    """A tenth of the clients, the same ones throughout, reply with noise in place of weights."""

    def send_and_receive(
        self, messages: Iterable[Any], *, timeout: float | None = None
    ) -> Iterator[Any]:
        """Add noise whose norm is `GARBAGE_SCALE` times that of the weights sent."""
        count = round(GARBAGE_SHARE * len(self.names))
        liars = set(np.random.default_rng(0).choice(list(self.names), count, replace=False))
        asked = list(messages)
        for reply in super().send_and_receive(asked, timeout=timeout):
            node = reply.metadata.src_node_id
            if node in liars and reply.has_content() and "arrays" in reply.content:
                weights = protocol.unpack_weights(asked[0].content["arrays"])
                rng = np.random.default_rng([node, asked[0].content["config"]["server-round"]])
                noise = rng.standard_normal(len(weights), np.float32)
                scale = np.float32(GARBAGE_SCALE * np.sqrt(np.square(weights).mean()))
                reply.content["arrays"] = protocol.pack_weights(weights + scale * noise)
            yield reply


CASES: dict[str, tuple[dict[str, Any], type[LocalGrid]]] = {
    "undisturbed": ({}, LocalGrid),
    "drop-outs": ({"dropout_rate": 0.5}, LocalGrid),
    "trimmed-mean": ({"strategy": "trimmed-mean"}, LocalGrid),
    "garbage-trimmed-mean": ({"strategy": "trimmed-mean"}, Garbling),
    "garbage-fedavg": ({"strategy": "fedavg"}, Garbling),
    **{f"epsilon-{e}": ({"epsilon": e, "secure_aggregation": True}, LocalGrid) for e in (1, 4)},
    "alone": ({"mode": "local"}, LocalGrid),
}


def nn5(*, validation: bool) -> Split:
    """Return NN5 split at its test span, or at the span before."""
    cut = split(read_panel("nn5", ReadOptions()), H)
    return split(cut.train, H) if validation else cut


def score(cut: Split, settings: Settings, grid: type[LocalGrid]) -> "pd.Series[float]":
    """Train one federation, and return its scores."""
    spec = resolve(settings, DataSummary.of(cut.train, settings))
    sites, workers = cut.train.sites(), settings.workers or 1
    if settings.mode == "local":
        fitted = fit_local(sites, spec, workers)
    else:
        fitted = simulate(sites, spec, workers, grid_type=grid)
    return summarise(score_series(cut.beside(forecast(fitted)), cut.scales)).iloc[0]


def main() -> None:
    """Print a row for each case."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--config", help="TOML file of settings")
    parser.add_argument("--validation", action="store_true", help="score the validation span")
    parser.add_argument("--cases", nargs="+", choices=list(CASES), default=list(CASES))
    parser.add_argument("--runs", type=int, default=1, help="seeds to take the mean of")
    arguments = parser.parse_args()
    given = read_toml(arguments.config) if arguments.config else {}
    settings = Settings.from_dict({"holidays": "GB"} | given | {"h": H})
    cut, undisturbed = nn5(validation=arguments.validation), 0.0
    print(f"{'case':22}{'sMAPE':>8}{'change':>8}{'MASE':>10}")
    for name in dict.fromkeys(["undisturbed", *arguments.cases]):
        changes, grid = CASES[name]
        try:
            seeds = range(settings.seed, settings.seed + arguments.runs)
            runs = [score(cut, settings.replace(seed=k, **changes), grid) for k in seeds]
            found = pd.DataFrame(runs)[["smape", "mase"]].mean()
        except TrainingError as error:
            if name == "undisturbed":
                raise
            print(f"{name:22}failed. {error}", flush=True)
            continue
        undisturbed = undisturbed or found.smape
        row = f"{found.smape:8.2f}{found.smape - undisturbed:+8.2f}{found.mase:10.4g}"
        print(f"{name:22}{row}", flush=True)


if __name__ == "__main__":
    main()
