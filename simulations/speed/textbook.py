"""Time rounds of the thesis's NN5 run as a textbook would write it, to compare fedts with.

Holt-Winters is a Python loop under autograd, the network is torch.nn.LSTM, and Flower's stock
FedAvg runs a client a message on Ray. Each step smooths only as far as its batch reaches, and
start-up is not timed. It needs fedts[ray].

    python simulations/speed/textbook.py [--rounds 2] [--workers 2]
"""

import argparse
import itertools
import math
import statistics
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import torch

# Before Flower: importing it switches off Flower's telemetry.
import fedts.federation  # noqa: F401

# isort: split
from flwr.app import ArrayRecord, Context, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp
from flwr.serverapp import Grid, ServerApp
from flwr.serverapp.strategy import FedAvg
from flwr.simulation import run_simulation

from fedts.data.read import read_panel
from fedts.errors import FedtsError, TrainingError
from fedts.evaluation.backtest import split
from fedts.federation.engines.ray_runtime import ray_running
from fedts.models.spec import DataSummary, ModelSpec, resolve
from fedts.settings import Settings, read_toml

CONFIG = Path(__file__).parents[1] / "papers/nn5_paper.toml"


class Network(torch.nn.Module):
    """An LSTM that takes a window a step, and a dense layer."""

    def __init__(self, spec: ModelSpec) -> None:
        super().__init__()
        self.lstm = torch.nn.LSTM(spec.input_size, spec.settings.width)
        self.dense = torch.nn.Linear(spec.settings.width, spec.h)

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        """Map (window, input_size) to (window, h)."""
        forecasts: torch.Tensor = self.dense(self.lstm(windows[:, None])[0][:, 0])
        return forecasts


def smooth(z: torch.Tensor, private: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """Return additive levels and seasons; `private` is two logits, then the first seasons."""
    alpha, gamma = torch.sigmoid(private[:2])
    level, levels, seasons = z[0], [], list(private[2:])
    for t, value in enumerate(z):
        level = alpha * (value - seasons[t]) + (1 - alpha) * level
        seasons.append(gamma * (value - level) + (1 - gamma) * seasons[t])
        levels.append(level)
    return torch.stack(levels), torch.stack(seasons[: len(z)])


def train(spec: ModelSpec, folder: Path, message: Message, context: Context) -> Message:
    """Make one pass over a client's windows."""
    torch.set_num_threads(1)
    settings, size, span = spec.settings, spec.input_size, spec.input_size + spec.h
    z = torch.from_numpy(np.load(folder / f"{context.node_config['partition-id']}.npy"))
    network = Network(spec)
    network.load_state_dict(message.content.array_records["arrays"].to_torch_state_dict())
    private = torch.tensor([-2.0, -2.0] + [0.0] * spec.season_length)
    if kept := context.state.array_records.get("private"):
        private = kept.to_torch_state_dict()["private"]
    parameters = [*network.parameters(), private.requires_grad_()]
    optimizer = torch.optim.RMSprop(parameters, lr=spec.rate)
    windows, losses = len(z) - span + 1, []
    for first in range(0, windows, settings.batch):
        end = min(first + settings.batch, windows) + span - 1
        levels, seasons = smooth(z[:end], private)
        rows = (z[:end] - seasons)[first:].unfold(0, span, 1)
        rows = rows - levels[first + size - 1 : end - spec.h, None]
        loss = torch.nn.functional.l1_loss(network(rows[:, :size]), rows[:, size:])
        optimizer.zero_grad()
        torch.autograd.backward(loss)
        torch.nn.utils.clip_grad_norm_(parameters, settings.clip)
        optimizer.step()
        losses.append(loss.item())
    context.state["private"] = ArrayRecord({"private": private.detach()})
    figures = MetricRecord({"num-examples": windows, "loss": statistics.mean(losses)})
    reply = RecordDict({"arrays": ArrayRecord(network.state_dict()), "metrics": figures})
    return Message(reply, reply_to=message)


def warm_up(message: Message, context: Context) -> Message:
    """Have a worker load what an optimizer loads on first use."""
    torch.optim.RMSprop([torch.zeros(1, requires_grad=True)]).step()
    return Message(RecordDict(), reply_to=message)


def count_replies(replies: list[RecordDict], weight: str) -> MetricRecord:
    """Return how many clients trained; FedAvg itself drops failures without a word."""
    return MetricRecord({"clients": len(replies)})


def textbook_round_seconds(rounds: int = 2, workers: int = 2) -> float:
    """Return the median seconds of a round, with `workers` cores."""
    settings = Settings.from_dict(read_toml(CONFIG))
    panel = split(read_panel("nn5", settings), settings.h).train
    spec, clients = resolve(settings, DataSummary.of(panel)), len(panel.series)
    sampled, ends = math.floor(spec.fraction * clients), list[float]()

    server = ServerApp()

    @server.main()
    def main(grid: Grid, context: Context) -> None:
        while len(nodes := list(grid.get_node_ids())) < clients:
            time.sleep(0.1)
        grid.send_and_receive([Message(RecordDict(), n, "query") for n in nodes], timeout=600)
        strategy = FedAvg(spec.fraction, 0.0, train_metrics_aggr_fn=count_replies)
        first = ArrayRecord(Network(spec).state_dict())
        # Flower evaluates before the first round and after each one.
        result = strategy.start(
            grid, first, rounds, evaluate_fn=lambda *_: ends.append(time.perf_counter())
        )
        trained = [figures["clients"] for figures in result.train_metrics_clientapp.values()]
        if trained != [sampled] * rounds:
            raise TrainingError(f"The rounds trained {trained} clients, not {sampled} each.")

    with tempfile.TemporaryDirectory() as folder, ray_running(workers):
        for k, series in enumerate(panel.series):
            mean = float(np.nanmean(series.y))
            z = np.log1p(np.nan_to_num(series.y, nan=mean) / mean)
            np.save(Path(folder, f"{k}.npy"), (z / z.std()).astype(np.float32))
        app = ClientApp()
        app.query()(warm_up)
        app.train()(partial(train, spec, Path(folder)))
        run_simulation(server, app, clients, backend_config={"client_resources": {"num_cpus": 1}})
    return statistics.median(end - start for start, end in itertools.pairwise(ends))


def main() -> None:
    """Print the time of a round."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--rounds", type=int, default=2, choices=range(1, 301), metavar="N")
    parser.add_argument("--workers", type=int, default=2, choices=range(1, 1025), metavar="N")
    try:
        print(f"Textbook round  {textbook_round_seconds(**vars(parser.parse_args())):.2f} s")
    except FedtsError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
