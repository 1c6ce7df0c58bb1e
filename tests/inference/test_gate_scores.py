import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from fedts import SettingsError
from fedts.cli import main
from tests.frames import fitted, table

PLAIN = {
    "h": 1,
    "season_length": 1,
    "input_size": 12,
    "width": 16,
    "batch": 64,
    "smoothing": False,
    "calendar": False,
    "gate": "fsf",
    "rate": 0.01,
    "rounds": 20,
    "max_epochs": 20,
    "patience": 20,
    "dropout": 0,
    "weight_decay": 0,
    "skip": False,
    "momentum": 0,
}


def echo(seed, lag):
    """Noise in which the next value follows the one `lag` steps before the last."""
    y = np.random.default_rng(seed).normal(size=600)
    for t in range(lag + 1, len(y)):
        y[t] += 0.85 * y[t - 1 - lag]
    return y


@pytest.mark.parametrize(
    ("mode", "backbone", "lag"),
    [("federated", "lstm", 6), ("federated", "mlp", 9), ("centralized", "mlp", 3)],
)
def test_a_planted_lag_is_ranked_first_and_stays_open(mode, backbone, lag):
    frame = table({f"s{k}": echo(k, lag) for k in range(4)})
    means = fitted(frame, **PLAIN, mode=mode, backbone=backbone).gates().groupby("lag")
    assert means["score"].mean().idxmax() == lag
    assert means["open"].mean()[lag] > 0.95


def test_the_command_writes_what_the_class_reads_and_draws(tmp_path):
    model = fitted(table({"a": echo(0, 3)[:90], "flat": np.ones(90)}), gate="fsf", mode="local")
    model.save(tmp_path / "m")
    assert main(["gate", str(tmp_path / "m"), "--out", str(tmp_path / "g")]) == 0
    gates = model.gates()
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "g/gates.csv"), gates)
    assert (tmp_path / "g/gates.png").read_bytes().startswith(b"\x89PNG")
    assert gates["unique_id"].tolist() == ["a"] * 14
    top, bottom = model.plot_gates().axes
    np.testing.assert_allclose(top.lines[0].get_ydata(), gates["score"])
    np.testing.assert_allclose([bar.get_height() for bar in bottom.patches], gates["open"])
    plt.close("all")


def test_a_model_without_a_gate_says_how_to_get_one():
    with pytest.raises(SettingsError, match="--gate fsf"):
        fitted(table()).gates()
