"""Take in a Flower message without blocking, and how often to ask for one.

A message crosses the SuperLink as a tree of objects, each uploaded on its own. Flower's own readers
wait minutes for an object whose sender has died, and a second for one that is merely late.
"""

import json
import math
import time
from collections.abc import Callable, Collection
from typing import Any

from flwr.app import Message
from flwr.serverapp import Grid

from fedts.federation import flower_internals as flower

_MOST_OBJECTS = 4096
_QUICKEST_S, _SLOWEST_S = 0.03, 1.0


class TransferError(Exception):
    """A message cannot be taken in. The text completes "refused, because ..."."""


def pause(since: float, expected: float = 0.0) -> None:
    """Sleep before asking again: a fifth of the time waited `since` that `time.monotonic()`.

    A wait that is `expected` to be long starts slowly, or many sites would swamp the SuperLink.
    """
    waited = max(time.monotonic() - since, expected)
    time.sleep(min(max(waited / 5, _QUICKEST_S), _SLOWEST_S))


class Arrival:
    """A message that has been announced by its object `tree`, and may take up `limit` bytes."""

    def __init__(self, tree: Any, limit: float = math.inf) -> None:
        self.id, self._limit, self._objects = tree.object_id, limit, dict[str, bytes]()
        self._missing = [*dict.fromkeys(one.object_id for one in flower.iterate_object_tree(tree))]

    def fetch(self, pull: Callable[[str], Any]) -> Message | None:
        """Get what has been uploaded, with `pull` of an object's id; return the whole if it is."""
        if len(self._missing) > _MOST_OBJECTS:
            raise TransferError(f"the message has over {_MOST_OBJECTS:,} parts")
        while self._missing:
            found = pull(wanted := self._missing[-1])
            if found.object_found and not found.object_available:
                return None
            if flower.get_object_id(found.object_content) != wanted:
                raise TransferError("a part of the message is lost or altered")
            self._objects[self._missing.pop()] = found.object_content
            self._check(sum(map(len, self._objects.values())))
        try:
            self._check(self._unpacked_size())
            message = flower.inflate_object_from_contents(self.id, self._objects)
        except TransferError:
            raise
        except Exception as error:  # Flower and protobuf promise no kind of error for bad bytes
            raise TransferError("the message cannot be decoded") from error
        if not isinstance(message, Message):
            raise TransferError("what was sent is no message")
        vars(message.metadata)["_message_id"] = self.id
        return message

    def _unpacked_size(self) -> int:
        """Return the bytes in all arrays. An array may name one stored chunk many times."""
        total = 0
        for content in self._objects.values():
            if content.startswith(b"Array "):
                head, _, body = content.partition(b"\0")
                chunks = head.decode().split(" ")[1].split(",")
                order = json.loads(body)["arraychunk_ids"]
                total += sum(len(self._objects[chunks[place]]) for place in order)
        return total

    def _check(self, size: int) -> None:
        if size > self._limit:
            raise TransferError(f"the message is over max_message_mb, {self._limit / 1e6:g}")


class Mailbox:
    """The replies to a ServerApp's messages, each as soon as all of it has been uploaded."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._link = grid, flower.runtime_client(grid)
        self._arriving: dict[str, Arrival] = {}

    def collect(self, tickets: Collection[str]) -> list[Message]:
        """Return the whole replies to the messages whose ids are `tickets`."""
        if (link := self._link) is None:
            return list(self._grid.pull_messages(list(tickets)))
        if unheard := [ticket for ticket in tickets if ticket not in self._arriving]:
            news = link.PullMessages(flower.runtime_pb2.PullAppMessagesRequest(message_ids=unheard))
            for reply, tree in zip(news.messages_list, news.message_object_trees, strict=True):
                self._arriving[reply.metadata.reply_to_message_id] = Arrival(tree)
        own: dict[str, Any] = {"run_id": self._grid.run.run_id, "node": vars(self._grid)["node"]}
        replies, objects = [], flower.message_pb2
        for ticket in [ticket for ticket in tickets if ticket in self._arriving]:
            arrival = self._arriving.pop(ticket)
            try:
                whole = arrival.fetch(
                    lambda name: link.PullObject(objects.PullObjectRequest(object_id=name, **own))
                )
            except TransferError:
                continue  # the message is sent again
            if whole is None:
                self._arriving[ticket] = arrival
                continue
            done = objects.ConfirmMessageReceivedRequest(message_object_id=arrival.id, **own)
            link.ConfirmMessageReceived(done)
            # The SuperLink checked the announcement, not the upload, so hold the upload to it.
            if whole.metadata.reply_to_message_id == ticket:
                replies.append(whole)
        return replies
