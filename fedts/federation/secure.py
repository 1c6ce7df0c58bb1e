"""The coordinator's side of secure aggregation: ask for masked sums, and run rounds on them."""

import secrets
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from flwr.app import ArrayRecord, ConfigRecord, Message, MetricRecord, RecordDict
from flwr.serverapp import Grid

from fedts.data.panel import Floats
from fedts.errors import TrainingError
from fedts.federation import protocol
from fedts.federation.exchange import Exchange, quorum_of
from fedts.federation.masking import (
    RECORD,
    Cohort,
    Offer,
    Words,
    public_key,
    simulated_key,
    unmasked,
)
from fedts.federation.sealing import ERROR_FIGURES, TRAIN_FIGURES, errors_from
from fedts.federation.strategy import DROPPED, Averaging, Outcome
from fedts.models.hybrid import Hybrid
from fedts.settings import Settings

ANSWERED = "it has answered another request for this round"
OFFLINE = "it was offline"
_SITS_OUT = "it sat out, having spoilt an earlier round"
_MOST_VOID = 5  # rounds in a row
_BENCH = 4  # a client that is online and spoils a round sits out this many, then its square, ...
_LARGEST_CHANGE = 1e3


@dataclass(frozen=True)
class Masking:
    """The clients' keys for the run `run`, and the fewest clients that they will mask among."""

    run: str
    offers: Mapping[str, Offer]
    least: int = 1

    @classmethod
    def simulated(cls, names: Iterable[str]) -> Self:
        """Return the keys of a simulation's clients."""
        run = secrets.token_hex(16)
        return cls(run, {name: Offer(public_key(simulated_key(run, name))) for name in names})

    def to_dict(self) -> dict[str, Any]:
        """Return the keys as JSON can hold them."""
        return vars(self) | {"offers": {k: offer.to_list() for k, offer in self.offers.items()}}

    @classmethod
    def from_dict(cls, kept: dict[str, Any]) -> Self:
        """Invert `to_dict`."""
        offers = {name: Offer.from_list(told) for name, told in kept["offers"].items()}
        return cls(kept["run"], offers, kept["least"])

    def ask(
        self, kind: str, content: RecordDict, nodes: dict[int, str], number: int, noise: float = 0
    ) -> Exchange:
        """Return the exchange in which `nodes` answer `content` under masks."""
        offers = {name: self.offers[name] for name in nodes.values()}
        cohort = Cohort(self.run, number, offers, float(noise)).to_record()
        return Exchange(kind, RecordDict({**content, RECORD: cohort}), nodes)

    def total(
        self,
        grid: Grid,
        kind: str,
        content: RecordDict,
        nodes: dict[int, str],
        size: int,
        settings: Settings,
    ) -> tuple[Floats, Exchange]:
        """Return the sum of the clients' `size` figures, asking again without any that fail.

        The exchange is the last, with the rejections and the bytes of those before it.
        """
        need, before = max(quorum_of(settings.quorum, len(nodes)), self.least), None
        for attempt in range(1, len(nodes) + 1):
            exchange = self.ask(kind, content, nodes, attempt)
            replies = grid.send_and_receive(exchange.messages, timeout=settings.deadline)
            found = add_up(exchange, replies, size)
            if before:
                exchange.rejected |= before.rejected
                exchange.bytes_sent += before.bytes_sent
                exchange.bytes_received += before.bytes_received
            exchange.require(0, "Before round 1", need)
            if found is not None:
                return found, exchange
            nodes, before = {n: k for n, k in nodes.items() if k not in exchange.rejected}, exchange
        raise TrainingError("The clients' masks do not cancel. One of them is sending garbage.")


def add_up(exchange: Exchange, replies: Iterable[Message], size: int) -> Floats | None:
    """Return the sum of masked vectors of `size` figures; None if a reply is missing or false."""

    def read(content: RecordDict) -> Words:
        data = content.config_records.get("masked", ConfigRecord()).get("words")
        if not isinstance(data, bytes) or len(data) != 8 * (size + 1):
            raise protocol.BadReplyError(f"it did not send {size:,} masked figures")
        return np.frombuffer(data, "<u8")

    total = np.zeros(size + 1, np.uint64)
    for _, words in exchange.screen(replies, read):
        total += words
    return None if exchange.rejected else unmasked(total, len(exchange.nodes))


