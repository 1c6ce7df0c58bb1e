"""Serve a simulation's clients from Ray's actors, which keep the series between rounds.

Series, requests and replies travel as bytes of Flower's protocol buffers, never as pickles.
"""

import itertools
import math
import time
from collections.abc import Iterator
from typing import Any

from flwr.app import RecordDict

from fedts.data.panel import Sites
from fedts.data.time.timeline import Timeline
from fedts.errors import TrainingError
from fedts.federation import flower_internals as flower
from fedts.federation.engines import cohort_messages
from fedts.federation.engines.local import Answers, Host, LocalGrid, Task
from fedts.workers import Workers
from fedts.workers.pool import TASKS_PER_WORKER

_PART_BYTES = 64 << 20


def _encoded(content: RecordDict) -> bytes:
    data: bytes = flower.recorddict_to_proto(content).SerializeToString()
    return data


def _decoded(data: bytes) -> RecordDict:
    return flower.recorddict_from_proto(flower.recorddict_pb2.RecordDict.FromString(data))


class _Actor:
    def __init__(self, *parts: bytes) -> None:
        sites = Sites()
        for part in parts:
            for name, own in cohort_messages.unpack_sites(_decoded(part)).items():
                sites.setdefault(name, []).extend(own)
        self._host = Host(sites)

    def answer(self, cohort: bytes) -> bytes:
        return _encoded(cohort_messages.answer(self._host, _decoded(cohort)))


class RayGrid(LocalGrid):
    """A grid whose work is done by `count` actors, on the Ray that is running."""

    def __init__(self, sites: Sites, timeline: Timeline, count: int) -> None:
        import ray

        super().__init__(sites, Workers(1, Host, sites), count)
        self._ray: Any = ray
        parts = [ray.put(_encoded(cohort_messages.pack_sites(p, timeline))) for p in _parts(sites)]
        actor = self._ray.remote(num_cpus=1)(_Actor)
        self._actors = [actor.remote(*parts) for _ in range(count)]

    def _serve(self, tasks: list[Task], timeout: float | None) -> Iterator[Answers]:
        ray, unsent = self._ray, iter(tasks)
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        free, pending = self._actors * TASKS_PER_WORKER, dict[Any, tuple[Any, Task]]()
        while True:
            for task in itertools.islice(unsent, len(free)):
                actor = free.pop(0)
                pending[actor.answer.remote(_encoded(cohort_messages.pack(task)))] = actor, task
            if not pending or (left := deadline - time.monotonic()) <= 0:
                return
            for done in ray.wait(list(pending), timeout=min(left, 1))[0]:
                actor, task = pending.pop(done)
                free.append(actor)
                try:
                    back = ray.get(done)
                except ray.exceptions.RayError as error:
                    cause = str(error).strip().rpartition("\n")[2]
                    raise TrainingError(
                        f"A worker on Ray failed: {cause} Check that every machine has this fedts "
                        "and enough memory. --resume continues the run."
                    ) from error
                yield cohort_messages.unpack(_decoded(back), task)


def _parts(sites: Sites) -> Iterator[Sites]:
    """Yield the series in parts, since a protocol buffer holds at most 2 GB."""
    part, size = Sites(), 0
    for name, own in sites.items():
        for one in own:
            if size >= _PART_BYTES:
                yield part
                part, size = Sites(), 0
            part.setdefault(name, []).append(one)
            size += one.nbytes
    yield part
