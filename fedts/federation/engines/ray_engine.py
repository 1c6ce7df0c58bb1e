"""Serve a simulation's clients from Flower's own simulation engine, which runs on Ray."""

import itertools
import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator

from flwr.app import Context, Message
from flwr.clientapp import ClientApp
from flwr.serverapp import Grid, ServerApp

from fedts.data.panel import Sites
from fedts.errors import TrainingError
from fedts.federation.engines import cohort_messages
from fedts.federation.engines.local import Host, LocalGrid, Task
from fedts.federation.flower_internals import TaskIdentity
from fedts.workers import Workers

_POLL_S = 0.01
# Flower hands a node one message every 0.1 s, so a core is kept busy by several nodes.
NODES_A_CORE = 4


class EngineGrid(LocalGrid):
    """A grid with a node for each client in `sites`, whose work is done on Flower's engine.

    `engine` is Flower's own grid, with `cores` behind it. Each message to it carries a cohort:
    several clients that train together. A wait ends with an error once `stopped` is set.
    """

    def __init__(self, sites: Sites, engine: Grid, cores: int, stopped: threading.Event) -> None:
        identity = TaskIdentity.run_id, TaskIdentity.node_id, TaskIdentity.task_id
        super().__init__(sites, Workers(1, Host, sites), cores)
        TaskIdentity.run_id, TaskIdentity.node_id, TaskIdentity.task_id = identity  # the engine's
        self._sites, self._engine, self._stopped = sites, engine, stopped
        self._in_flight = NODES_A_CORE * cores

    def send_and_receive(
        self, messages: Iterable[Message], *, timeout: float | None = None
    ) -> Iterator[Message]:
        """Yield the replies to one broadcast. A client that is late keeps its earlier state."""
        asked = list(messages)
        for task, back in self._exchange(self._cohorts(asked) if asked else [], timeout):
            for reply, state in cohort_messages.unpack(back, task):
                self.states[self.names[reply.metadata.src_node_id]] = state
                yield reply

    def _exchange(self, tasks: list[Task], timeout: float | None) -> Iterator[tuple[Task, Message]]:
        """Keep a few cohorts under way on each core. Yield replies in order, so sums repeat."""
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        while not (found := list(self._engine.get_node_ids())):  # Flower is registering them
            self._pause()
        nodes, unsent = itertools.cycle(found), iter(tasks)
        pending: deque[tuple[str, Task]] = deque()
        arrived: dict[str, Message] = {}
        while time.monotonic() < deadline:
            for task in itertools.islice(unsent, self._in_flight - len(pending)):
                kind = task[0][0].metadata.message_type
                packed = Message(cohort_messages.pack(task, self._sites), next(nodes), kind)
                (ticket,) = self._engine.push_messages([packed])
                pending.append((ticket, task))
            if not pending:
                return
            for back in self._engine.pull_messages([t for t, _ in pending if t not in arrived]):
                arrived[back.metadata.reply_to_message_id] = back
            if pending[0][0] not in arrived:
                self._pause()
            while pending and pending[0][0] in arrived:
                ticket, task = pending.popleft()
                yield task, arrived.pop(ticket)
        yield from ((task, arrived[ticket]) for ticket, task in pending if ticket in arrived)

    def _pause(self) -> None:
        if self._stopped.wait(_POLL_S):
            raise TrainingError("Flower's simulation engine stopped before the run was over.")


def run_engine(
    main: Callable[[Grid, threading.Event], object], client_app: ClientApp, nodes: int
) -> None:
    """Call `main` as the ServerApp of Flower's engine, on the Ray that is running.

    Flower runs it in a thread that it cannot end, so `main` gets an event that tells it to stop.
    """
    from fedts.federation.flower_internals import run_simulation

    app, stopped, logger = ServerApp(), threading.Event(), logging.getLogger("flwr")

    @app.main()
    def _main(grid: Grid, context: Context) -> None:
        main(grid, stopped)

    level = logger.level
    logger.setLevel(logging.CRITICAL)  # a failure is raised, or is in the log of rounds
    try:
        run_simulation(app, client_app, nodes, backend_config={"client_resources": {"num_cpus": 1}})
    except RuntimeError as error:
        if isinstance(error, TrainingError) or error.__cause__ is None:
            raise
        cause = error.__cause__.__cause__ or error.__cause__
        raise TrainingError(f"Flower's simulation engine failed: {cause}") from error
    finally:
        stopped.set()
        logger.setLevel(level)
