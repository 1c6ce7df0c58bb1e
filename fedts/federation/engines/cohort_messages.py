"""A simulation's work as Flower's records, for workers that may be on other machines.

A cohort, several clients that train together, travels as one record with their private state. Their
series travel as another. Only a simulation does this: a deployed site sends neither.
"""

import json
from typing import cast

from flwr.app import Array, ArrayRecord, ConfigRecord, Context, Error, Message, RecordDict
from flwr.clientapp import ClientApp

from fedts.data.panel import Arrays, Series, Sites
from fedts.data.time.timeline import Timeline
from fedts.federation.engines.local import SERVER_NODE, Answers, Host, Task, claim_identity
from fedts.models.client import join_states, split_states
from fedts.storage import series as columns


def pack_sites(sites: Sites, timeline: Timeline) -> RecordDict:
    """Return some clients' series."""
    held = [(name, one) for name, own in sites.items() for one in own]
    listed = [
        [name, s.id, timeline.encode(s.start), s.static, s.region, len(s), len(s.ahead)]
        for name, s in held
    ]
    about = ConfigRecord({"json": json.dumps([timeline.to_dict(), listed])})
    return RecordDict({"sites": about, "series": _record(columns.pack([s for _, s in held]))})


def unpack_sites(packed: RecordDict) -> Sites:
    """Invert `pack_sites`."""
    grid, listed = json.loads(str(packed["sites"]["json"]))
    timeline, sites = Timeline.from_dict(grid), Sites()
    values = columns.unpack(_arrays(packed, "series"), [row[-2:] for row in listed])
    for (name, label, start, static, region, *_), own in zip(listed, values, strict=True):
        (y, past, future, ahead), first = own, timeline.decode(start)
        one = Series(label, name, first, y, past, future, tuple(static), ahead, region=region)
        sites.setdefault(name, []).append(one)
    return sites


def pack(task: Task) -> RecordDict:
    """Return one record with the coordinator's request, and each client's name and state."""
    asked, packed = task[0][0], RecordDict()
    _put(packed, "asked", asked.content)
    about = asked.metadata.message_type, [name for _, name, _ in task]
    packed["cohort"] = ConfigRecord({"json": json.dumps(about)})
    _put_states(packed, [state for _, _, state in task])
    return packed


def answer(host: Host, packed: RecordDict) -> RecordDict:
    """Run the clients that `pack` named; return each one's reply and new state."""
    kind, names = json.loads(str(packed["cohort"]["json"]))
    asked, back = Message(_grouped(packed)["asked"], SERVER_NODE, kind), RecordDict()
    answers = host.serve([(asked, *both) for both in zip(names, _states(packed), strict=True)])
    for k, (reply, _) in enumerate(answers):
        if reply.has_error():
            code, reason = reply.error.code, str(reply.error.reason)
            back[f"error {k}"] = ConfigRecord({"code": code, "reason": reason})
        else:
            _put(back, f"reply {k}", reply.content)
    _put_states(back, [state for _, state in answers])
    return back


def unpack(back: RecordDict | Error, task: Task) -> Answers:
    """Invert `answer`. If the whole cohort failed, its clients keep their earlier state."""
    if isinstance(back, Error):
        return [(Message(back, reply_to=asked), state) for asked, _, state in task]
    replies, answers = _grouped(back), Answers()
    for k, ((asked, _, _), state) in enumerate(zip(task, _states(back), strict=True)):
        if failed := back.get(f"error {k}"):
            error = Error(int(str(failed["code"])), str(failed["reason"]))
            answers.append((Message(error, reply_to=asked), state))
        else:
            answers.append((Message(replies[f"reply {k}"], reply_to=asked), state))
    return answers


def cohort_app() -> ClientApp:
    """Return the ClientApp of `flwr run`'s nodes. They hold nothing, so messages bring series."""

    def serve(message: Message, context: Context) -> Message:
        claim_identity()
        host = Host(unpack_sites(message.content))
        return Message(answer(host, message.content), reply_to=message)

    app = ClientApp()
    for register in (app.query(), app.train(), app.evaluate()):
        register(serve)
    return app


def _put(packed: RecordDict, label: str, content: RecordDict) -> None:
    for key, record in content.items():
        packed[f"{label}/{key}"] = record


def _grouped(packed: RecordDict) -> dict[str, RecordDict]:
    """Return what `_put` put, by label."""
    groups: dict[str, RecordDict] = {}
    for name, record in packed.items():
        label, slash, key = name.partition("/")
        if slash:
            groups.setdefault(label, RecordDict())[key] = record
    return groups


def _put_states(packed: RecordDict, states: list[Arrays | None]) -> None:
    rows, counts, weights = join_states(states)
    packed["states"], packed["counts"] = _record(rows), ConfigRecord({"counts": counts})
    packed["own weights"] = _record({str(at): own for at, own in weights.items()})


def _states(packed: RecordDict) -> list[Arrays | None]:
    weights = {int(at): own for at, own in _arrays(packed, "own weights").items()}
    counts = cast(list[int], packed["counts"]["counts"])
    return split_states((_arrays(packed, "states"), counts, weights))


def _record(arrays: Arrays) -> ArrayRecord:
    return ArrayRecord({key: Array(values) for key, values in arrays.items()})


def _arrays(packed: RecordDict, label: str) -> Arrays:
    return {key: values.numpy() for key, values in cast(ArrayRecord, packed[label]).items()}
