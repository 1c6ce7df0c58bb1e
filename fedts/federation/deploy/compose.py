"""The compose.yaml of a deployment folder: each container mounts its own folder alone."""

import os
from collections.abc import Iterable
from typing import Any

import yaml

from fedts.federation.deploy.folders import CoordinatorOptions

_HEAD = """\
# Written by `fedts deploy`, which updates it on `add` and `revoke` unless you have edited it.
# Build the image in a checkout of fedts: docker build -f docker/Dockerfile -t fedts .
"""
_PORT = 8443


def compose_file(names: Iterable[str], options: CoordinatorOptions) -> bytes:
    """Return the file for a coordinator and the sites `names`."""
    coordinator = _service("coordinator", "--listen", "0.0.0.0", "--port", str(_PORT))
    coordinator["volumes"] = ["./coordinator:/coordinator"]
    coordinator["ports"] = [f"{options.listen}:{options.port}:{_PORT}"]
    services = {"coordinator": coordinator}
    for name in sorted(names):
        services[name] = _service("site", "--coordinator", f"coordinator:{_PORT}") | {
            "volumes": [f"./sites/{name}:/site", f"./sites/{name}/data:/site/data:ro"],
            "depends_on": {"coordinator": {"condition": "service_healthy"}},
        }
    text: str = yaml.safe_dump({"services": services}, sort_keys=False, default_flow_style=None)
    return (_HEAD + text).encode()


def _service(role: str, *flags: str) -> dict[str, Any]:
    # Only their owner can read the keys, so the containers run as the user who made them.
    owner = {"user": f"{os.getuid()}:{os.getgid()}"} if os.name == "posix" else {}
    return {
        "image": "${FEDTS_IMAGE:-fedts}",
        "command": ["fedts", "deploy", role, f"/{role}", *flags],
        **owner,
        "environment": {"USER": "fedts"},
        "init": True,
        "restart": "on-failure",
        "stop_grace_period": "20s",
        "cap_drop": [] if owner.get("user", "").startswith("0:") else ["ALL"],
        "security_opt": ["no-new-privileges:true"],
        "healthcheck": {
            "test": ["CMD", "fedts", "deploy", "status", f"/{role}"],
            "interval": "10s",
            "start_period": "60s",
        },
    }
