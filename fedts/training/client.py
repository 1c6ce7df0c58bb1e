"""A client: the series that one party holds, with their private state."""

import hashlib
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fedts.data.panel import Arrays, Series
from fedts.models.compiled import F32
from fedts.models.spec import Spec
from fedts.models.track import Private, Track


@dataclass
class Client:
    """`weights` is the client's own network, where it does not use the shared one."""

    name: str
    tracks: list[Track]
    weights: F32 | None = None

    @classmethod
    def of(
        cls, name: str, series: Sequence[Series], spec: Spec, state: Arrays | None = None
    ) -> Self:
        """Take up `state`, or start afresh from the data if there is none."""
        privates = _privates(state) if state else [None] * len(series)
        tracks = [Track(one, spec, own) for one, own in zip(series, privates, strict=True)]
        return cls(name, tracks, state.get("weights") if state else None)

    def state(self) -> Arrays:
        """Return a copy of the private state, a row a series."""
        rows = [track.private.to_arrays() for track in self.tracks]
        state = {key: np.array([row[key] for row in rows]) for key in rows[0]}
        return state if self.weights is None else state | {"weights": self.weights}

    def restore(self, state: Arrays) -> None:
        """Take up another state of the same run, keeping what was computed from the data."""
        for track, private in zip(self.tracks, _privates(state), strict=True):
            track.private = private
        self.weights = state.get("weights")

    @property
    def trainable(self) -> list[Track]:
        """The tracks that train shared weights."""
        return [track for track in self.tracks if not track.left_out]

    def generator(self, turn: int) -> np.random.Generator:
        """Return random numbers that depend only on the seed, this client's name and `turn`."""
        digest = hashlib.sha256(self.name.encode(errors="replace")).digest()
        seed = self.tracks[0].spec.settings.seed
        return np.random.default_rng([seed, turn, int.from_bytes(digest[:8])])


def _privates(state: Arrays) -> list[Private]:
    columns = {key: value for key, value in state.items() if key != "weights"}
    return [
        Private.from_arrays({key: value[row] for key, value in columns.items()})
        for row in range(len(state["parameters"]))
    ]


Joined = tuple[Arrays, list[int], dict[int, F32]]
"""Several clients' states: their rows end to end, how many each has, and any weights by place."""


def join_states(states: Sequence[Arrays | None]) -> Joined:
    """Return states as a few long arrays. A client with no state yet has no rows."""
    held = [state for state in states if state]
    keys = [key for key in held[0] if key != "weights"] if held else []
    return (
        {key: np.concatenate([state[key] for state in held]) for key in keys},
        [len(state["parameters"]) if state else 0 for state in states],
        {at: state["weights"] for at, state in enumerate(states) if state and "weights" in state},
    )


def split_states(joined: Joined) -> list[Arrays | None]:
    """Invert `join_states`."""
    columns, counts, weights = joined
    spans = itertools.pairwise(itertools.accumulate(counts, initial=0))
    states = [{key: rows[a:b] for key, rows in columns.items() if a < b} for a, b in spans]
    for at, own in weights.items():
        states[at]["weights"] = own
    return [state or None for state in states]
