import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.frames import table

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_fits_and_predicts_outside_the_checkout(source, tmp_path):
    site = tmp_path / "site"

    def python(*words):
        env = os.environ | {"PYTHONPATH": str(site)}
        done = subprocess.run(
            [sys.executable, *words],
            cwd=tmp_path,
            env=env,
            capture_output=True,
            text=True,
            check=False,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    if source == "wheel":
        copy = tmp_path / "source"
        shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns(".*", "__pycache__", "build"))
        python("-m", "build", "--wheel", "--no-isolation", "--outdir", "dist", copy)
        (wanted,) = (tmp_path / "dist").glob("*.whl")
    elif (ROOT / ".git").exists():
        wanted = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is not a git checkout")
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]
    python("-m", "pip", "install", *offline, "--target", site, wanted)
    assert python("-c", "import fedts; print(fedts.__file__)").startswith(str(site))
    table().to_csv(tmp_path / "d.csv", index=False)
    python("-m", "fedts", "fit", "d.csv", "--h", "4", "--rounds", "2", "--out", "m")
    python("-m", "fedts", "predict", "m", "--out", "f.csv")
    assert (pd.read_csv(tmp_path / "f.csv")["ESLSTM"] > 0).sum() == 8


def test_no_hint_installs_fedts_by_name():
    files = [*ROOT.glob("fedts/**/*.py"), *ROOT.glob("docs/*.md"), ROOT / "README.md"]
    assert not [f for f in files if re.search(r"pip install ['\"]?fedts", f.read_text("utf-8"))]
