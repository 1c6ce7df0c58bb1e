"""A pool of worker processes that each keep a state between tasks."""

import math
import pickle
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from queue import SimpleQueue
from typing import IO, Any, Generic, Self, TypeVar, cast

import cloudpickle

from fedts.errors import SettingsError, TrainingError
from fedts.workers.launch import Fork, Process, launch
from fedts.workers.serving import GREETING, PipeClosedError, receive, send

S = TypeVar("S")
T = TypeVar("T")
R = TypeVar("R")

TASKS_PER_WORKER = 2  # running, queued, or finished and not yet yielded


@dataclass(eq=False)
class _Job:
    request: bytes
    reply: bytes = b""
    cancelled: bool = False


class Workers(Generic[S]):
    """`count` processes, each with the result of `initializer(*args)` as its state.

    The workers start in the background, and an error in `initializer` is raised by `map`. With a
    count of 1 all work is done in this process.
    """

    def __init__(self, count: int, initializer: Callable[..., S], *args: object) -> None:
        if count < 1:
            raise SettingsError(f"workers is {count}; it must be at least 1.")
        self.count = count
        self._initializer = partial(initializer, *args)
        self._jobs: SimpleQueue[_Job | None] = SimpleQueue()
        self._changed = threading.Condition()
        self._failure: Exception | None = None
        self._processes: list[Process] = []
        self._threads: list[threading.Thread] = []
        if count > 1:
            try:
                self._start()
            except BaseException:
                self.close()
                raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def map(
        self,
        function: Callable[[S, T], R],
        tasks: Iterable[T],
        timeout: float | None = None,
        *,
        in_order: bool = True,
    ) -> Iterator[R]:
        """Yield `function(state, task)`, each from whichever worker was free.

        Results come in task order, or else, without `in_order`, as they are ready.
        The iterator ends early once `timeout` seconds have passed since this call. A task that is
        running then keeps its worker until it ends, and its result is dropped.
        """
        if self._failure:
            raise self._failure
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        if self.count == 1:
            return self._map_here(function, iter(tasks), deadline)
        return self._map_in_workers(function, iter(tasks), deadline, in_order)

    def close(self) -> None:
        """End the workers at once, whatever they are doing."""
        self._fail(TrainingError("The workers were closed before their work was done."))
        for process in self._processes:
            process.kill()
            self._jobs.put(None)
        for process in self._processes:
            process.wait()
        for thread in self._threads:
            thread.join(timeout=1)  # a task's own child could be holding the pipe open

    @cached_property
    def _state(self) -> S:
        return self._initializer()

    def _map_here(
        self, function: Callable[[S, T], R], tasks: Iterator[T], deadline: float
    ) -> Iterator[R]:
        for task in tasks:
            if time.monotonic() >= deadline:
                return
            result = function(self._state, task)
            if time.monotonic() >= deadline:
                return
            yield result

    def _map_in_workers(
        self, function: Callable[[S, T], R], tasks: Iterator[T], deadline: float, in_order: bool
    ) -> Iterator[R]:
        pending, code = list[_Job](), cloudpickle.dumps(function)
        try:
            while True:
                for task in islice(tasks, TASKS_PER_WORKER * self.count - len(pending)):
                    pending.append(_Job(pickle.dumps((code, task), protocol=5)))
                    self._jobs.put(pending[-1])
                awaited = pending[:1] if in_order else pending
                if not pending or (done := self._wait(awaited, deadline)) is None:
                    return
                pending.remove(done)
                yield _unpack(done.reply)
        finally:
            for job in pending:
                job.cancelled = True

    def _wait(self, jobs: list[_Job], deadline: float) -> _Job | None:
        with self._changed:
            while (left := deadline - time.monotonic()) > 0:
                if self._failure:
                    raise self._failure
                for job in jobs:
                    if job.reply:
                        return job
                self._changed.wait(min(left, 0.2))  # Windows sees Ctrl-C only between waits
        return None

    def _fail(self, error: Exception) -> None:
        with self._changed:
            self._failure = self._failure or error
            self._changed.notify_all()

    def _start(self) -> None:
        for _ in range(self.count):  # before any thread of ours, which would rule out a fork
            self._processes.append(launch(self._initializer))
        forked = all(isinstance(process, Fork) for process in self._processes)
        initializer = b"" if forked else cloudpickle.dumps(self._initializer)
        for process in self._processes:
            thread = threading.Thread(target=self._attend, args=(process, initializer), daemon=True)
            thread.start()
            self._threads.append(thread)

    def _attend(self, process: Process, initializer: bytes) -> None:
        """Feed one worker. A thread does it because Windows cannot poll pipes."""
        requests, replies = cast(IO[bytes], process.stdin), cast(IO[bytes], process.stdout)
        try:
            for line in replies:  # skip whatever the interpreter printed as it started
                if line.endswith(GREETING):
                    break
            if not isinstance(process, Fork):
                send(requests, initializer)
            _unpack(receive(replies))
            while job := self._jobs.get():
                if not job.cancelled:
                    send(requests, job.request)
                    reply = receive(replies)
                    with self._changed:
                        job.reply = reply
                        self._changed.notify_all()
        except PipeClosedError:
            self._fail(_death(process))
        except Exception as error:  # noqa: BLE001 - map raises it
            self._fail(error)
        finally:
            for pipe in (requests, replies):
                with suppress(OSError):
                    pipe.close()


def _death(process: Process) -> TrainingError:
    with suppress(subprocess.TimeoutExpired):
        process.wait(timeout=1)
    code = process.returncode or 0
    cause = f"signal {-code}: {signal.strsignal(-code)}" if code < 0 else f"exit code {code}"
    return TrainingError(
        f"A worker process ended unexpectedly ({cause}). If memory ran out, lower --workers; "
        "--workers 1 runs without worker processes."
    )


def _unpack(reply: bytes) -> Any:
    error, result = pickle.loads(reply)
    if error is not None:
        raise error
    return result
