"""The coordinator's side of a run, over any Flower `Grid`."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from flwr.app import ConfigRecord, Context, Message, RecordDict
from flwr.serverapp import Grid, ServerApp

from fedts.federation import protocol
from fedts.federation.strategy import Averaging, Exchange
from fedts.models.compiled import F32
from fedts.models.hybrid import Hybrid
from fedts.training.log import Progress, Round, no_progress


@dataclass
class Coordinator:
    """Runs a federation, and afterwards holds all that the coordinator learns from it.

    `unsettled` gives the reason for each client that did not take up the final weights.
    """

    model: Hybrid
    progress: Progress = no_progress
    shared: F32 = field(init=False)
    log: list[Round] = field(init=False, default_factory=list)
    traffic: dict[str, int] = field(init=False, default_factory=lambda: {"sent": 0, "received": 0})
    errors: dict[str, object] = field(init=False, default_factory=dict)
    unsettled: dict[str, str] = field(init=False, default_factory=dict)

    def run(self, grid: Grid) -> None:
        """Enrol the connected clients, train, and hand everyone the final weights."""
        spec = self.model.spec
        config = ConfigRecord({"spec": protocol.encode_spec(spec)})

        def send(messages: Iterable[Message]) -> Iterable[Message]:
            return grid.send_and_receive(messages, timeout=spec.settings.deadline)

        nodes = {node: f"node {node}" for node in grid.get_node_ids()}
        joining = Exchange(protocol.JOIN, RecordDict({"config": config}), nodes)
        members = dict(joining.screen(send(joining.messages), protocol.read_joined))
        joining.require(spec.settings.quorum, "Joining")
        self._count(joining)
        strategy = Averaging(
            self.model,
            {node: name for node, (name, _) in members.items()},
            [node for node, (_, examples) in members.items() if examples],
        )
        self.log = strategy.log

        arrays = protocol.pack_weights(self.model.initial())
        for number in range(1, spec.rounds + 1 if strategy.trainers else 0):
            replies = send(strategy.configure_train(number, arrays, config, grid))
            arrays, _ = strategy.aggregate_train(number, replies)
            self._count(strategy.exchange)
            self.progress(number, spec.rounds, self.log[-1].loss)
        self.shared = protocol.unpack_weights(arrays)

        replies = send(strategy.configure_evaluate(spec.rounds, arrays, config, grid))
        self.errors = dict(strategy.aggregate_evaluate(spec.rounds, replies))
        self._count(strategy.exchange)
        self.unsettled = joining.rejected | strategy.exchange.rejected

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
