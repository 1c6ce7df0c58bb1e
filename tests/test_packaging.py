import os
import re
import shutil
import subprocess
import sys
from importlib.metadata import packages_distributions
from pathlib import Path

import pandas as pd
import pytest
from packaging.utils import canonicalize_name

from tests import lowest, outside
from tests.frames import table
from tests.tiny import TINY

ROOT = Path(__file__).parents[1]


def python(folder, *words):
    """Run Python in `folder`, with what `install` put there first on its path."""
    env = os.environ | {"PYTHONPATH": str(folder / "site")}
    command = [sys.executable, *words]
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def install(folder, source):
    site, offline = folder / "site", ["--no-deps", "--no-index", "--no-build-isolation"]
    python(folder, "-m", "pip", "install", *offline, "--target", site, source)
    assert python(folder, "-c", "import fedts; print(fedts.__file__)").startswith(str(site))
    return site


@pytest.mark.slow
def test_an_installed_wheel_fits_and_predicts_outside_the_checkout(tmp_path):
    copy = tmp_path / "source"
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "__pycache__", "build"))
    python(tmp_path, "-m", "build", "--wheel", "--no-isolation", "--outdir", "dist", copy)
    install(tmp_path, *(tmp_path / "dist").glob("*.whl"))
    table().to_csv(tmp_path / "d.csv", index=False)
    python(tmp_path, "-m", "fedts", "fit", "d.csv", "--h", "4", "--rounds", "2", "--out", "m")
    python(tmp_path, "-m", "fedts", "predict", "m", "--out", "f.csv")
    assert (pd.read_csv(tmp_path / "f.csv")["ESLSTM"] > 0).sum() == 8


@pytest.mark.slow
def test_an_install_from_git_has_every_file_of_the_package_and_imports(tmp_path):
    """It does not fit too: each new copy would compile the same kernels again."""
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    listing = [*outside.program("git"), "ls-tree", "-r", "--name-only", "HEAD", "fedts"]
    committed = subprocess.check_output(listing, cwd=ROOT, text=True).splitlines()
    site = install(tmp_path, f"git+{ROOT.as_uri()}")
    assert "fedts/federation/deploy/nginx.conf" in committed
    assert [name for name in committed if not (site / name).is_file()] == []
    assert python(tmp_path, "-m", "fedts", "--version").startswith("fedts ")
    python(tmp_path, "-c", "from fedts import *")


def test_fitting_and_forecasting_import_nothing_that_only_other_work_needs(tmp_path):
    table().to_csv(tmp_path / "d.csv", index=False)
    code = f"""
import sys
sys.path.insert(0, {str(ROOT)!r})
from fedts import FederatedForecaster
FederatedForecaster(**{TINY!r}).fit("d.csv").save("m")
FederatedForecaster.load("m").predict("d.csv", level=80)
print(*sys.modules)
"""
    loaded = set(python(tmp_path, "-c", code).split())
    data = {"fcompdata", "holidays", "polars", "python_calamine"}
    report = {"jinja2", "matplotlib", "plotly", "statsmodels", "fedts.report"}
    assert "fedts.storage.model" in loaded
    assert not loaded & {*data, *report, "fedts.federation.deploy"}


def test_every_dependency_is_imported_somewhere():
    source = "\n".join(path.read_text("utf-8") for path in ROOT.glob("fedts/**/*.py"))
    modules, owners = re.findall(r"(?m)^ *(?:from|import) (\w+)", source), packages_distributions()
    used = {canonicalize_name(name) for module in modules for name in owners.get(module, ())}
    assert {canonicalize_name(one.name) for one in lowest.declared()} - used == set()


def test_no_hint_installs_fedts_by_name():
    files = [*ROOT.glob("fedts/**/*.py"), *ROOT.glob("docs/*.md"), ROOT / "README.md"]
    assert not [f for f in files if re.search(r"pip install ['\"]?fedts", f.read_text("utf-8"))]
