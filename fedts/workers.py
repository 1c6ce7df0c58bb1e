"""A pool of worker processes that each keep a state between tasks.

Workers are plain subprocesses, so unlike `multiprocessing` they neither fork a threaded process nor
import the user's script again. Pickles pass only through the pipes to our own children.
"""

import atexit
import gc
import math
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from queue import SimpleQueue
from typing import IO, Any, Generic, Self, TypeVar, cast

import cloudpickle

from fedts.errors import FedtsError, SettingsError, TrainingError

S = TypeVar("S")
T = TypeVar("T")
R = TypeVar("R")

_BOOTSTRAP = "import sys; sys.path[:] = sys.argv[1:]; import fedts.workers as w; w._serve()"
_GREETING = b"fedts worker\n"
_HEADER_BYTES = 8
_TASKS_PER_WORKER = 2  # running, queued, or finished and not yet yielded
_THREAD_SETTINGS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)


def collect_rarely() -> None:
    """In a process of our own, spare the collector its many walks over what torch imports."""
    gc.set_threshold(100_000, 20, 100)
    atexit.register(gc.freeze)


def available_cores() -> int:
    """Return how many cores this process may use, given its affinity and any container quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = _cgroup_quotas(Path("/sys/fs/cgroup"), Path("/proc/self/cgroup"))
    return min([cores or 1, *quotas])


def _cgroup_quotas(root: Path, membership: Path) -> Iterator[int]:
    """Yield the CPU quotas, in whole cores, of this process's control group and those above it."""
    groups = {Path()}
    with suppress(OSError):
        for line in membership.read_text().splitlines():
            group = Path(line.split(":", 2)[-1].lstrip("/"))
            groups.update([group, *group.parents])
    for group in groups:
        version_1 = [root / "cpu" / group / f"cpu.cfs_{part}_us" for part in ("quota", "period")]
        for files in ([root / group / "cpu.max"], version_1):
            with suppress(OSError, ValueError):  # absent, or "max"
                quota, period = (int(word) for file in files for word in file.read_text().split())
                if quota > 0:
                    yield math.ceil(quota / period)


@dataclass(eq=False)
class _Job:
    request: bytes
    reply: bytes | None = None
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
        self._processes: list[subprocess.Popen[bytes]] = []
        self._threads: list[threading.Thread] = []
        if count > 1:
            try:
                self._start(cloudpickle.dumps(self._initializer))
            except BaseException:
                self.close()
                raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def map(
        self, function: Callable[[S, T], R], tasks: Iterable[T], timeout: float | None = None
    ) -> Iterator[R]:
        """Yield `function(state, task)` in task order, each from whichever worker was free.

        The iterator ends early once `timeout` seconds have passed since this call. A task that is
        running then keeps its worker until it ends, and its result is dropped.
        """
        if self._failure:
            raise self._failure
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        run = self._map_here if self.count == 1 else self._map_in_workers
        return run(function, iter(tasks), deadline)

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
        self, function: Callable[[S, T], R], tasks: Iterator[T], deadline: float
    ) -> Iterator[R]:
        pending: deque[_Job] = deque()
        try:
            while True:
                for task in islice(tasks, _TASKS_PER_WORKER * self.count - len(pending)):
                    pending.append(_Job(cloudpickle.dumps((function, task))))
                    self._jobs.put(pending[-1])
                if not pending or (reply := self._wait(pending[0], deadline)) is None:
                    return
                pending.popleft()
                yield _unpack(reply)
        finally:
            for job in pending:
                job.cancelled = True

    def _wait(self, job: _Job, deadline: float) -> bytes | None:
        with self._changed:
            while (left := deadline - time.monotonic()) > 0:
                if self._failure:
                    raise self._failure
                if job.reply is not None:
                    return job.reply
                self._changed.wait(min(left, 0.2))  # Windows sees Ctrl-C only between waits
        return None

    def _fail(self, error: Exception) -> None:
        with self._changed:
            self._failure = self._failure or error
            self._changed.notify_all()

    def _start(self, initializer: bytes) -> None:
        for _ in range(self.count):
            process = _launch()
            self._processes.append(process)
            thread = threading.Thread(target=self._attend, args=(process, initializer), daemon=True)
            thread.start()
            self._threads.append(thread)

    def _attend(self, process: subprocess.Popen[bytes], initializer: bytes) -> None:
        """Feed one worker. A thread does it because Windows cannot poll pipes."""
        requests, replies = cast(IO[bytes], process.stdin), cast(IO[bytes], process.stdout)
        try:
            for line in replies:  # skip whatever the interpreter printed as it started
                if line.endswith(_GREETING):
                    break
            _send(requests, initializer)
            _unpack(_receive(replies))
            while job := self._jobs.get():
                if not job.cancelled:
                    _send(requests, job.request)
                    reply = _receive(replies)
                    with self._changed:
                        job.reply = reply
                        self._changed.notify_all()
        except _PipeClosedError:
            self._fail(_death(process))
        except Exception as error:  # noqa: BLE001 - map raises it
            self._fail(error)
        finally:
            for pipe in (requests, replies):
                with suppress(OSError):
                    pipe.close()


