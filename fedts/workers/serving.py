"""A worker's side of the pool. Pickles pass only through the pipes between it and its parent."""

import atexit
import ctypes
import gc
import os
import pickle
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import IO, NoReturn

import cloudpickle

from fedts.errors import FedtsError, TrainingError

Initializer = Callable[[], object]
GREETING = b"fedts worker\n"
_HEADER_BYTES = 8
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # malloc.h


class PipeClosedError(Exception):
    """The process at the other end has gone."""


def tune_memory() -> None:
    """In a process of our own, collect garbage rarely, and keep freed memory for the next round.

    The collector would walk again and again over all that torch imports, and glibc would give each
    round's buffers back to the system, only to fault them in again.
    """
    gc.set_threshold(500_000, 20, 100)  # the imports make about 400,000 objects
    atexit.register(gc.freeze)
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_MMAP_THRESHOLD, 16 << 20)
        mallopt(_TRIM_THRESHOLD, 64 << 20)


def send(pipe: IO[bytes], message: bytes) -> None:
    """Write one message."""
    try:
        pipe.write(len(message).to_bytes(_HEADER_BYTES))
        pipe.write(message)
        pipe.flush()
    except OSError as error:
        raise PipeClosedError from error


def receive(pipe: IO[bytes]) -> bytes:
    """Read one message."""
    size = int.from_bytes(pipe.read(_HEADER_BYTES))
    message = pipe.read(size)
    if not size or len(message) < size:
        raise PipeClosedError
    return message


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
            inbox.put(receive(requests))
    finally:
        os._exit(1)


def serve(initializer: Initializer | None = None) -> NoReturn:
    """Run a worker. Without an `initializer`, that is the first request; the rest are tasks."""
    requests, replies = _take_channel()
    tune_memory()
    inbox: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    try:
        replies.write(GREETING)
        replies.flush()
        try:
            state = (initializer or pickle.loads(inbox.get()))()
            reply = pickle.dumps((None, None))
        except Exception as error:  # noqa: BLE001 - the parent raises it, and sends no task
            reply = _pack_error(error)
        while True:
            send(replies, reply)
            try:
                function, task = pickle.loads(inbox.get())
                reply = pickle.dumps((None, pickle.loads(function)(state, task)), protocol=5)
            except Exception as error:  # noqa: BLE001 - the parent raises it
                reply = _pack_error(error)
    finally:
        os._exit(1)  # with no traceback: the parent reports a worker's end
