"""The coordinator's side of a run, over any Flower `Grid`."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

from flwr.app import ConfigRecord, Context, Message, RecordDict
from flwr.serverapp import Grid, ServerApp

from fedts.data.panel import Arrays
from fedts.errors import TrainingError
from fedts.federation import protocol
from fedts.federation.exchange import Exchange
from fedts.federation.privacy import Privacy
from fedts.federation.secure import MaskedAveraging, Masking
from fedts.federation.strategy import Averaging
from fedts.history import Progress, Round, no_progress
from fedts.kernels.compiled import F32
from fedts.models.hybrid import Hybrid
from fedts.storage.checkpoint import Checkpoint, Saved

Members = dict[int, tuple[str, int]]
"""By node id, a client's name and its number of examples; under masking, 1 for any."""


@dataclass
class Coordinator:
    """Runs a federation, and afterwards holds all that the coordinator learns from it.

    `unfinished_clients` gives the reason for each client that did not take up the final weights.
    The folder `checkpoint` is written after every round, and a run continues from it. A simulation
    has it also keep `private`, the clients' state by name, and `data`, a digest of their series.
    With `secure_aggregation`, a deployment gives the sites' keys as `masking`.
    """

    model: Hybrid
    progress: Progress = no_progress
    checkpoint: Path | None = None
    private: dict[str, Arrays | None] = field(default_factory=dict)
    data: str = ""
    masking: Masking | None = None
    members: Members = field(init=False, default_factory=dict)
    shared: F32 = field(init=False)
    log: list[Round] = field(init=False, default_factory=list)
    traffic: dict[str, int] = field(init=False, default_factory=lambda: {"sent": 0, "received": 0})
    errors: dict[str, object] = field(init=False, default_factory=dict)
    unfinished_clients: dict[str, str] = field(init=False, default_factory=dict)

    def join(self, grid: Grid) -> Members:
        """Ask every connected node for its name and example count."""
        nodes = {node: f"node {node}" for node in grid.get_node_ids()}
        joining = Exchange(protocol.JOIN, RecordDict({"config": self._config()}), nodes)
        members = dict(joining.screen(self._send(grid, joining.messages), protocol.read_joined))
        joining.require(self.model.spec.settings.quorum, "Joining")
        self._count(joining)
        self.unfinished_clients = joining.rejected
        return members

    def run(self, grid: Grid, members: Members | None = None) -> None:
        """Run all rounds with `members`, or else whoever joins; then send the final weights."""
        spec, config = self.model.spec, self._config()
        store = Checkpoint(self.checkpoint, spec, self.data) if self.checkpoint else None
        saved = store.load() if store else None
        if members is None:
            members = self.join(grid)
            if saved:  # a member that is away just now may come back
                names = {name for name, _ in members.values()}
                members = {n: m for n, m in saved.members.items() if m[0] not in names} | members
        strategy = self._enrol(members)
        self.log, self.shared = strategy.log, self.model.initial()
        if saved:
            self._restore(saved, strategy)

        arrays = protocol.pack_weights(self.shared)
        for number in range(len(self.log) + 1, spec.rounds + 1 if strategy.trainers else 0):
            if strategy.privacy and not strategy.sample(number):
                break  # their budgets are spent
            replies = self._send(grid, strategy.configure_train(number, arrays, config, grid))
            arrays, _ = strategy.aggregate_train(number, replies)
            self.shared = protocol.unpack_weights(arrays)
            self._count(strategy.exchange)
            if store:
                store.save(self._state(strategy))
            self.progress(number, spec.rounds, self.log[-1].loss)

        replies = self._send(grid, strategy.configure_evaluate(spec.rounds, arrays, config, grid))
        self.errors = dict(strategy.aggregate_evaluate(spec.rounds, replies))
        self._count(strategy.exchange)
        self.unfinished_clients |= strategy.exchange.rejected
        strategy.exchange.require(spec.settings.quorum, "Handing out the final weights")

    def _enrol(self, members: Members) -> Averaging:
        names = {node: name for node, (name, _) in members.items()}
        for name, count in Counter(names.values()).most_common(1):
            if count > 1:
                raise TrainingError(f"{count} clients are named {name!r}. Give each its own name.")
        self.members = members
        trainers = [node for node, (_, examples) in members.items() if examples]
        if not self.model.spec.settings.secure_aggregation:
            return Averaging(self.model, names, trainers)
        masking = self.masking or Masking.simulated(names.values())
        return MaskedAveraging(self.model, names, trainers, masking)

    def _state(self, strategy: Averaging) -> Saved:
        arrays = {f"rule.{key}": values for key, values in strategy.rule.state.items()}
        budget = strategy.privacy and [strategy.privacy.limit, strategy.privacy.turns]
        asked = strategy.exchange.nodes.values()
        return Saved(
            self.log,
            arrays | {"weights": self.shared},
            {"traffic": self.traffic, "privacy": budget},
            self.members,
            {name: state for name in asked if (state := self.private.get(name))},
        )

    def _restore(self, saved: Saved, strategy: Averaging) -> None:
        self.shared, self.traffic = saved.arrays.pop("weights"), saved.facts["traffic"]
        strategy.rule.state = {k.removeprefix("rule."): v for k, v in saved.arrays.items()}
        if saved.facts["privacy"]:
            strategy.privacy = Privacy(self.model, *saved.facts["privacy"])
        self.log += saved.log
        self.private |= saved.clients

    def _config(self) -> ConfigRecord:
        return ConfigRecord({"spec": protocol.encode_spec(self.model.spec)})

    def _send(self, grid: Grid, messages: Iterable[Message]) -> Iterable[Message]:
        return grid.send_and_receive(messages, timeout=self.model.spec.settings.deadline)

    def _count(self, exchange: Exchange) -> None:
        self.traffic["sent"] += exchange.bytes_sent
        self.traffic["received"] += exchange.bytes_received


def server_app(coordinator_for: Callable[[Context], Coordinator]) -> ServerApp:
    """Return a ServerApp that runs the coordinator which `coordinator_for` gives it."""
    app = ServerApp()

    @app.main()
    def main(grid: Grid, context: Context) -> None:
        coordinator_for(context).run(grid)

    return app
