"""The rounds of a run (Algorithm 1 of Li 2019) as a Flower strategy.

Flower's stock FedAvg samples without a seed, has no quorum and lets a NaN into the model.
"""

import math
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from flwr.app import ArrayRecord, ConfigRecord, Message, MetricRecord, RecordDict
from flwr.serverapp import Grid
from flwr.serverapp.strategy import Strategy

from fedts.errors import TrainingError
from fedts.federation import protocol
from fedts.federation.exchange import Exchange
from fedts.federation.privacy import Privacy
from fedts.federation.rules import rule_for
from fedts.history import Round
from fedts.kernels.compiled import F32
from fedts.models.hybrid import Hybrid
from fedts.training.update import Update
from fedts.training.validation import Errors

DROPPED = "it dropped out (simulated)"


class Outcome(NamedTuple):
    """What a round's replies come to. A void round has no weights, and a noisy one no loss."""

    combined: F32 | None
    loss: float | None = None
    errors: Errors = Errors()


class Averaging(Strategy):
    """Combine the replies of a seeded sample of clients, by the rule that the settings name.

    `nodes` gives every client's name, and `trainers` the nodes that have examples to train on.
    """

    least = 1  # clients in a round

    def __init__(self, model: Hybrid, nodes: dict[int, str], trainers: Iterable[int]) -> None:
        self.model, self.nodes = model, nodes
        self.trainers = sorted(trainers, key=nodes.__getitem__)
        self.rule = rule_for(model.spec.settings)
        self.privacy: Privacy | None = None
        self.log: list[Round] = []
        self.exchange = Exchange(protocol.JOIN, RecordDict(), {})
        self._sent, self._began = model.initial(), 0.0
        self._sampled: list[str] = []
        self._absent: dict[str, str] = {}  # why each of those was not asked
        self._lr_scale = 1.0
        if model.spec.settings.epsilon is not None and self.trainers:
            rounds = range(1, model.spec.rounds + 1)
            turns = Counter(node for number in rounds for node in self.sample(number))
            self.privacy = Privacy(model, max(turns.values()))

    def summary(self) -> None:
        """Print nothing: the log of rounds is the summary."""

    def sample(self, server_round: int) -> list[int]:
        """Return max(C K, 1) nodes, chosen by the seed and the round alone."""
        spec = self.model.spec
        count = max(int(spec.fraction * len(self.trainers) + 1e-9), self.least)
        rng = np.random.default_rng([spec.settings.seed, server_round])
        drawn = sorted(
            rng.choice(len(self.trainers), min(count, len(self.trainers)), replace=False)
        )
        nodes = [self.trainers[k] for k in drawn]
        return [n for n in nodes if self.privacy is None or self.privacy.allows(self.nodes[n])]

    def _staying(self, sample: list[int], server_round: int) -> list[int]:
        """Return the nodes that simulated drop-outs leave, at least one."""
        settings = self.model.spec.settings
        luck = np.random.default_rng([settings.seed, server_round, 1]).random(len(sample))
        bar = min(settings.dropout_rate, luck.max())
        return [node for node, own in zip(sample, luck, strict=True) if own >= bar]

    def _held_back(self, server_round: int) -> bool:
        spec = self.model.spec
        return server_round <= round(spec.rounds * (1 - spec.settings.refit))

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        """Address the shared weights to this round's sample."""
        spec = self.model.spec
        self._sent, self._began = protocol.unpack_weights(arrays), time.perf_counter()
        cosine = (1 + math.cos(math.pi * (server_round - 1) / spec.rounds)) / 2
        orders = ConfigRecord(dict(config))
        orders["server-round"] = server_round
        orders["lr-scale"] = self._lr_scale = cosine if spec.settings.decay else 1.0
        orders["held-back"] = self._held_back(server_round)
        sample = self.sample(server_round)
        self._sampled = [self.nodes[node] for node in sample]
        staying = self._staying(sample, server_round)
        self._absent = {self.nodes[node]: DROPPED for node in set(sample) - set(staying)}
        content = RecordDict({"arrays": arrays, "config": orders})
        self.exchange = self._ask(content, staying, server_round, grid)
        return self.exchange.messages

    def _ask(self, content: RecordDict, nodes: list[int], number: int, grid: Grid) -> Exchange:
        return Exchange(protocol.TRAIN, content, {node: self.nodes[node] for node in nodes})

    def aggregate_train(
        self, server_round: int, replies: Iterable[Message]
    ) -> tuple[ArrayRecord, MetricRecord]:
        """Combine the replies, step to the next weights, and add the round to the log."""
        exchange, (combined, loss, errors) = self.exchange, self._combine(replies, server_round)
        weights = self._sent if combined is None else self._step(combined, server_round)
        self.log.append(
            Round(
                number=server_round,
                loss=loss,
                void=combined is None,
                validation=errors.relative,
                held_back=self._held_back(server_round),
                seconds=time.perf_counter() - self._began,
                sampled=len(self._sampled),
                rejected=dict(sorted((exchange.rejected | self._absent).items())),
                bytes_sent=exchange.bytes_sent,
                bytes_received=exchange.bytes_received,
                epsilon=self.privacy.spent if self.privacy else None,
            )
        )
        return protocol.pack_weights(weights), MetricRecord({} if loss is None else {"loss": loss})

    def _combine(self, replies: Iterable[Message], number: int) -> Outcome:
        """Hand the rule each reply as it arrives, so that a mean holds only one at a time."""
        exchange, size = self.exchange, self.model.size
        figures: list[tuple[str, int, float, Errors]] = []

        def usable() -> Iterator[Update]:
            for node, got in exchange.screen(replies, lambda c: protocol.read_updated(c, size)):
                figures.append((self.nodes[node], got.examples, got.loss, got.errors))
                yield got
            exchange.require(self.model.spec.settings.quorum, f"Round {number}")

        updates = usable()
        if self.privacy:
            combined = self.privacy.combine(updates, self._sent, self._sampled, self._lr_scale)
        else:
            combined = self.rule.combine(updates)
        for _ in updates:  # a rule that stopped reading is still held to the quorum
            pass
        examples, loss, errors = 0, 0.0, Errors()
        for _, count, own_loss, own_errors in sorted(figures, key=lambda row: row[0]):
            examples, loss, errors = examples + count, loss + own_loss * count, errors + own_errors
        return Outcome(combined, loss / examples, errors)

    def _step(self, combined: F32, number: int) -> F32:
        with np.errstate(over="ignore", invalid="ignore"):
            weights = np.asarray(self.rule.step(self._sent, combined, number), np.float32)
        if not np.isfinite(weights).all():
            raise TrainingError(
                f"Round {number}: the shared weights are no longer finite. Lower --rate, or use "
                "--strategy trimmed-mean if a client may be sending garbage."
            )
        return weights

    def configure_evaluate(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        """After the last round, and only then, address the final weights to every client."""
        nodes = self.nodes if server_round == self.model.spec.rounds else {}
        self.exchange = Exchange(
            protocol.FINALIZE, RecordDict({"arrays": arrays, "config": config}), nodes
        )
        return self.exchange.messages

    def aggregate_evaluate(self, server_round: int, replies: Iterable[Message]) -> MetricRecord:
        """Sum the clients' validation errors."""
        found = (errors for _, errors in self.exchange.screen(replies, protocol.read_finalized))
        return MetricRecord(vars(sum(found, Errors())))
