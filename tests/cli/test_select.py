import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from fedts import FederatedForecaster, select_variates
from fedts.cli import main
from tests.planted import PLANTED, planted

ROOT = Path(__file__).parents[2]


def run(line):
    return main(line.split())


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    planted(length=1500).rename(columns={"y": "load"}).to_csv("d.csv", index=False)


def test_it_writes_the_planted_variates_without_importing_torch(tmp_path):
    words = ["select", str(tmp_path / "d.csv"), "--out", str(tmp_path / "s.csv")]
    words += ["--target-col", "load", "--lead", "12", "--top", "3"]
    code = "import sys; from fedts.cli import main; sys.exit(main() or 'torch' in sys.modules)"
    subprocess.run([sys.executable, "-c", code, *words], check=True, cwd=ROOT)
    found = pd.read_csv("s.csv")
    assert list(found) == ["variate", "score"]
    assert set(found["variate"]) == PLANTED


def test_it_equals_the_api_and_replaces_its_own_file():
    assert run("select d.csv --target-col load --out s.csv") == 0
    flags = "--target-col load --target-col v05 --lead 0 --top 0.5 --ranking pagerank"
    assert run(f"select d.csv {flags} --out s.csv") == 0
    expected = select_variates("d.csv", ["load", "v05"], lead=0, top=0.5, ranking="pagerank")
    assert len(expected) == 14
    assert_frame_equal(pd.read_csv("s.csv"), expected)


def test_a_name_cannot_run_as_a_formula():
    planted(length=100).rename(columns={"v03": "=A1"}).to_csv("e.csv", index=False)
    assert run("select e.csv --target-col y --out s.csv") == 0
    assert "'=A1" in set(pd.read_csv("s.csv")["variate"])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--target-col lod --out s.csv", "'lod'"),
        ("--target-col load --target-col nope --out s.csv", "'nope'"),
        ("--target-col load --top 0 --out s.csv", "whole number"),
        ("--target-col load --out d.csv", "d.csv"),
    ],
)
def test_a_mistake_gets_a_message_and_writes_nothing(flags, message, capsys):
    before = Path("d.csv").read_bytes()
    assert run(f"select d.csv {flags}") == 1
    assert message in capsys.readouterr().err
    assert not Path("s.csv").exists()
    assert Path("d.csv").read_bytes() == before


def test_fit_selects_and_predict_needs_only_the_chosen(capsys):
    quick = "--h 4 --rounds 1 --workers 1 --width 4 --target-col load --past-cols *"
    assert run(f"fit d.csv {quick} --select 3 --lead 12 --out m") == 0
    assert "Selego kept 3 of 30" in capsys.readouterr().err
    assert set(FederatedForecaster.load("m").variate_scores.query("kept")["variate"]) == PLANTED
    pd.read_csv("d.csv")[["ds", "load", *PLANTED]].to_csv("few.csv", index=False)
    assert run("predict m --data few.csv --out f.csv") == 0
