"""Start a worker: as a fork of this process where that is safe, or else as a new interpreter.

A fork is ready at once, where importing torch takes seconds. Unlike with `multiprocessing`, neither
way runs the user's script again. A worker has one thread for arithmetic, and a process group of its
own, so that Ctrl-C reaches only the parent.
"""

import gc
import os
import signal
import subprocess
import sys
import threading
import warnings
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from fedts.errors import TrainingError
from fedts.workers.serving import Initializer, serve

_BOOTSTRAP = "import sys; sys.path[:] = sys.argv[1:]; import fedts.workers.serving as w; w.serve()"
_ONE_THREAD = {
    f"{library}_THREADS": "1"
    for library in (
        "OMP_NUM",
        "OPENBLAS_NUM",
        "MKL_NUM",
        "VECLIB_MAXIMUM",
        "NUMEXPR_NUM",
        "NUMBA_NUM",
    )
}


class Fork:
    """A forked worker, with the part of `subprocess.Popen`'s interface that the pool uses."""

    def __init__(self, initializer: Initializer) -> None:
        for stream in (sys.stdout, sys.stderr):
            with suppress(AttributeError, OSError, ValueError):
                stream.flush()
        (requests, to_worker), (from_worker, replies) = os.pipe(), os.pipe()
        self.stdin, self.stdout = os.fdopen(to_worker, "wb"), os.fdopen(from_worker, "rb")
        self.returncode: int | None = None
        self._waiting = threading.Lock()
        try:
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                self.pid = os.fork()  # Python warns of the threads that `can_fork` has vetted
            if not self.pid:
                self._become_worker(requests, replies, initializer)
        finally:
            os.close(requests)
            os.close(replies)

    def _become_worker(self, requests: int, replies: int, initializer: Initializer) -> NoReturn:
        try:
            gc.freeze()  # the parent's objects are the parent's to finalise
            os.setsid()
            self.stdin.close()
            self.stdout.close()
            os.dup2(requests, 0)
            os.dup2(replies, 1)
            sys.stdout = sys.stderr
            os.environ.update(_ONE_THREAD)
            from threadpoolctl import threadpool_limits

            threadpool_limits(1)
            if torch := sys.modules.get("torch"):
                torch.set_num_threads(1)
            serve(initializer)
        finally:
            os._exit(1)

    def kill(self) -> None:
        """End the worker, unless it has ended."""
        with self._waiting, suppress(ProcessLookupError):
            if self.returncode is None:
                os.kill(self.pid, signal.SIGKILL)

    def wait(self, timeout: float | None = None) -> int:
        """Return the exit code of a worker that was killed or has closed its pipes."""
        self.kill()  # which leaves the code of one that is already ending
        with self._waiting:
            if self.returncode is None:
                self.returncode = 0
                with suppress(ChildProcessError):  # the program has its children reaped for it
                    self.returncode = os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])
            return self.returncode


Process = Fork | subprocess.Popen[bytes]


def can_fork() -> bool:
    """Return whether no other thread could hold a lock, or be missed, in a fork.

    The idle pools of BLAS, OpenMP and Arrow, which bear the process's name, and Arrow's allocator
    do no harm. Any other thread, such as a notebook's, gRPC's or a GPU's, rules it out.
    """
    if sys.platform != "linux" or len(sys._current_frames()) > 1:
        return False
    try:
        for stream in range(3):  # a pipe must not take the place of one that is closed
            os.fstat(stream)
        names = {(task / "comm").read_bytes() for task in Path("/proc/self/task").iterdir()}
    except OSError:
        return False
    return len(names - {b"jemalloc_bg_thd\n"}) == 1


def launch(initializer: Initializer) -> Process:
    """Start a worker. A `Fork` inherits the initializer, and any other must be sent it."""
    try:
        if can_fork():
            return Fork(initializer)
        return subprocess.Popen(
            [sys.executable, "-u", "-c", _BOOTSTRAP, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
    except OSError as error:
        raise TrainingError(f"Cannot start a worker process: {error}. Try --workers 1.") from error
