"""Serve a simulation's clients from the simulated nodes of `flwr run`."""

import itertools
import math
import time
from collections import deque
from collections.abc import Iterator

from flwr.app import Message
from flwr.serverapp import Grid

from fedts.data.panel import Sites
from fedts.federation.client import model_for
from fedts.federation.engines import cohort_messages
from fedts.federation.engines.local import Answers, Host, LocalGrid, Task
from fedts.federation.flower_internals import TaskIdentity
from fedts.workers import Workers

_POLL_S = 0.01
# Flower hands a node one message every 0.1 s, so a core is kept busy by several nodes.
NODES_A_CORE = 4


class EngineGrid(LocalGrid):
    """A grid with a node for each client in `sites`, whose work is done on Flower's engine.

    `engine` is Flower's own grid, with `cores` behind it. Each message to it carries a cohort:
    several clients that train together.
    """

    def __init__(self, sites: Sites, engine: Grid, cores: int) -> None:
        identity = TaskIdentity.run_id, TaskIdentity.node_id, TaskIdentity.task_id
        super().__init__(sites, Workers(1, Host, sites), cores)
        TaskIdentity.run_id, TaskIdentity.node_id, TaskIdentity.task_id = identity  # the engine's
        self._sites, self._engine = sites, engine
        self._in_flight = NODES_A_CORE * cores

    def _serve(self, tasks: list[Task], timeout: float | None) -> Iterator[Answers]:
        for task, back in self._exchange(tasks, timeout):
            yield cohort_messages.unpack(back.error if back.has_error() else back.content, task)

    def _exchange(self, tasks: list[Task], timeout: float | None) -> Iterator[tuple[Task, Message]]:
        """Keep a few cohorts under way on each core. Yield replies in order, so sums repeat."""
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        while not (found := list(self._engine.get_node_ids())):  # Flower is registering them
            time.sleep(_POLL_S)
        nodes, unsent = itertools.cycle(found), iter(tasks)
        pending: deque[tuple[str, Task]] = deque()
        arrived: dict[str, Message] = {}
        while time.monotonic() < deadline:
            for task in itertools.islice(unsent, self._in_flight - len(pending)):
                asked, own = task[0][0], {name: self._sites[name] for _, name, _ in task}
                content = cohort_messages.pack(task)
                content.update(cohort_messages.pack_sites(own, model_for(asked).spec.timeline))
                packed = Message(content, next(nodes), asked.metadata.message_type)
                (ticket,) = self._engine.push_messages([packed])
                pending.append((ticket, task))
            if not pending:
                return
            for back in self._engine.pull_messages([t for t, _ in pending if t not in arrived]):
                arrived[back.metadata.reply_to_message_id] = back
            if pending[0][0] not in arrived:
                time.sleep(_POLL_S)
            while pending and pending[0][0] in arrived:
                ticket, task = pending.popleft()
                yield task, arrived.pop(ticket)
        yield from ((task, arrived[ticket]) for ticket, task in pending if ticket in arrived)
