"""Flower apps as a user has them: a copy of pyproject.toml, server/app.py and clients/app.py."""

import shutil

from tests.outside import ROOT

SOURCES = {"current": ROOT, "released": ROOT / "tests/fixtures/released"}


def copy(source, folder):
    """Write to `folder` the checkout's app, or the one that users copied from a8f4bc2."""
    for part in ("server", "clients"):
        shutil.copytree(SOURCES[source] / part, folder / part)
    shutil.copy(ROOT / "pyproject.toml", folder)
    return folder