class _PipeClosedError(Exception):
    """The process at the other end has gone."""


def _launch() -> subprocess.Popen[bytes]:
    """Start a worker in a process group of its own, so that Ctrl-C reaches only the parent."""
    try:
        return subprocess.Popen(
            [sys.executable, "-u", "-c", _BOOTSTRAP, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | dict.fromkeys(_THREAD_SETTINGS, "1"),
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
    except OSError as error:
        raise TrainingError(f"Cannot start a worker process: {error}. Try --workers 1.") from error


def _death(process: subprocess.Popen[bytes]) -> TrainingError:
    with suppress(subprocess.TimeoutExpired):
        process.wait(timeout=1)
    code = process.returncode or 0
    cause = f"signal {-code}: {signal.strsignal(-code)}" if code < 0 else f"exit code {code}"
    return TrainingError(
        f"A worker process ended unexpectedly ({cause}). If memory ran out, lower --workers; "
        "--workers 1 runs without worker processes."
    )


def _send(pipe: IO[bytes], message: bytes) -> None:
    try:
        pipe.write(len(message).to_bytes(_HEADER_BYTES))
        pipe.write(message)
        pipe.flush()
    except OSError as error:
        raise _PipeClosedError from error


def _receive(pipe: IO[bytes]) -> bytes:
    size = int.from_bytes(pipe.read(_HEADER_BYTES))
    message = pipe.read(size)
    if not size or len(message) < size:
        raise _PipeClosedError
    return message


def _unpack(reply: bytes) -> Any:
    error, result = pickle.loads(reply)
    if error is not None:
        raise error
    return result


def _pack_error(error: Exception) -> bytes:
    if not isinstance(error, FedtsError):
        error.add_note("In the worker:\n" + "".join(traceback.format_tb(error.__traceback__)))
    try:
        reply: bytes = cloudpickle.dumps((error, None))
        pickle.loads(reply)
    except Exception:  # noqa: BLE001 - an exception's own pickling can raise anything
        stand_in = TrainingError(f"A worker failed with {type(error).__name__}: {error}")
        return pickle.dumps((stand_in, None))
    return reply


def _take_channel() -> tuple[IO[bytes], IO[bytes]]:
    """Move the pipes off the standard streams, so that a task's prints go to standard error."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDWR), 0)
    os.dup2(2 if sys.stderr else 0, 1)
    if sys.platform == "linux":
        import fcntl

        for pipe in (requests, replies):
            with suppress(OSError):  # a larger buffer is only faster
                fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 1 << 20)
    return requests, replies


def _listen(requests: IO[bytes], inbox: SimpleQueue[bytes]) -> None:
    """Pass requests on, and end the worker, even in mid-task, once the parent has gone."""
    try:
        while True:
            inbox.put(_receive(requests))
    finally:
        os._exit(1)


def _serve() -> None:
    """Run a worker: the first request is its initializer, and the rest are tasks."""
    requests, replies = _take_channel()
    collect_rarely()
    inbox: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    try:
        replies.write(_GREETING)
        replies.flush()
        try:
            state = pickle.loads(inbox.get())()
            reply = pickle.dumps((None, None))
        except Exception as error:  # noqa: BLE001 - the parent raises it, and sends no task
            reply = _pack_error(error)
        while True:
            _send(replies, reply)
            try:
                function, task = pickle.loads(inbox.get())
                reply = cloudpickle.dumps((None, function(state, task)))
            except Exception as error:  # noqa: BLE001 - the parent raises it
                reply = _pack_error(error)
    finally:
        os._exit(1)  # with no traceback: the parent reports a worker's end
