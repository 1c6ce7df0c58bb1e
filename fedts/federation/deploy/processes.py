"""Child processes that cannot outlive their parent, however it ends."""

import contextlib
import os
import signal
import socket
import subprocess
import sysconfig
from collections.abc import Sequence
from pathlib import Path

from fedts.errors import TrainingError
from fedts.federation.deploy.folders import FOLDER_VARIABLE, Folder

LOOPBACK = "127.0.0.1"
GRACE_S = 5
# It leads the process group, and ends it when its input closes: that is, when its parent dies.
_WATCHDOG = f"trap '' TERM; read _; kill -s TERM 0; sleep {GRACE_S}; kill -s KILL 0"
_LOG_LIMIT = 20_000_000


class Process:
    """A command and all that it starts. Their output goes to state/`name`.log."""

    def __init__(self, name: str, command: Sequence[str | Path], folder: Folder) -> None:
        self.name, self.log = name, folder.state / f"{name}.log"
        if self.log.exists() and self.log.stat().st_size > _LOG_LIMIT:
            self.log.replace(self.log.with_suffix(".old.log"))
        with self.log.open("ab") as output:
            self._watchdog = subprocess.Popen(
                ["/bin/sh", "-c", _WATCHDOG],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                process_group=0,
            )
            try:
                self._child = subprocess.Popen(
                    command,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    cwd=folder.path,
                    env=_environment(folder),
                    process_group=self._watchdog.pid,
                )
            except OSError as error:
                self._end_group()
                raise TrainingError(f"Cannot start {command[0]}: {error.strerror}.") from error

    @property
    def running(self) -> bool:
        """Whether the command itself still runs."""
        return self._child.poll() is None

    def interrupt(self) -> None:
        """Ask the group to end, without waiting for it."""
        self._signal(signal.SIGTERM)

    def stop(self) -> None:
        """End the group: politely first, so that a site can sign off."""
        try:
            self.interrupt()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._child.wait(GRACE_S)
        finally:
            self._end_group()
            self._child.wait()

    def _signal(self, number: int) -> None:
        # Until the watchdog is waited for, its id cannot pass to another process group.
        if self._watchdog.returncode is None:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self._watchdog.pid, number)

    def _end_group(self) -> None:
        self._signal(signal.SIGKILL)
        if self._watchdog.returncode is None:
            self._watchdog.communicate()


def free_port() -> int:
    """Return a loopback port that nothing uses just now."""
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


def bypass_web_proxy() -> None:
    """Keep loopback traffic, in this process and its children, away from HTTPS_PROXY."""
    hosts = (os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or "").split(",")
    if LOOPBACK not in hosts and "*" not in hosts:
        listed = ",".join([*filter(None, hosts), LOOPBACK, "localhost"])
        os.environ.update(no_proxy=listed, NO_PROXY=listed)


def _environment(folder: Folder) -> dict[str, str]:
    # Flower starts its own commands by name, and a venv need not be activated.
    scripts = sysconfig.get_path("scripts")
    return os.environ | {
        "PATH": os.pathsep.join([scripts, os.environ.get("PATH", os.defpath)]),
        "PYTHONUNBUFFERED": "1",
        FOLDER_VARIABLE: str(folder.path),
        "FLWR_HOME": str(folder.state / "flower"),
        "FLWR_TELEMETRY_ENABLED": "0",
        "FLWR_DISABLE_UPDATE_CHECK": "1",
        "FLWR_DISABLE_RUNTIME_DEPENDENCY_INSTALLATION": "1",
    }
