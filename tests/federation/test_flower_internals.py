"""One module holds every import from outside Flower's public API."""

import ast
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from fedts.federation import flower_internals

ROOT, INTERNALS = Path(__file__).parents[2], Path(flower_internals.__file__)


def flower_imports(file):
    """Yield the dotted name of all that a file imports from Flower, at any depth of its code."""
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            home = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = (home + alias.name for alias in node.names)
            yield from (name for name in names if name.partition(".")[0] == "flwr")


def is_public(name):
    """Flower's own rule: what can be reached from `flwr` through each package's `__all__`."""
    home, _, last = name.rpartition(".")
    return not home or (is_public(home) and last in getattr(import_module(home), "__all__", ()))


def test_no_other_module_imports_what_flower_keeps_private():
    files = [f for part in ("fedts", "server", "clients") for f in (ROOT / part).rglob("*.py")]
    private = {file for file in files if not all(map(is_public, flower_imports(file)))}
    assert private == {INTERNALS}


def test_each_name_is_the_one_that_mypy_checks():
    checked = [name.rpartition(".") for name in flower_imports(INTERNALS)]
    assert {name: home for home, _, name in checked} == flower_internals._HOMES
    for home, _, name in checked:
        assert getattr(flower_internals, name) is getattr(import_module(home), name)
    with pytest.raises(AttributeError, match="no attribute 'Grid'"):
        _ = flower_internals.Grid


def test_a_local_simulation_imports_nothing_that_only_a_deployment_or_ray_needs():
    code = "import sys, fedts.federation.engines.simulation; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert flower_internals.__name__ in loaded
    assert not loaded & {"flwr.cli.build", "flwr.simulation", "flwr.supernode.runtime", "ray"}
