"""The SuperLink's own APIs, on loopback: register keys, submit the app, and see whether it runs.

These are the calls that `flwr` and `flower-superexec` make. None of them is public.
"""

import hashlib
from collections.abc import Collection
from pathlib import Path

import httpx

from fedts.errors import SettingsError
from fedts.federation.deploy.processes import LOOPBACK
from fedts.federation.flower_internals import (
    AcquireTaskRequest,
    ControlHttpClient,
    Fab,
    ListNodesRequest,
    ListRunsRequest,
    RegisterNodeRequest,
    RuntimeHttpClient,
    StartRunRequest,
    TaskType,
    UnregisterNodeRequest,
    build_fab_from_disk,
    build_fab_from_files,
)

INSTALLED_APP = "fedts/installed"
# It carries no code: each host runs the fedts that it has installed.
_APP = b"""\
[project]
name = "installed"
version = "1.0.0"

[tool.flwr.app]
publisher = "fedts"

[tool.flwr.app.components]
serverapp = "fedts.federation.deploy.server:app"
clientapp = "fedts.federation.deploy.site:app"
"""


def app_bundle(folder: Path | None) -> bytes:
    """Return the bundle of the Flower app in `folder`, or of fedts's own."""
    if folder is None:
        return build_fab_from_files({"pyproject.toml": _APP})[0]
    if not (folder / "pyproject.toml").is_file():
        raise SettingsError(f"{folder} is not a Flower app: it has no pyproject.toml.")
    try:
        return build_fab_from_disk(folder)
    except (ValueError, LookupError, OSError) as error:
        raise SettingsError(f"Cannot bundle the Flower app in {folder}: {error}") from error


class Link:
    """A client of one SuperLink process. That starts with no keys or runs: it stores nothing."""

    def __init__(self, port: int, authority: Path) -> None:
        self.address = f"{LOOPBACK}:{port}"
        self._client, self._runtime = (
            ControlHttpClient.from_server_address(self.address, False, authority.read_bytes(), []),
            RuntimeHttpClient.from_server_address(self.address, False, authority.read_bytes(), []),
        )
        self._nodes: dict[bytes, int] = {}
        self._run = 0

    def answers(self) -> bool:
        """Return whether the SuperLink is up."""
        try:
            self._client.ListNodes(ListNodesRequest())
        except httpx.HTTPError:
            return False
        return True

    def admit(self, keys: Collection[bytes]) -> None:
        """Make these the only public keys that may connect."""
        for key in [key for key in self._nodes if key not in keys]:
            self._client.UnregisterNode(UnregisterNodeRequest(node_id=self._nodes.pop(key)))
        for key in keys:
            if key not in self._nodes:
                request = RegisterNodeRequest(public_key=key)
                self._nodes[key] = self._client.RegisterNode(request).node_id

    def submit(self, bundle: bytes) -> str:
        """Open a run of an app; return the token with which `flwr-serverapp` takes it up."""
        fab = Fab(hash_str=hashlib.sha256(bundle).hexdigest(), content=bundle)
        self._run = self._client.StartRun(StartRunRequest(fab=fab)).run_id
        request = AcquireTaskRequest(supported_task_types=[TaskType.SERVER_APP])
        return self._runtime.AcquireTask(request).token

    def finished(self) -> bool:
        """Return whether the run is over, well or badly."""
        runs = self._client.ListRuns(ListRunsRequest(run_id=self._run)).run_dict
        return bool(runs[self._run].status.status == "finished")

    def close(self) -> None:
        """Drop the connections."""
        self._client.close()
        self._runtime.close()
