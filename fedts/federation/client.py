"""The client's side of a run, for one client under Flower's runtime or a stack of them."""

import sys
from collections.abc import Sequence

from flwr.app import Message

from fedts.data.panel import Series
from fedts.features.selection import site_scores
from fedts.federation import protocol
from fedts.models.client import Client
from fedts.models.hybrid import Hybrid
from fedts.training.finetune import finetune
from fedts.training.update import examples, local_update


def model_for(message: Message) -> Hybrid:
    """Return the model that a message speaks of."""
    return protocol.model_of(str(message.content.config_records["config"]["spec"]))


def score(message: Message, held: Sequence[Series]) -> Message:
    """Answer a request for Selego's scores. It comes before any model, and leaves no state."""
    config = message.content.config_records["config"]
    h, lead = int(str(config["h"])), int(str(config["lead"]))
    scores = site_scores(held, h, lead, str(config["ranking"]))
    return Message(protocol.scored(scores), reply_to=message)


def respond(messages: Sequence[Message], clients: Sequence[Client]) -> list[Message]:
    """Answer one broadcast, a copy of which each client got, and update the clients' state."""
    kind, content = messages[0].metadata.message_type, messages[0].content
    model, config = model_for(messages[0]), content.config_records["config"]
    if kind == protocol.JOIN:
        most = 1 if model.spec.settings.secure_aggregation else sys.maxsize
        replies = [
            protocol.joined(c.name, min(examples(c, held_back=False), most)) for c in clients
        ]
    else:
        shared = protocol.unpack_weights(content.array_records["arrays"])
        if kind == protocol.TRAIN:
            turn, lr_scale = int(str(config["server-round"])), float(str(config["lr-scale"]))
            held_back = bool(config["held-back"])
            updates = local_update(model, clients, shared, turn, lr_scale, held_back=held_back)
            replies = [protocol.updated(update) for update in updates]
        else:
            replies = [protocol.finalized(errors) for errors in finetune(model, clients, shared)]
    return [Message(reply, reply_to=asked) for reply, asked in zip(replies, messages, strict=True)]
