"""Notes and progress for a person, on standard error."""

import contextlib
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

_REMARKS_SHOWN = 5


def printable(text: str) -> str:
    """Spell out control characters, so that a user's text cannot steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def say(lines: Iterable[str]) -> None:
    """Print notes."""
    for line in lines:
        print(printable(line), file=sys.stderr, flush=True)


def remark_lines(remarks: Mapping[Any, str], where: str) -> list[str]:
    """Return a line for each of the first few series that were treated specially."""
    lines = [f"Series {name!r}: {text}." for name, text in list(remarks.items())[:_REMARKS_SHOWN]]
    more = len(remarks) - len(lines)
    return lines + [f"... and {more:,} more series, listed in {where}."] * (more > 0)


@contextlib.contextmanager
def progress_bar(label: str, *, shown: bool = True) -> Iterator[Callable[[int, int, float], None]]:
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
    bar = progress.Progress(*columns, console=screen, refresh_per_second=4)
    task, tenths = bar.add_task(label, total=None, loss=""), 0

    def update(done: int, total: int, loss: float) -> None:
        nonlocal tenths
        bar.update(task, completed=done, total=total, loss=f"loss {loss:.4f}")
        if shown and not live and 10 * done // total != tenths:
            tenths = 10 * done // total
            say([f"{label} {done}/{total}, loss {loss:.4f}"])

    with bar if live else contextlib.nullcontext():
        yield update


UNITS = {"federated": "Round", "centralized": "Epoch", "local": "Client"}
"""What the progress of each mode counts."""
