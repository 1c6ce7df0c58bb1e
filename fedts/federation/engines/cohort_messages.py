"""Pack a cohort, several clients that train together, into one message for Flower's engine.

The engine's nodes hold nothing. The message carries its clients' series and private state, so any
machine of a cluster can serve it. Only a simulation does this: a deployed site sends neither.
"""

import json

from flwr.app import Array, ArrayRecord, ConfigRecord, Context, Error, Message, RecordDict
from flwr.clientapp import ClientApp

from fedts.data.panel import Arrays, Series, Sites
from fedts.federation.client import model_for
from fedts.federation.engines.local import Host, Task, claim_identity

Answers = list[tuple[Message, Arrays | None]]
_COLUMNS = ("y", "past", "future", "ahead")


def pack(task: Task, sites: Sites) -> RecordDict:
    """Return one record with the coordinator's request, and each client's series and state."""
    asked = task[0][0]
    timeline, packed, listed = model_for(asked).spec.timeline, RecordDict(), []
    _put(packed, "asked", asked.content)
    for k, (_, name, state) in enumerate(task):
        held = sites[name]
        listed.append([name, [[s.id, timeline.encode(s.start), s.static] for s in held]])
        columns = {f"{n}.{c}": getattr(s, c) for n, s in enumerate(held) for c in _COLUMNS}
        packed[f"series {k}"], packed[f"state {k}"] = _record(columns), _record(state)
    packed["clients"] = ConfigRecord({"listed": json.dumps(listed)})
    return packed


def serve(message: Message, context: Context) -> Message:
    """Run the clients that `pack` put in a message; reply with each one's answer and new state."""
    claim_identity()
    packed, about = message.content, message.metadata
    asked = Message(_take(packed, "asked"), about.dst_node_id, about.message_type)
    timeline, sites = model_for(asked).spec.timeline, Sites()
    task: Task = []
    for k, (name, held) in enumerate(json.loads(str(packed["clients"]["listed"]))):
        columns, sites[name] = _arrays(packed, f"series {k}"), []
        for n, (label, start, static) in enumerate(held):
            y, past, future, ahead = (columns[f"{n}.{column}"] for column in _COLUMNS)
            first = timeline.decode(start)
            sites[name].append(Series(label, name, first, y, past, future, tuple(static), ahead))
        task.append((asked, name, _arrays(packed, f"state {k}") or None))
    back = RecordDict()
    for k, (reply, state) in enumerate(Host(sites).serve(task)):
        back[f"state {k}"] = _record(state)
        if reply.has_error():
            back[f"error {k}"] = ConfigRecord(
                {"code": reply.error.code, "reason": str(reply.error.reason)}
            )
        else:
            _put(back, f"reply {k}", reply.content)
    return Message(back, reply_to=message)


def unpack(back: Message, task: Task) -> Answers:
    """Return each client's reply and new state. One that failed keeps its earlier state."""
    answers: Answers = []
    for k, (asked, _, state) in enumerate(task):
        if back.has_error():
            answers.append((Message(back.error, reply_to=asked), state))
        elif failed := back.content.config_records.get(f"error {k}"):
            error = Error(int(str(failed["code"])), str(failed["reason"]))
            answers.append((Message(error, reply_to=asked), state))
        else:
            reply = Message(_take(back.content, f"reply {k}"), reply_to=asked)
            answers.append((reply, _arrays(back.content, f"state {k}")))
    return answers


def cohort_app() -> ClientApp:
    """Return the ClientApp of every simulated node."""
    app = ClientApp()
    for register in (app.query(), app.train(), app.evaluate()):
        register(serve)
    return app


def _put(packed: RecordDict, label: str, content: RecordDict) -> None:
    for key, record in content.items():
        packed[f"{label}/{key}"] = record


def _take(packed: RecordDict, label: str) -> RecordDict:
    prefix = f"{label}/"
    return RecordDict({k.removeprefix(prefix): packed[k] for k in packed if k.startswith(prefix)})


def _record(arrays: Arrays | None) -> ArrayRecord:
    return ArrayRecord({key: Array(values) for key, values in (arrays or {}).items()})


def _arrays(packed: RecordDict, label: str) -> Arrays:
    return {key: values.numpy() for key, values in packed.array_records[label].items()}
