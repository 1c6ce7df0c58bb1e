"""Start the processes for a coordinator or a site, and start them again when they die."""

import contextlib
import math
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
from fedts.data.wording import listed
from fedts.errors import SettingsError, StorageError, TrainingError
from fedts.federation.deploy.folders import (
    PROBLEM,
    SILENCE_S,
    CoordinatorFolder,
    CoordinatorOptions,
    Folder,
    SiteFolder,
    age,
)
from fedts.federation.deploy.keys import private_key, roster
from fedts.federation.deploy.link import Link, app_bundle
from fedts.federation.deploy.processes import LOOPBACK, Process, bypass_web_proxy, free_port
from fedts.federation.deploy.proxy import check_proxy, start_proxy
from fedts.federation.deploy.roster import own_name, pinned

POLL_S = 1.0
START_S = 180
MOST_RESTARTS = 3
_HUNG_S = 120
_NODE = "fedts.federation.deploy.node"
_SIGN_OFF_S, _FIRST_CONTACT_S = 4, 60
# Longer than a start on a busy machine, and than Flower refuses the key of a site that crashed.
_SHUT_OUT_S = 180
_TRUSTING = (
    "This site trusts the coordinator, which made its key and can run code here. "
    "`fedts deploy enrol` makes a site that need not."
)


class Service(ABC):
    """Supervises the processes of a coordinator's or a site's folder, which it locks.

    The Flower app reports how its run ended by writing state/outcome.json in that folder.
    """

    def __init__(self, folder: Folder, *files: Path) -> None:
        if os.name != "posix":
            raise SettingsError("`fedts deploy` starts processes only on Linux or macOS. Use WSL.")
        for file in (folder.authority, *files):
            if not os.access(file, os.R_OK):
                raise StorageError(
                    f"Cannot read {file}. Restore it, or run as its owner. "
                    "Under rootless Docker or Podman, set FEDTS_USER=0:0 for Compose."
                )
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
            raise SettingsError(f"{folder.path} has no sites. Use `fedts deploy admit` or `add`.")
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
        self._heard = time.monotonic()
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
        except httpx.TimeoutException:  # a host that is merely busy answers in the end
            return "superlink" if time.monotonic() - self._heard > _HUNG_S else None
        except httpx.HTTPError:
            return "superlink"
        self._heard = time.monotonic()
        return None

    def _checkpointed(self) -> float:
        checkpoint = self.folder.checkpoint
        return checkpoint.stat().st_mtime if checkpoint.exists() else 0.0


class SiteService(Service):
    """A site's node. It keeps trying until a run has ended for this site, or `give_up` is up."""

    folder: SiteFolder

    def __init__(self, folder: SiteFolder, coordinator: str) -> None:
        super().__init__(folder, folder.key)
        self._address, self._give_up = coordinator, folder.options().give_up
        self._began, self._ends = time.monotonic(), math.inf
        self._crashes, self._cut_off, self._stance = 0, False, _TRUSTING
        private_key(folder)
        if policy := folder.policy():
            sites = pinned(folder, policy)
            self._stance = (
                f"This site is guarded, as {own_name(folder, sites)} among {listed(list(sites))}."
            )

    @property
    def silence(self) -> float:
        """The seconds since the coordinator last answered, or else since the start."""
        return min(age(self.folder.contact), time.monotonic() - self._began)

    @property
    def shut_out(self) -> bool:
        """Whether it cannot start, or has had no contact for longer than a crash would explain."""
        silent = self.silence > _SHUT_OUT_S and not self.folder.recall("outcome")
        return silent or self._crashes > MOST_RESTARTS

    def start(self) -> None:
        """Start the node."""
        if not self._crashes:
            self.folder.contact.unlink(missing_ok=True)
            self.folder.note(self._stance, f"Connecting to the coordinator at {self._address}.")
        command = [sys.executable, "-P", "-m", _NODE, self._address]
        self.processes = [Process("node", command, self.folder)]

    def poll(self) -> bool:
        """Restart the node if it dies, and say when the coordinator is out of reach."""
        folder, dead, silence = self.folder, self._dead(), self.silence
        if folder.recall("outcome"):
            self._ends = min(self._ends, time.monotonic() + _SIGN_OFF_S)  # for the last reply
            return dead is not None or time.monotonic() >= self._ends
        folder.alive.touch()
        if dead:
            self._crashes += 1
            if self._crashes > MOST_RESTARTS:
                return self._fail(f"The node keeps stopping. {dead.log} says why.")
            folder.note(f"The node stopped, so it is starting again. Its output: {dead.log}")
            self.stop()
            self.start()
        if silence > self._give_up:
            return self._fail(f"Gave up after {self._give_up:g} s without contact. {self._hints}")
        patience = SILENCE_S if folder.contact.exists() else _FIRST_CONTACT_S
        if self._cut_off != (cut_off := silence > patience):
            self._cut_off = cut_off
            lost = f"{PROBLEM}No contact with {self._address}; giving up after {self._give_up:g} s."
            folder.note(f"{lost} {self._hints}" if cut_off else "In contact with the coordinator.")
        return False

    @property
    def _hints(self) -> str:
        return (
            "The coordinator may be down, this key revoked or in use, or the address, ca.crt or "
            f"the clock wrong. The last error is in {self.folder.state / 'node.log'}."
        )

    def _fail(self, failure: str) -> bool:
        self.folder.store("outcome", {"failure": failure})
        self.folder.note(PROBLEM + failure)
        return True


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
