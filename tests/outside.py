"""What tests need from outside the checkout: other programs, and the public data beside it."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SHARED_DATA = ROOT.parent / "shared" / "data"

# Each program's commands, in order of preference, and the arguments that show whether one works.
PROGRAMS = {
    "chromium": (["chromium"], "--version"),
    "compose": (["docker-compose", "docker compose"], "version"),
    "git": (["git"], "--version"),
    "ip": (["ip"], "-V"),
    "nft": (["nft"], "--version"),
    "nginx": (["nginx"], "-e stderr -v"),  # one that is too old for fedts lacks -e
}
# Where to look after the PATH, as fedts itself does for nginx.
ALSO_IN = dict.fromkeys(("ip", "nft", "nginx"), "/usr/sbin:/usr/local/sbin")


def program(name):
    """Return the words that start one of `PROGRAMS`. If none works, the test is `unavailable`."""
    commands, probe = PROGRAMS[name]
    problems = []
    for command in commands:
        first, *rest = command.split()
        found = shutil.which(first) or shutil.which(first, path=ALSO_IN.get(name, ""))
        problem = _problem([found, *rest, *probe.split()]) if found else "is not on the PATH"
        if not problem:
            return [found, *rest]
        problems.append(f"`{command}` {problem}")
    return unavailable(name, "; ".join(problems))


def unavailable(name, why):
    """Skip the test for want of a program. Under CI=true fail it, so that no test goes unrun."""
    reason = f"needs {name}: {why}"
    if os.environ.get("CI", "").lower() == "true":
        pytest.fail(f"{reason} (under CI=true this is a failure, not a skip)", pytrace=False)
    pytest.skip(reason)


def environment():
    """Return the environment for an outside program, which may run on a Python of its own."""
    return {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}


def shared_data(name):
    """Return a file or folder of ../shared/data. No clone has it, so its lack skips even in CI."""
    if not (SHARED_DATA / name).exists():
        pytest.skip(f"needs ../shared/data/{name} beside the checkout")
    return SHARED_DATA / name


def _problem(command):
    try:
        done = subprocess.run(
            command, env=environment(), capture_output=True, text=True, check=False, timeout=120
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return f"does not run ({error})"
    said = (done.stderr or done.stdout).strip().partition("\n")[0]
    return f"does not work ({said or f'status {done.returncode}'})" if done.returncode else None
