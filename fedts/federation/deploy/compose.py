"""The compose.yaml of a deployment folder: each container mounts its own folder alone."""

import hashlib
import os
from collections.abc import Iterable
from typing import Any

import yaml

from fedts.federation.deploy.folders import CoordinatorOptions

_HEAD = """\
# Written by `fedts deploy`, which updates it on `add` and `revoke` unless you have edited it.
# Build the image in a checkout of fedts: docker build -f docker/Dockerfile -t fedts .
"""
_ROOTLESS = "# Under rootless Docker or Podman your files belong to root: set FEDTS_USER=0:0.\n"
_PORT = 8443


def compose_file(names: Iterable[str], options: CoordinatorOptions, authority: bytes) -> bytes:
    """Return the file for a coordinator and the sites `names`.

    The project is named after the certificate `authority`, so no two deployments share a name.
    """
    coordinator = _service("coordinator", "--listen", "0.0.0.0", "--port", str(_PORT))
    # As root, nginx hands its folders and its workers to another user. Others gain nothing here.
    coordinator["cap_add"] = ["CHOWN", "DAC_OVERRIDE", "SETGID", "SETUID"]
    coordinator["volumes"] = ["./coordinator:/coordinator"]
    coordinator["ports"] = [f"{options.listen}:{options.port}:{_PORT}"]
    services = {"coordinator": coordinator} | {name: _site(name) for name in sorted(names)}
    project = f"fedts-{hashlib.sha256(authority).hexdigest()[:12]}"
    return (_HEAD + _ROOTLESS + _dumped({"name": project, "services": services})).encode()


def with_site(text: str, name: str, *, present: bool) -> bytes | None:
    """Return a compose file with or without a site; None if that would lose someone's edits."""
    head = next((own for own in (_HEAD + _ROOTLESS, _HEAD) if text.startswith(own)), "")
    try:
        document = yaml.safe_load(text)
        if not head or head + _dumped(document) != text:
            return None
        document["services"].pop(name, None)
    except (yaml.YAMLError, LookupError, TypeError, AttributeError):
        return None
    document["services"] |= {name: _site(name)} if present else {}
    return (head + _dumped(document)).encode()


def _dumped(document: dict[str, Any]) -> str:
    text: str = yaml.safe_dump(document, sort_keys=False, default_flow_style=None)
    return text


def _site(name: str) -> dict[str, Any]:
    return _service("site", "--coordinator", f"coordinator:{_PORT}") | {
        "volumes": [f"./sites/{name}:/site", f"./sites/{name}/data:/site/data:ro"],
        "depends_on": {"coordinator": {"condition": "service_healthy"}},
    }


def _service(role: str, *flags: str) -> dict[str, Any]:
    # Only their owner can read the keys, so the containers run as the user who made them.
    made_by = f"{os.getuid()}:{os.getgid()}" if os.name == "posix" else "10001:10001"
    return {
        "image": "${FEDTS_IMAGE:-fedts}",
        "command": ["fedts", "deploy", role, f"/{role}", *flags],
        "user": f"${{FEDTS_USER:-{made_by}}}",
        "environment": {"USER": "fedts"},
        "init": True,
        # The command restarts its own processes. When it fails, a person must mend something.
        "restart": "no",
        "stop_grace_period": "20s",
        "cap_drop": ["ALL"],
        "security_opt": ["no-new-privileges:true"],
        "healthcheck": {
            "test": ["CMD", "fedts", "deploy", "status", f"/{role}"],
            "interval": "10s",
            "start_period": "60s",
        },
    }
