"""A client: the series that one party holds, with their private state."""

import hashlib
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fedts.data.panel import Arrays, Series
from fedts.kernels.compiled import F32
from fedts.models.prepared import PreparedSeries
from fedts.models.spec import ModelSpec
from fedts.models.state import LocalState


@dataclass
class Client:
    """`weights` is the client's own network, where it does not use the shared one."""

    name: str
    prepared_series: list[PreparedSeries]
    weights: F32 | None = None

    @classmethod
    def of(
        cls, name: str, series: Sequence[Series], spec: ModelSpec, state: Arrays | None = None
    ) -> Self:
        """Take up `state`, or start afresh from the data if there is none."""
        states = _local_states(state) if state else [None] * len(series)
        prepared_series = [
            PreparedSeries(one, spec, own) for one, own in zip(series, states, strict=True)
        ]
        return cls(name, prepared_series, state.get("weights") if state else None)

    def state(self) -> Arrays:
        """Return a copy of the private state, a row a series."""
        rows = [prepared.private.to_arrays() for prepared in self.prepared_series]
        state = {key: np.array([row[key] for row in rows]) for key in rows[0]}
        return state if self.weights is None else state | {"weights": self.weights}

    def restore(self, state: Arrays) -> None:
        """Take up another state of the same run, keeping what was computed from the data."""
        for prepared, private in zip(self.prepared_series, _local_states(state), strict=True):
            prepared.private = private
        self.weights = state.get("weights")

    @property
    def trainable(self) -> list[PreparedSeries]:
        """The series that train shared weights."""
        return [prepared for prepared in self.prepared_series if not prepared.left_out]

    def generator(self, turn: int) -> np.random.Generator:
        """Return random numbers that depend only on the seed, this client's name and `turn`."""
        digest = hashlib.sha256(self.name.encode(errors="replace")).digest()
        seed = self.prepared_series[0].spec.settings.seed
        return np.random.default_rng([seed, turn, int.from_bytes(digest[:8])])


def _local_states(state: Arrays) -> list[LocalState]:
    columns = {key: value for key, value in state.items() if key != "weights"}
    return [
        LocalState.from_arrays({key: value[row] for key, value in columns.items()})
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
