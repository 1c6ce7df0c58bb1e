"""Workers that are Ray's actors, in place of processes on this machine."""

import itertools
import math
import pickle
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from fedts.data.panel import Sites
from fedts.errors import TrainingError
from fedts.federation.engines.local import Host

T = TypeVar("T")
R = TypeVar("R")
_TASKS_PER_WORKER = 2  # one that runs, and one that is on its way


class _Actor:
    def __init__(self, sites: bytes) -> None:
        # Ray's own transport would hand the arrays over read-only, which the kernels cannot take.
        self._host = Host(pickle.loads(sites))

    def call(self, function: Callable[[Host, Any], Any], task: bytes) -> bytes:
        return pickle.dumps(function(self._host, pickle.loads(task)), 5)


class RayWorkers:
    """`count` actors on the Ray that is running. Each is sent the clients' series once."""

    def __init__(self, count: int, sites: Sites) -> None:
        import ray

        self._ray: Any = ray
        shared, actor = ray.put(pickle.dumps(sites, 5)), self._ray.remote(num_cpus=1)(_Actor)
        self._actors = [actor.remote(shared) for _ in range(count)]

    def map(
        self,
        function: Callable[[Host, T], R],
        tasks: Iterable[T],
        timeout: float | None = None,
        *,
        in_order: bool = True,
    ) -> Iterator[R]:
        """As `Workers.map`."""
        ray, unsent = self._ray, iter(tasks)
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        free, pending = self._actors * _TASKS_PER_WORKER, dict[Any, Any]()
        while True:
            for task in itertools.islice(unsent, len(free)):
                actor = free.pop(0)
                pending[actor.call.remote(function, pickle.dumps(task, 5))] = actor
            if not pending or (left := deadline - time.monotonic()) <= 0:
                return
            for done in ray.wait(list(pending)[: 1 if in_order else None], timeout=min(left, 1))[0]:
                free.append(pending.pop(done))
                try:
                    result = pickle.loads(ray.get(done))
                except ray.exceptions.RayError as error:
                    cause = str(error).strip().rpartition("\n")[2]
                    raise TrainingError(
                        f"A worker on Ray failed: {cause} Check that every machine has this fedts "
                        "and enough memory. --resume continues the run."
                    ) from error
                yield result
