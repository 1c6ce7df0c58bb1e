"""Start Flower's processes for a coordinator or a site, and start them again when they die."""

import contextlib
import os
import shutil
import signal
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from pathlib import Path

import httpx
from filelock import FileLock, Timeout

from fedts.console import say
from fedts.errors import SettingsError, StorageError, TrainingError
from fedts.federation.deploy.folders import (
    PROBLEM,
    CoordinatorFolder,
    CoordinatorOptions,
    Folder,
    SiteFolder,
)
from fedts.federation.deploy.keys import roster
from fedts.federation.deploy.link import Link, app_bundle
from fedts.federation.deploy.processes import LOOPBACK, Process, bypass_web_proxy, free_port
from fedts.federation.deploy.proxy import check_proxy, start_proxy

POLL_S = 1.0
START_S = 180
MOST_RESTARTS = 3
_EXECUTOR = "fedts.federation.deploy.executor"
_SIGN_OFF_S = 4
_LONGEST_PAUSE_S = 10
# After a crash, Flower refuses a key for up to a minute, which these tries outlast.
_USUAL_FAILURES = 9


class Service(ABC):
    """Supervises the processes of a coordinator's or a site's folder, which it locks.

    The Flower app reports how its run ended by writing state/outcome.json in that folder.
    """

    def __init__(self, folder: Folder, *files: Path) -> None:
        if os.name != "posix":
            raise SettingsError("`fedts deploy` starts processes only on Linux or macOS. Use WSL.")
        for file in (folder.authority, *files):
            if not os.access(file, os.R_OK):
                raise StorageError(f"Cannot read {file}. Restore it, or run as its owner.")
        self.folder, self.processes = folder, list[Process]()
        self._shown = folder.log.stat().st_size if folder.log.exists() else 0

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Run the processes for the length of a block."""
        bypass_web_proxy()
        lock = FileLock(self.folder.state / "lock", timeout=0)
        try:
            self.folder.state.mkdir(mode=0o700, exist_ok=True)
            lock.acquire()
        except Timeout:
            raise StorageError(f"Another `fedts deploy` is using {self.folder.path}.") from None
        except OSError as error:
            raise StorageError(f"Cannot write in {self.folder.path}: {error.strerror}.") from error
        try:
            self.folder.forget("outcome")
            self.start()
            yield
        finally:
            self.stop()
            self.folder.alive.unlink(missing_ok=True)
            lock.release()

    @abstractmethod
    def start(self) -> None:
        """Start the processes."""

    @abstractmethod
    def poll(self) -> bool:
        """Restart what has died; return whether the run is over."""

    def stop(self) -> None:
        """End the processes, the last started first."""
        with contextlib.ExitStack() as stack:
            for process in self.processes:
                stack.callback(process.stop)
            self.processes = []

    def news(self) -> list[str]:
        """Return the lines that the log has gained, without their times."""
        if not self.folder.log.exists():
            return []
        with self.folder.log.open("rb") as file:
            file.seek(self._shown)
            whole, end, _ = file.read().rpartition(b"\n")
        self._shown += len(whole + end)
        return [line.partition(" ")[2] for line in whole.decode(errors="replace").splitlines()]

    def check_outcome(self) -> None:
        """Raise what the app failed with, if it did."""
        if failure := (self.folder.recall("outcome") or {}).get("failure"):
            raise TrainingError(failure)

    def _dead(self) -> Process | None:
        return next((process for process in self.processes if not process.running), None)


class CoordinatorService(Service):
    """A SuperLink on loopback and the ServerApp; with `published`, the proxy too.

    If any of them dies, all start afresh and the ServerApp continues from its checkpoint.
    """

    folder: CoordinatorFolder

    def __init__(
        self,
        folder: CoordinatorFolder,
        published: CoordinatorOptions | None,
        app: Path | None,
        *,
        fresh: bool,
    ) -> None:
        super().__init__(folder, folder.path / "server.crt", folder.path / "server.key")
        folder.options()
        folder.settings()
        if not roster(folder):
            raise SettingsError(f"{folder.path} has no sites. Add one with `fedts deploy add`.")
        self.port, self._published, self._fresh = free_port(), published, fresh
        self._bundle, self._link = app_bundle(app), Link(self.port, folder.authority)
        self._restarts, self._progress = 0, self._checkpointed()

    def start(self) -> None:
        """Start the SuperLink, register the keys, publish it and submit the app."""
        folder = self.folder
        if self._published:
            check_proxy(self._published)
        if self._fresh:
            shutil.rmtree(folder.checkpoint, ignore_errors=True)
            self._fresh = False
        command: list[str | Path] = [
            "flower-superlink",
            "--host",
            LOOPBACK,
            "--port",
            str(self.port),
            "--ssl-ca-certfile",
            folder.authority,
            "--ssl-certfile",
            folder.path / "server.crt",
            "--ssl-keyfile",
            folder.path / "server.key",
            "--enable-supernode-auth",
            "--isolation",
            "process",
            "--disable-runtime-dependency-installation",
        ]
        link = Process("superlink", command, folder)
        self.processes.append(link)
        self._link, limit = Link(self.port, folder.authority), time.monotonic() + START_S
        while not self._link.answers():
            if not link.running or time.monotonic() > limit:
                raise TrainingError(f"Flower's SuperLink did not start. {link.log} says why.")
            time.sleep(0.2)
        self._link.admit(roster(folder))
        command = [
            "flwr-serverapp",
            "--runtime-api-address",
            self._link.address,
            "--root-certificates",
            folder.authority,
            "--token",
            self._link.submit(self._bundle),
        ]
        self.processes.append(Process("serverapp", command, folder))
        if self._published:
            self.processes.append(start_proxy(folder, self._published, self.port))
            folder.note(f"Listening on {self._published.listen}:{self._published.port}.")

    def stop(self) -> None:
        """End the processes, and the connection to the SuperLink."""
        self._link.close()
        super().stop()

    def poll(self) -> bool:
        """Apply added and revoked keys, and restart if the run ended with no outcome."""
        stopped = self._stopped()
        if not stopped:
            self.folder.alive.touch()
            return False
        if self.folder.recall("outcome"):
            return True
        progress, log = self._checkpointed(), self.folder.state / f"{stopped}.log"
        self._restarts = self._restarts + 1 if progress == self._progress else 1
        self._progress = progress
        if self._restarts > MOST_RESTARTS:
            raise TrainingError(f"The {stopped} keeps stopping. {log} says why.")
        self.folder.note(f"The {stopped} stopped, so it is starting again. Its output: {log}")
        self.stop()
        self.start()
        return False

    def _stopped(self) -> str | None:
        if dead := self._dead():
            return dead.name
        try:
            self._link.admit(roster(self.folder))
            if self._link.finished():
                return "serverapp"
        except httpx.HTTPError:
            return "superlink"
        return None

    def _checkpointed(self) -> float:
        checkpoint = self.folder.checkpoint
        return checkpoint.stat().st_mtime if checkpoint.exists() else 0.0


class SiteService(Service):
    """A SuperNode and its executor. It keeps trying until a run has ended for this site."""

    folder: SiteFolder

    def __init__(self, folder: SiteFolder, coordinator: str) -> None:
        super().__init__(folder, folder.key)
        self._address, self._port = coordinator, 0
        self._started, self._due, self._ends = 0.0, 0.0, float("inf")
        self._failures = 0

    @property
    def shut_out(self) -> bool:
        """Whether connecting has failed for longer than a crash would explain."""
        return self._failures > _USUAL_FAILURES

    def start(self) -> None:
        """Start the SuperNode."""
        if not self._started:
            self.folder.note(f"Connecting to the coordinator at {self._address}.")
        self._port = free_port()
        command: list[str | Path] = [
            "flower-supernode",
            "--superlink",
            self._address,
            "--root-certificates",
            self.folder.authority,
            "--auth-supernode-private-key",
            self.folder.key,
            "--host",
            LOOPBACK,
            "--port",
            str(self._port),
            "--isolation",
            "process",
        ]
        self.processes = [Process("supernode", command, self.folder)]
        self._started = time.monotonic()

    def poll(self) -> bool:
        """Restart the SuperNode whenever it gives up, with exponential backoff."""
        now = time.monotonic()
        if self.folder.recall("outcome"):
            self._ends = min(self._ends, now + _SIGN_OFF_S)  # time for the last reply to leave
            return now >= self._ends
        if not self.processes:
            if now >= self._due:
                self.start()
        elif not (dead := self._dead()):
            self.folder.alive.touch()
            # The executor runs the code that it gets from this port, so the SuperNode must hold it.
            if len(self.processes) == 1 and self.processes[0].listens(self._port):
                command = [sys.executable, "-P", "-m", _EXECUTOR, f"{LOOPBACK}:{self._port}"]
                self.processes.append(Process("clientapp", command, self.folder))
        else:
            lasted = now - self._started > 4 * _LONGEST_PAUSE_S
            self._failures = 1 if lasted else self._failures + 1
            if self._failures == 1:
                self.folder.note("The connection ended or was refused. Trying again.")
            elif self._failures == _USUAL_FAILURES + 1:
                self.folder.note(
                    f"{PROBLEM}Still no connection. This key may be revoked or in use, or the "
                    f"address, ca.crt or the clock wrong. Flower's output: {dead.log}"
                )
            self.stop()
            self._due = now + min(2 ** min(self._failures - 1, 10), _LONGEST_PAUSE_S)
        return False


def serve(main: Service) -> None:
    """Run one coordinator or one site to the end of a run."""
    with _ending_on_signals(), main.running():
        _follow(main, [])


def trial(root: Path, app: Path | None, *, fresh: bool) -> list[Path]:
    """Run a whole deployment folder on loopback; return the forecasts that it wrote."""
    folder, began = CoordinatorFolder.open(root), time.time()
    coordinator = CoordinatorService(folder, None, app, fresh=fresh)
    folders = [SiteFolder.open(root / "sites" / name) for name in folder.names()]
    sites = [SiteService(site, f"{LOOPBACK}:{coordinator.port}") for site in folders]
    with _ending_on_signals(), contextlib.ExitStack() as stack:
        for service in (coordinator, *sites):
            stack.enter_context(service.running())
        stack.callback(_interrupt, sites)
        _follow(coordinator, sites)
    files = [site.path / "forecast.csv" for site in folders]
    return [file for file in files if file.exists() and file.stat().st_mtime >= began]


def _interrupt(services: Sequence[Service]) -> None:
    for service in services:
        for process in service.processes:
            process.interrupt()


def _follow(main: Service, others: Sequence[SiteService]) -> None:
    over = False
    while not over:
        time.sleep(POLL_S)
        over = main.poll()
        for other in others:
            other.poll()
            name = other.folder.path.name
            say(f"{name}: {line}" for line in other.news() if line.startswith(PROBLEM))
            if other.shut_out and name in CoordinatorFolder(main.folder.path).names():
                raise TrainingError(f"{name} cannot connect. Mend it, or revoke it.")
        failure = (main.folder.recall("outcome") or {}).get("failure")
        say(line for line in main.news() if line != f"{PROBLEM}{failure}")
    main.check_outcome()


@contextlib.contextmanager
def _ending_on_signals() -> Iterator[None]:
    """Make SIGTERM unwind as Ctrl-C does, so that the processes are stopped in order."""
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
