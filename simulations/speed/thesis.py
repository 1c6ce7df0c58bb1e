"""Time the thesis's NN5 run against a plain PyTorch step, and measure its memory.

The plain step is torch.nn.LSTM and a dense layer on one core, with no smoothing and no federation,
timed before and after the run. The run is a whole `fedts fit` process, start-up and saving
included. Keep the machine idle.

Beside it: the textbook version's round, two workers against one, a loaded model's latency, and the
memory of a client at the edge.

    python simulations/speed/thesis.py [--rounds 30] [--no-textbook]
"""

import argparse
import contextlib
import json
import math
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import torch

from fedts import FederatedForecaster
from fedts.data.io.write import write_csv
from fedts.data.panel import Panel
from fedts.data.read import read_panel
from fedts.errors import FedtsError
from fedts.evaluation.backtest import split
from fedts.models.spec import DataSummary, ModelSpec, resolve
from fedts.settings import Settings, read_toml

CONFIG = Path(__file__).parents[1] / "papers/nn5_paper.toml"
WORKERS = 2
WARM_UP, REPEATS = 50, 500
PAIRS, SHORT_ROUNDS = 3, 40
SAMPLE_EVERY_S = 0.5


def plain_step_seconds(spec: ModelSpec) -> float:
    """Return the median time of one step on a batch of consecutive windows."""
    torch.set_num_threads(1)
    torch.manual_seed(0)
    settings = spec.settings
    lstm = torch.nn.LSTM(spec.input_size, settings.width)
    dense = torch.nn.Linear(settings.width, spec.h)
    optimizer = torch.optim.RMSprop([*lstm.parameters(), *dense.parameters()], lr=0.001)
    times = []
    for _ in range(WARM_UP + REPEATS):
        windows, targets = (torch.randn(settings.batch, 1, n) for n in (spec.input_size, spec.h))
        began = time.perf_counter()
        optimizer.zero_grad()
        torch.autograd.backward(torch.nn.functional.l1_loss(dense(lstm(windows)[0]), targets))
        optimizer.step()
        times.append(time.perf_counter() - began)
    return statistics.median(times[WARM_UP:])


def stolen_seconds() -> float:
    """Return the CPU time that a virtual machine's host has so far given to its other guests."""
    return float(getattr(psutil.cpu_times(), "steal", 0))


def count_steps(spec: ModelSpec, summary: DataSummary) -> int:
    """Return the client steps of Algorithm 1 on series of equal length."""
    windows = summary.length - spec.input_size - spec.h + 1
    batches = math.ceil(windows / spec.settings.batch)
    sampled = max(int(spec.fraction * summary.clients), 1)
    return spec.rounds * sampled * spec.settings.epochs * batches


def measure(command: list[str]) -> tuple[float, int]:
    """Return a command's seconds, and the peak of the resident bytes summed over its processes."""
    began, peak = time.perf_counter(), 0
    with subprocess.Popen(command) as process:
        parent = psutil.Process(process.pid)
        while process.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                family = [parent, *parent.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(SAMPLE_EVERY_S)
    if process.returncode:
        sys.exit(f"`fedts fit` failed with status {process.returncode}.")
    return time.perf_counter() - began, peak


def fit_process(data: Path, out: Path, **flags: object) -> tuple[float, int, float]:
    """Return the seconds, the peak bytes and the median round's seconds of a `fedts fit`."""
    command = [sys.executable, "-m", "fedts", "fit", str(data), f"--out={out}"]
    seconds, peak = measure(command + [f"--{name}={value}" for name, value in flags.items()])
    log = json.loads((out / "model.json").read_text())["log"]
    return seconds, peak, statistics.median(line["seconds"] for line in log)


def workers_gain(data: Path, out: Path, rounds: int) -> float:
    """Return one worker's round over two workers'. Short fits take turns, as the host drifts."""
    pairs = [
        [fit_process(data, out, config=CONFIG, rounds=rounds, workers=n)[2] for n in (1, WORKERS)]
        for _ in range(PAIRS)
    ]
    return statistics.median(alone / both for alone, both in pairs)


def edge_client(train: Panel, scratch: Path) -> tuple[float, int]:
    """Return a loaded gated model's seconds to forecast one series, and its fit's peak bytes."""
    data, out = scratch / "one.csv", scratch / "one"
    write_csv(train.to_frame().head(len(train.series[0])), data)
    peak = fit_process(data, out, h=56, gate="fsf", holidays="GB", workers=1)[1]
    model, times = FederatedForecaster.load(out, verbose=False), []
    for _ in range(WARM_UP + REPEATS):
        began = time.perf_counter()
        model.predict(level=[80, 95])
        times.append(time.perf_counter() - began)
    return statistics.median(times[WARM_UP:]), peak


def main() -> None:
    """Print each time beside what it is measured against."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--rounds", type=int, metavar="N", help="overrides the thesis's 300")
    parser.add_argument("--no-textbook", action="store_true", help="it needs the ray extra")
    given = parser.parse_args()
    rounds = given.rounds
    try:
        settings = Settings.from_dict(read_toml(CONFIG))
        settings = settings if rounds is None else settings.replace(rounds=rounds)
        train = split(read_panel("nn5", settings), settings.h).train
    except FedtsError as error:
        sys.exit(str(error))
    summary = DataSummary.of(train)
    spec = resolve(settings, summary)
    with tempfile.TemporaryDirectory() as scratch:
        data, model = Path(scratch, "nn5.csv"), Path(scratch, "model")
        write_csv(train.to_frame(), data)
        fit_process(data, model, config=CONFIG, rounds=1, workers=1)  # compile the kernels
        before, stolen = plain_step_seconds(spec), stolen_seconds()
        seconds, peak, both = fit_process(
            data, model, config=CONFIG, rounds=spec.rounds, workers=WORKERS
        )
        stolen, after = stolen_seconds() - stolen, plain_step_seconds(spec)
        gain = workers_gain(data, model, min(spec.rounds, SHORT_ROUNDS))
        latency, edge_peak = edge_client(train, Path(scratch))
    step, steps = (before + after) / 2, count_steps(spec, summary)
    print(f"Plain step    {1000 * step:.2f} ms; {steps:,} of them take {step * steps:.1f} s")
    print(f"fedts fit     {seconds:.1f} s for {spec.rounds} rounds with {WORKERS} workers")
    print(f"Host took     {stolen / seconds:.2f} of the {WORKERS} cores during it")
    print(f"Ratio         {seconds / (step * steps):.3f}")
    print(f"Peak memory   {peak / 1e9:.2f} GB resident, summed over its processes")
    print(f"A round       {1000 * both:.0f} ms with 2 workers, {gain:.2f} times as fast as 1")
    print(f"One series    {1000 * latency:.1f} ms to forecast; {edge_peak / 1e9:.2f} GB to train")
    if not given.no_textbook:
        from textbook import textbook_round_seconds  # type: ignore[import-not-found]

        slow = textbook_round_seconds(workers=WORKERS)
        print(f"Textbook      {slow:.1f} s a round, {slow / both:.0f} times ours")


if __name__ == "__main__":
    main()
