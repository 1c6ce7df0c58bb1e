"""Notes and progress for a person, on standard error."""

import contextlib
import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

_REMARKS_SHOWN = 5


def printable(text: str) -> str:
    """Spell out control characters, so that a user's text cannot steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def say(lines: Iterable[str]) -> None:
    """Print notes."""
    for line in lines:
        print(printable(line), file=sys.stderr, flush=True)


def remark_lines(
    remarks: Mapping[Any, str], where: str = "`model.fallbacks`, or `fedts predict --fallbacks`"
) -> list[str]:
    """Return a line for each of the first few reasons to treat series specially."""
    by_reason: dict[str, list[Any]] = {}
    for name, text in remarks.items():
        by_reason.setdefault(text, []).append(name)
    lines, more = [], len(remarks)
    for text, names in list(by_reason.items())[:_REMARKS_SHOWN]:
        shown = names[:_REMARKS_SHOWN]
        start = "Series" if len(shown) == 1 else "Each of the series"
        lines.append(f"{start} {', '.join(map(repr, shown))}: {text}.")
        more -= len(shown)
    return lines + [f"... and {more:,} more series, listed in {where}."] * (more > 0)


def extent_lines(lengths: Sequence[int], clients: int, h: int) -> list[str]:
    """Say how much there is to learn from."""
    low, high = min(lengths), max(lengths)
    steps = f"{low:,} to " * (low < high) + f"{high:,} step{'s' * (high > 1)}"
    held = f"{clients:,} client{'s' * (clients > 1)}"
    lines = [f"Training on {len(lengths):,} series of {steps}, in {held}."]
    return lines + ["No series is longer than h, so the later steps are a guess."] * (high <= h)


@contextlib.contextmanager
def progress_bar(
    label: str, *, shown: bool = True
) -> Iterator[Callable[[int, int, float | None], None]]:
    """Yield a `Progress` callback: a live bar on a terminal, else a line for each tenth."""
    from rich import console, progress

    screen = console.Console(stderr=True)
    live = shown and (screen.is_interactive or screen.is_jupyter)
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TextColumn("{task.fields[loss]}"),
        progress.TimeElapsedColumn(),
    )
    # A thread that refreshed the bar would keep workers from starting as forks.
    bar = progress.Progress(*columns, console=screen, auto_refresh=False)
    task, tenths, drawn = bar.add_task(label, total=None, loss=""), 0, -math.inf

    def update(done: int, total: int, loss: float | None) -> None:
        nonlocal tenths, drawn
        said = "" if loss is None else f"loss {loss:.4f}"
        bar.update(task, completed=done, total=total, loss=said)
        if live and time.monotonic() - drawn > 0.25:
            bar.refresh()
            drawn = time.monotonic()
        if shown and not live and 10 * done // total != tenths:
            tenths = 10 * done // total
            say([f"{label} {done}/{total}, {said}".removesuffix(", ")])

    with bar if live else contextlib.nullcontext():
        yield update


UNITS = {"federated": "Round", "centralized": "Epoch", "local": "Client"}
"""What the progress of each mode counts."""