class MaskedAveraging(Averaging):
    """Rounds in which the coordinator sees only sums.

    A round that lacks a reply is void, so clients that are offline or that keep failing are not
    asked, as long as enough others remain.
    """

    def __init__(
        self, model: Hybrid, nodes: dict[int, str], trainers: Iterable[int], masking: Masking
    ) -> None:
        self.masking, self.least = masking, masking.least
        super().__init__(model, nodes, trainers)

    @property
    def _need(self) -> int:
        asked = len(self._sampled) - sum(why == DROPPED for why in self._absent.values())
        return max(quorum_of(self.model.spec.settings.quorum, asked), self.least)

    def _benched(self, number: int) -> dict[str, str]:
        """Return the clients that sit out a round. It follows from the log, so a resume agrees."""
        faults, until = Counter[str](), dict[str, int]()
        for line in self.log:
            for name, why in line.rejected.items() if line.void else ():
                if not why.endswith((ANSWERED, OFFLINE, DROPPED, _SITS_OUT)):
                    faults[name] += 1
                    until[name] = line.number + _BENCH ** faults[name]
        return {name: _SITS_OUT for name, last in until.items() if number <= last}

    def _ask(self, content: RecordDict, nodes: list[int], number: int, grid: Grid) -> Exchange:
        online, chosen = set(grid.get_node_ids()), {node: self.nodes[node] for node in nodes}
        offline = {name: OFFLINE for node, name in chosen.items() if node not in online}
        for away in (self._benched(number) | offline, offline):
            rest = {node: name for node, name in chosen.items() if name not in away}
            if len(rest) >= self._need:
                self._absent |= {name: away[name] for name in away.keys() & chosen.values()}
                chosen = rest
                break
        noise = self.privacy.multiplier if self.privacy else 0
        return self.masking.ask(protocol.TRAIN, content, chosen, number, noise)

    def _combine(self, replies: Iterable[Message], number: int) -> Outcome:
        exchange, model = self.exchange, self.model
        size = len(model.shared_places) if self.privacy else model.size + TRAIN_FIGURES
        total = add_up(exchange, replies, size)
        # After a resume the cohort may differ. Sites then refuse the round, but they are there.
        exchange.usable += sum(why.endswith(ANSWERED) for why in exchange.rejected.values())
        exchange.require(0, f"Round {number}", self._need)
        if self.privacy:
            self.privacy.turns.update(exchange.nodes.values())
        outcome = Outcome(None) if total is None else self._read(total)
        lately = [line.void for line in self.log[1 - _MOST_VOID :]]
        if outcome.combined is None and sum(lately) == _MOST_VOID - 1:
            raise TrainingError(
                f"Round {number}: {_MOST_VOID} masked rounds in a row were void. The log names the "
                "clients that failed. If it names none, masks hide one that is sending garbage."
            )
        return outcome

    def _read(self, total: Floats) -> Outcome:
        """Return what a sum holds, or a void round if it is beyond belief."""
        count = len(self.exchange.nodes)
        if self.privacy:
            outcome = Outcome(self.privacy.moved(self._sent, total, count))
        elif (examples := total[self.model.size]) >= count:
            change, loss = total[: self.model.size] / examples, total[self.model.size + 1]
            combined = (self._sent + change).astype(np.float32)
            outcome = Outcome(combined, float(loss / examples), errors_from(total))
        else:
            return Outcome(None)
        believable = np.abs(np.asarray(outcome.combined) - self._sent).max() < _LARGEST_CHANGE
        return outcome if believable else Outcome(None)

    def configure_evaluate(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        """Address the final weights to every client."""
        content = RecordDict({"arrays": arrays, "config": config})
        self.exchange = self.masking.ask(protocol.FINALIZE, content, self.nodes, 1)
        return self.exchange.messages

    def aggregate_evaluate(self, server_round: int, replies: Iterable[Message]) -> MetricRecord:
        """Sum the clients' validation errors. If one client is missing, none can be read."""
        total = add_up(self.exchange, replies, ERROR_FIGURES)
        return MetricRecord({} if total is None or self.privacy else vars(errors_from(total)))
