"""A `Grid` of named sites, over the runtime's grid of nodes that come and go."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from flwr.app import ConfigRecord, Error, Message, RecordDict
from flwr.serverapp import Grid

from fedts.console import printable
from fedts.federation import protocol
from fedts.federation.deploy.transport import Mailbox, pause
from fedts.federation.exchange import quorum_of
from fedts.federation.flower_internals import Run
from fedts.federation.secure import OFFLINE

RESEND_S = 10.0  # and then twice as long each time
_UNAVAILABLE = 5
_LONGEST_REASON = 300
Connection = tuple[int, str]
"""A node's id, and when it last connected."""


@dataclass
class _Asked:
    """The messages of one exchange that await replies."""

    waiting: dict[str, Message]
    sent_over: dict[str, Connection] = field(default_factory=dict)
    due: dict[str, tuple[float, float]] = field(default_factory=dict)  # when, and the last wait
    tickets: dict[str, str] = field(default_factory=dict)
    answered: int = 0


class SiteGrid(Grid):
    """Gives each of `names` a lasting id, and tells sites apart by their registered keys.

    `roster` returns the names by public key as they stand now, so that a revocation holds at once.
    Each message gains a record with the site's name and `run_token`, by which a site tells this
    run's private state from an earlier run's. A round needs `quorum` of its sites, and `least`.
    """

    def __init__(
        self,
        grid: Grid,
        roster: Callable[[], dict[bytes, str]],
        names: Iterable[str],
        run_token: str,
        quorum: float,
        least: int = 1,
    ) -> None:
        self.names = dict(enumerate(sorted(names), 2))
        self._grid, self._roster, self._token, self._quorum = grid, roster, run_token, quorum
        self._least = least

    def connections(self) -> dict[str, Connection]:
        """Return the connection of each site that is online."""
        names = self._roster()
        return {
            names[node.public_key]: (node.node_id, node.last_activated_at)
            for node in self._grid.get_nodes()
            if node.public_key in names
        }

    def get_node_ids(self) -> Iterable[int]:
        """Return the sites that are online."""
        online = self.connections()
        return [node for node, name in self.names.items() if name in online]

    def send_and_receive(
        self, messages: Iterable[Message], *, timeout: float | None = None
    ) -> Iterator[Message]:
        """Yield replies as they come. A site is asked again if it connects again, or is silent.

        Once a quorum has replied, only the final weights wait for a site that is offline.
        """
        asked = _Asked({self.names[m.metadata.dst_node_id]: m for m in messages})
        kinds = {message.metadata.message_type for message in asked.waiting.values()}
        need = (
            math.inf
            if protocol.FINALIZE in kinds
            else max(quorum_of(self._quorum, len(asked.waiting)), self._least)
        )
        timeout = timeout or 1e9
        began, mailbox = time.monotonic(), Mailbox(self._grid)
        limit = began + timeout
        while asked.waiting and time.monotonic() < limit:
            online, admitted = self.connections(), set(self._roster().values())
            for name in sorted(asked.waiting.keys() - admitted):
                yield _failed(asked.waiting.pop(name), "its key was revoked")
            self._push(asked, online, ttl=max(limit - time.monotonic(), 1))
            yield from self._pull(asked, mailbox)
            if asked.answered >= need and not asked.waiting.keys() & online.keys():
                yield from (_failed(own, OFFLINE) for own in asked.waiting.values())
                return
            if asked.waiting:
                pause(began)

    def _push(self, asked: _Asked, online: dict[str, Connection], ttl: float) -> None:
        now = time.monotonic()
        due = [
            name
            for name in asked.waiting
            if name in online
            and (asked.sent_over.get(name) != online[name] or now > asked.due[name][0])
        ]
        messages = []
        for name in due:
            own, envelope = asked.waiting[name], ConfigRecord({"name": name, "run": self._token})
            content = RecordDict({**own.content, "site": envelope})
            messages.append(Message(content, online[name][0], own.metadata.message_type, ttl=ttl))
        for name, ticket in zip(due, self._grid.push_messages(messages), strict=False):
            if ticket:
                asked.sent_over[name], asked.tickets[ticket] = online[name], name
                wait = 2 * asked.due[name][1] if name in asked.due else RESEND_S
                asked.due[name] = now + wait, wait

    def _pull(self, asked: _Asked, mailbox: Mailbox) -> Iterator[Message]:
        for reply in mailbox.collect(
            [t for t, name in asked.tickets.items() if name in asked.waiting]
        ):
            name = asked.tickets.pop(reply.metadata.reply_to_message_id, "")
            # An error from the SuperLink itself says that the node is gone; it may yet come back.
            if name not in asked.waiting or reply.metadata.src_node_id != asked.sent_over[name][0]:
                continue
            if reply.has_error():
                reason = printable(" ".join(str(reply.error.reason).split()))[:_LONGEST_REASON]
                yield _failed(asked.waiting.pop(name), reason)
            else:
                asked.answered += 1
                yield Message(reply.content, reply_to=asked.waiting.pop(name))

    def set_run(self, run: Run) -> None:
        """Set the run that this grid serves."""
        self._grid.set_run(run)

    @property
    def run(self) -> Run:
        """The run that this grid serves."""
        return self._grid.run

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

    def push_messages(self, messages: Iterable[Message]) -> Iterable[str]:
        """Refuse: only `send_and_receive` can follow a site across connections."""
        raise NotImplementedError("Use send_and_receive.")

    def pull_messages(self, message_ids: Iterable[str]) -> Iterable[Message]:
        """Refuse, as `push_messages` does."""
        raise NotImplementedError("Use send_and_receive.")


def _failed(message: Message, reason: str) -> Message:
    return Message(Error(_UNAVAILABLE, reason), reply_to=message)
