"""Start Ray, or join a cluster, without the look-ups and open ports that Ray has by default."""

import importlib.util
import logging
import os
import site
import socket
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fedts.errors import SettingsError, TrainingError

_LOOPBACK = ("127.0.0.1", "localhost")
_CONNECT_S = 10


@contextmanager
def ray_running(cores: int, address: str | None = None) -> Iterator[int]:
    """Run a Ray of `cores` on loopback, or join the one at `address`; yield its number of cores."""
    if importlib.util.find_spec("ray") is None:
        raise SettingsError("The Ray engine needs Ray. Install fedts with its extra, fedts[ray].")
    alone = address is None or _reachable_host(address) in _LOOPBACK
    switches = ray_switches(alone=alone)
    with _environment(switches), tempfile.TemporaryDirectory(prefix="fedts-ray-") as home:
        import ray
        from ray._private import ray_constants

        if ray.is_initialized():
            raise SettingsError(
                "Ray is already running in this process, and fedts would shut it down. Call "
                "ray.shutdown() first, and name a cluster with the setting ray_address."
            )
        # Ray reads these two on import, which may have been before this call.
        vars(ray_constants).update(
            ENABLE_RAY_CLUSTER=not alone, RAY_ENABLE_UV_RUN_RUNTIME_ENV=False
        )
        options: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}
        if address is None:
            options |= node_options(cores)
        try:
            with _environment({} if address else own_home(Path(home))):
                try:
                    ray.init(address or "local", **options)
                except (OSError, RuntimeError, ValueError) as error:
                    raise TrainingError(
                        f"Ray did not start: {error} To use a cluster, run fedts on one of its "
                        "machines; --engine local needs no Ray."
                    ) from error
            yield int(sum(node["Resources"].get("CPU", 0) for node in ray.nodes()))  # type: ignore[no-untyped-call]
        finally:
            ray.shutdown()


def ray_switches(*, alone: bool) -> dict[str, str]:
    """Return the variables that stop Ray's reports and uploads; `alone` keeps it on loopback."""
    return {
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0" if alone else "1",  # 0 is loopback, on any system
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # or else `uv run` uploads the working folder
        "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",  # silences a warning about GPUs
    }


def node_options(cores: int) -> dict[str, Any]:
    """Return the arguments that start a Ray node of `cores`, with no dashboard."""
    # With a TPU in sight, Ray would ask the cloud's metadata service about it.
    return {"num_cpus": cores, "resources": {"TPU": 0}, "include_dashboard": False}


def own_home(home: Path) -> dict[str, str]:
    """Return the environment of Ray's processes.

    Unless their home folder holds this file, they query cloud metadata addresses as they start,
    even with usage statistics off.
    """
    (home / "ray_bootstrap_config.yaml").write_text("max_workers: 0\n")
    return {
        "HOME": str(home),
        "USERPROFILE": str(home),
        "PYTHONUSERBASE": site.getuserbase(),
        "PYTHONPATH": os.pathsep.join(sys.path),
    }


def _reachable_host(address: str) -> str:
    """Return the host of HOST:PORT. Ray itself would retry a wrong address for minutes."""
    host, _, port = address.rpartition(":")
    if not host or "/" in host or not port.isdecimal() or not 0 < int(port) < 2**16:
        raise SettingsError(
            f"Setting 'ray_address' must be the head node's HOST:PORT, not {address!r}."
        )
    try:
        socket.create_connection((host.strip("[]"), int(port)), _CONNECT_S).close()
    except (OSError, UnicodeError) as error:
        raise TrainingError(
            f"No Ray cluster answers at {address}: {error}. Check --ray-address, or leave it out "
            "to start Ray on this machine."
        ) from error
    return host


@contextmanager
def _environment(values: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
