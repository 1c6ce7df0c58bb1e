"""Measure a masked round's time and bytes, with guarded sites on separate hosts.

    sudo python simulations/speed/deployment.py [--sites 3 10 30] [--rounds 8]

Tourism monthly is dealt among the sites, and all are in every round. Each host is a network
namespace, and the coordinator's has nginx. The first two rounds are left out.
"""

import argparse
import contextlib
import io
import json
import statistics
import subprocess
import sys
import sysconfig
import tempfile
import time
from pathlib import Path

import psutil
from hosts import HUB, Hosts  # type: ignore[import-not-found]

from fedts import cli

SKIPPED = 2


def fedts(*words: object) -> None:
    """Run a command quietly."""
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        failed = cli.main([str(word) for word in words])
    if failed:
        sys.exit(f"Failed: fedts {words}")


def enrol(root: Path, names: list[str], rounds: int) -> None:
    """Write the folders of a coordinator and its guarded sites."""
    dealt, home = root / "dealt", root / "coordinator"
    fedts("deploy", "init", dealt, "--data", "tourism-monthly", "--sites", len(names), "--h", 24)
    fedts("deploy", "init", root, "--host", HUB, "--h", 24, "--rounds", rounds, "--fraction", 1)
    for name, part in zip(names, sorted(dealt.glob("sites/*/data")), strict=True):
        fedts("deploy", "enrol", root / name, home / "invitation.toml", "--data", part)
    fedts("deploy", "admit", root, *(root / name / f"{name}.pub" for name in names))
    for name in names:
        fedts("deploy", "pin", root / name, home / "roster.toml")


def measure(root: Path, count: int, rounds: int) -> str:
    """Run a deployment, and return its row of the table."""
    names, home = [f"site-{k}" for k in range(count)], root / "coordinator"
    enrol(root, names, rounds)
    script = [sys.executable, str(Path(sysconfig.get_path("scripts"), "fedts")), "deploy"]
    with Hosts(names) as hosts, contextlib.ExitStack() as stack:

        def start(host: str, *words: str) -> "subprocess.Popen[bytes]":
            command, quiet = [*hosts.within(host), *script, *words], subprocess.DEVNULL
            process = stack.enter_context(subprocess.Popen(command, stdout=quiet, stderr=quiet))
            stack.callback(process.terminate)
            return process

        def traffic_after(number: int) -> tuple[int, int]:
            log = home / "log.txt"
            while not log.exists() or f"Round {number}/" not in log.read_text():
                if coordinator.poll() is not None:
                    sys.exit(log.read_text())
                time.sleep(0.02)
            return tuple(hosts.traffic())

        began, coordinator = (
            time.monotonic(),
            start("hub", "coordinator", str(home), "--listen", HUB),
        )
        site, *_ = [start(name, "site", str(root / name)) for name in names]
        first = traffic_after(SKIPPED)
        held = psutil.Process(site.pid)
        memory = sum(one.memory_info().rss for one in (held, *held.children(recursive=True)))
        last = traffic_after(rounds)
        coordinator.wait()
        whole = time.monotonic() - began
    log = json.loads((home / "result/run.json").read_text())["log"][SKIPPED:]
    seconds = statistics.median(line["seconds"] for line in log)
    down, up = ((b - a) / len(log) / count / 1e3 for a, b in zip(first, last, strict=True))
    return f"{count:5}{seconds:9.2f}{down:9.0f}{up:9.0f}{whole:9.0f}{memory / 1e6:9.0f}"


def main() -> None:
    """Print a row for each number of sites."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, nargs="+", default=[3, 10, 30])
    parser.add_argument("--rounds", type=int, default=8)
    given = parser.parse_args()
    print("sites  round s  down kB    up kB  whole s  site MB")
    for count in given.sites:
        with tempfile.TemporaryDirectory() as folder:
            print(measure(Path(folder), count, given.rounds), flush=True)


if __name__ == "__main__":
    main()
