import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fedts import FederatedForecaster
from fedts.cli import main
from fedts.data.io.write import write_csv, write_table
from fedts.data.options import ReadOptions
from fedts.data.read import read_panel
from fedts.storage.checkpoint import Checkpoint
from tests import frames
from tests.frames import table
from tests.tiny import weekly

QUICK = "--h 4 --rounds 2 --workers 1 --width 4"


def run(line):
    return main(line.split())


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table().to_csv("d.csv", index=False)
    assert run(f"fit d.csv {QUICK} --out m") == 0


def test_help_does_not_import_torch():
    command = [sys.executable, "-X", "importtime", "-m", "fedts", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "predict" in done.stdout
    assert "torch" not in done.stderr


@pytest.mark.usefixtures("here")
def test_bad_input_gets_one_message_and_harms_nothing(capsys):
    Path("junk").write_bytes(bytes(range(256)))
    before = Path("d.csv").read_bytes()
    fits = ["--h 0", "--h 999999999", "--fraction nan", "--holidays ZZ", "--freq nope", "--tz no"]
    fits += ["--config junk", "--config .", "--id-col no", "--future-cols no", "--encoding no"]
    fits += ["--out d.csv", "--out d.csv/m", "--strategy no"]
    predicts = ["--level 100", "--level nan", "--data junk", "--data no", "--future d.csv"]
    predicts += ["--out d.csv", "--out m", "--out m/model.json", "--out d.csv/f.csv"]
    for line in [
        *(f"fit d.csv {QUICK} --out n {flags}" for flags in fits),
        *(f"predict m --out f.csv {flags}" for flags in predicts),
        "fit d.csv --out n",
        "fit junk --h 1 --out n",
        "predict d.csv --out f.csv",
    ]:
        capsys.readouterr()
        assert run(line) == 1, line
        assert capsys.readouterr().err.splitlines()[-1].startswith("fedts: "), line
    assert Path("d.csv").read_bytes() == before
    assert run("predict m --out f.csv") == run("predict m --out f.csv") == 0


@pytest.mark.usefixtures("here")
def test_formula_ids_and_a_negative_sentinel():
    y = np.where(np.arange(60) == 58, -999, weekly(60))
    write_csv(table({"=1+1": y, "007": y, "NA": y}), "d.csv")
    assert run(f"fit d.csv --na-values -999 {QUICK} --out m") == run("predict m --out f.csv") == 0
    assert "\n=" not in Path("f.csv").read_text()
    back = read_panel("f.csv", ReadOptions(target_col="ESLSTM")).series
    assert [one.id for one in back] == ["007", "=1+1", "NA"]
    assert all(one.y.min() > 5 for one in back)


@pytest.mark.usefixtures("here")
def test_a_small_later_file_is_not_misread(capsys):
    Path("new.csv").write_text("unique_id,ds,y\na,01/04/2022,9\n")
    assert run("predict m --data new.csv --out f.csv") == 1
    assert "--date-format" in capsys.readouterr().err
    assert run("predict m --data new.csv --date-format %d/%m/%Y --out f.csv") == 0
    assert pd.read_csv("f.csv")["ds"][0] == "2022-04-02"


@pytest.mark.usefixtures("here")
def test_compare_does_not_test_on_blank_rows():
    table({"a": np.r_[weekly(60), np.nan, np.nan]}).to_csv("d.csv", index=False)
    assert run(f"compare d.csv {QUICK} --max-epochs 1 --out c") == 0
    assert pd.read_csv("c/forecasts.csv")["y"].notna().all()


@pytest.mark.usefixtures("here")
def test_every_fallback_can_be_listed_the_most_serious_first(capsys):
    lengths = {f"short{n}": n for n in range(6, 14)} | {"tiny": 2}
    rows = [(name, t, 5 + t % 3) for name, n in lengths.items() for t in range(n)]
    rows += [("long", t, y) for t, y in enumerate(weekly(90))]
    pd.DataFrame(rows, columns=["unique_id", "ds", "y"]).to_csv("e.csv", index=False)
    assert run(f"fit e.csv {QUICK} --input-size 14 --out n") == 0
    assert "`fedts predict --fallbacks`" in capsys.readouterr().err
    assert run("predict n --fallbacks --out f.csv") == 0
    lines = capsys.readouterr().err.splitlines()
    named = [line.split("'")[1] for line in lines if line.startswith("Series '")]
    assert (named[0], sorted(named)) == ("tiny", sorted(lengths))


@pytest.mark.usefixtures("here")
def test_ctrl_c_in_a_run_that_can_be_resumed_says_so(capsys, monkeypatch):
    save = Checkpoint.save

    def interrupt(*given):
        save(*given)
        signal.default_int_handler(signal.SIGINT, None)

    monkeypatch.setattr(Checkpoint, "save", interrupt)
    assert run(f"fit d.csv {QUICK} --out n") == 130
    assert "repeat the command with --resume" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["rows.csv", "rows.parquet"])
def test_future_rows_replace_an_earlier_blank_table_but_not_a_filled_one(tmp_path, name):
    model, out = str(tmp_path / "m"), tmp_path / name
    frames.fitted(frames.table().assign(price=lambda t: t.index % 3), future_cols=["price"]).save(
        model
    )
    command = ["predict", model, "--future-rows", "--out", str(out)]
    assert [main(command), main(command)] == [0, 0]
    write_table(FederatedForecaster.load(model).make_future_dataframe().assign(price=1.0), out)
    filled = out.read_bytes()
    assert main(command) == 1
    assert out.read_bytes() == filled
