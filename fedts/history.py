"""The record of a run, a line a round or epoch."""

from collections.abc import Callable
from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class Round:
    """One round, or one epoch of training that is not federated.

    `loss` is the mean absolute training error in scaled units. `validation` is the error on each
    series' newest points, as a multiple of the seasonal naive forecast's; those points were
    unseen by training only while `held_back`. `rejected` gives the reason for each client whose
    reply was not used. Bytes are counted from the coordinator's side. `epsilon` is the privacy
    budget spent so far, in a run that has one. A masked round is `void` if it lacked a reply; it
    changed nothing and has no loss. Nor has one that is both masked and private.
    """

    number: int
    loss: float | None
    validation: float | None
    held_back: bool
    seconds: float
    sampled: int = 0
    rejected: dict[str, str] = field(default_factory=dict)
    bytes_sent: int = 0
    bytes_received: int = 0
    epsilon: float | None = None
    void: bool = False


Progress = Callable[[int, int, float | None], None]
"""Called with the work done, the work in all, and the latest loss if it is known."""


def no_progress(done: int, total: int, loss: float | None) -> None:
    """Show nothing."""
