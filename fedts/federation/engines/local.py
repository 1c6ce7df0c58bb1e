"""A Flower `Grid` over a pool of workers, with none of Flower's services.

Workers get clients in cohorts: groups that train together, stacked along a leading tensor axis.
As in Flower's own simulation, a client's private state travels beside its message, so any worker
can serve any client and the load stays even. It is never in a message, so the ServerApp cannot
see it.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence

from flwr.app import Error, Message, RecordDict
from flwr.serverapp import Grid

from fedts.data.panel import Arrays, Sites
from fedts.federation.client import model_for, respond, score
from fedts.federation.flower_internals import Run, TaskIdentity
from fedts.federation.masking import Cohort, simulated_key
from fedts.federation.protocol import SCORE, TRAIN
from fedts.federation.sealing import seal, sealed
from fedts.models.client import Client, Joined, join_states, split_states
from fedts.models.windows import COHORT
from fedts.workers import Workers

Task = list[tuple[Message, str, Arrays | None]]
"""One cohort's work: each client's message, name and private state (None at first)."""
Answers = list[tuple[Message, Arrays | None]]
"""Each client's reply and new state."""
SERVER_NODE = 1
_CLIENT_RAISED = 2


def claim_identity() -> None:
    """Set the run, node and task ids that a `Message` needs, as Flower's runtime would."""
    TaskIdentity.run_id, TaskIdentity.node_id, TaskIdentity.task_id = 1, SERVER_NODE, 1


class Host:
    """A worker's copy of every client's series, and a cache of the clients that it has trained."""

    def __init__(self, sites: Sites) -> None:
        claim_identity()
        self.sites = sites
        self._opened: dict[str, Client] = {}

    def serve(self, task: Task) -> Answers:
        """Answer a cohort's messages; return each reply and its client's new state.

        If the cohort fails, its clients are run one by one, so that only the faulty one is lost.
        """
        try:
            if task[0][0].metadata.message_type == SCORE:
                return [(_sealed(m, score(m, self.sites[name]), name), s) for m, name, s in task]
            clients = [self._open(*item) for item in task]
            replies = respond([message for message, _, _ in task], clients)
            replies = [
                _sealed(m, reply, name) for (m, name, _), reply in zip(task, replies, strict=True)
            ]
        except Exception as error:  # noqa: BLE001 - as in Flower's runtime, it becomes a reply
            if len(task) > 1:
                return [answer for item in task for answer in self.serve([item])]
            message, name, state = task[0]
            self._opened.pop(name, None)
            reason = Error(_CLIENT_RAISED, f"{type(error).__name__}: {error}")
            return [(Message(reason, reply_to=message), state)]
        return [(reply, client.state()) for reply, client in zip(replies, clients, strict=True)]

    def _open(self, message: Message, name: str, state: Arrays | None) -> Client:
        client = self._opened.get(name)
        if client and state:
            client.restore(state)
        else:
            client = Client.of(name, self.sites[name], model_for(message).spec, state)
        if message.metadata.message_type == TRAIN:  # in a large federation, most never train
            self._opened[name] = client
        return client


def _sealed(asked: Message, reply: Message, name: str) -> Message:
    """Return the reply, masked if the request names a cohort."""
    if (cohort := Cohort.of(asked)) is None:
        return reply
    data = seal(asked, reply.content, cohort, name, simulated_key(cohort.run, name))
    return Message(sealed(data), reply_to=asked)


def _packed(task: Task) -> tuple[Sequence[Message], Sequence[str], Joined]:
    messages, names, states = zip(*task, strict=True)
    return messages, names, join_states(states)


def _serve_packed(
    host: Host, task: tuple[Sequence[Message], Sequence[str], Joined]
) -> tuple[Sequence[Message], Joined]:
    """Serve a cohort whose states are concatenated: many small arrays are slow to pickle."""
    messages, names, joined = task
    answers = host.serve(list(zip(messages, names, split_states(joined), strict=True)))
    replies, states = zip(*answers, strict=True)
    return replies, join_states(states)


class LocalGrid(Grid):
    """A grid with a node for each client in `sites`, served by a pool of `count` `workers`."""

    def __init__(self, sites: Sites, workers: Workers[Host], count: int) -> None:
        claim_identity()
        self.names = dict(enumerate(sites, SERVER_NODE + 1))
        self.states: dict[str, Arrays | None] = dict.fromkeys(sites)
        self._points = {name: sum(map(len, series)) for name, series in sites.items()}
        self._workers, self._count, self._run = workers, count, Run.create_empty(1)
        self._ids, self._answered = itertools.count(1), dict[str, Message]()

    def set_run(self, run: Run) -> None:
        """Set the run that this grid serves."""
        self._run = run

    @property
    def run(self) -> Run:
        """The run that this grid serves."""
        return self._run

    def create_message(
        self,
        content: RecordDict,
        message_type: str,
        dst_node_id: int,
        group_id: str,
        ttl: float | None = None,
    ) -> Message:
        """Return a message; `Grid` requires this, though it deprecates it."""
        return Message(content, dst_node_id, message_type, ttl=ttl, group_id=group_id)

    def get_node_ids(self) -> Iterable[int]:
        """Return every node."""
        return list(self.names)

    def push_messages(self, messages: Iterable[Message]) -> Iterable[str]:
        """Have the messages answered, and return the ids under which the replies wait."""
        replies = {str(next(self._ids)): reply for reply in self.send_and_receive(messages)}
        self._answered |= replies
        return list(replies)

    def pull_messages(self, message_ids: Iterable[str]) -> Iterable[Message]:
        """Return the waiting replies."""
        return [self._answered.pop(key) for key in message_ids if key in self._answered]

    def send_and_receive(
        self, messages: Iterable[Message], *, timeout: float | None = None
    ) -> Iterator[Message]:
        """Yield replies as workers finish them. A client that is late keeps its earlier state."""
        broadcasts = itertools.groupby(messages, lambda m: (m.metadata.message_type, id(m.content)))
        tasks = [task for _, group in broadcasts for task in self._cohorts(list(group))]
        for answers in self._serve(tasks, timeout):
            for reply, state in answers:
                self.states[self.names[reply.metadata.src_node_id]] = state
                yield reply

    def _serve(self, tasks: list[Task], timeout: float | None) -> Iterator[Answers]:
        """Yield the answers of the cohorts that finish in time. Other engines replace this."""
        packed = map(_packed, tasks)
        for replies, states in self._workers.map(_serve_packed, packed, timeout, in_order=False):
            yield list(zip(replies, split_states(states), strict=True))

    def _cohorts(self, messages: Sequence[Message]) -> list[Task]:
        """Deal clients, largest first, into cohorts of even work that divide among the workers."""
        named = [(message, self.names[message.metadata.dst_node_id]) for message in messages]
        named.sort(key=lambda item: -self._points[item[1]])
        count = min(self._count * -(-len(named) // (self._count * COHORT)), len(named))
        return [[(m, name, self.states[name]) for m, name in named[k::count]] for k in range(count)]
