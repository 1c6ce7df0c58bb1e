"""One broadcast to some clients, and the screening of their replies."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from flwr.app import Message, RecordDict

from fedts.errors import TrainingError
from fedts.federation import protocol

T = TypeVar("T")
REFUSED = "it refused, since "


def quorum_of(share: float, count: int) -> int:
    """Return how many of `count` clients are `share` of them, and at least one."""
    return max(math.ceil(share * count - 1e-9), 1)


class Exchange:
    """One broadcast and its replies. It screens them, and counts bytes and rejections."""

    def __init__(self, kind: str, content: RecordDict, nodes: dict[int, str]) -> None:
        self.nodes = nodes
        self.messages = [Message(content, node, kind) for node in nodes]
        self.bytes_sent, self.bytes_received = protocol.count_bytes(content) * len(nodes), 0
        self.rejected: dict[str, str] = {}
        self.usable = 0

    def screen(
        self, replies: Iterable[Message], read: Callable[[RecordDict], T]
    ) -> Iterator[tuple[int, T]]:
        """Yield the node and the decoded content of each usable reply, as it arrives."""
        waiting = set(self.nodes)
        for reply in replies:
            node = reply.metadata.src_node_id
            if node not in waiting:
                continue
            waiting.remove(node)
            if reply.has_error():
                why = str(reply.error.reason)
                self.rejected[self.nodes[node]] = (
                    "it failed: " * (not why.startswith(REFUSED)) + why
                )
                continue
            self.bytes_received += protocol.count_bytes(reply.content)
            try:
                content = read(reply.content)
            except protocol.BadReplyError as error:
                self.rejected[self.nodes[node]] = str(error)
                continue
            self.usable += 1
            yield node, content
        self.rejected |= {self.nodes[node]: "it did not reply in time" for node in sorted(waiting)}

    def require(self, share: float, stage: str, least: int = 1) -> None:
        """Fail unless `share` of the clients asked, and at least `least`, gave a usable reply."""
        asked = len(self.nodes)
        usable, need = self.usable, max(quorum_of(share, asked), least)
        if usable < need:
            example = {reason: name for name, reason in self.rejected.items()}
            causes = "; ".join(
                f"{count} like {example[reason]!r}, because {reason}"
                for reason, count in Counter(self.rejected.values()).most_common(3)
            )
            raise TrainingError(
                f"{stage}: {usable} of {asked} clients gave a usable reply and the quorum is "
                f"{need}. Rejected: {causes}. Mend those clients, raise --deadline or lower "
                "--quorum; weights that are not finite call for a lower --rate."
            )
