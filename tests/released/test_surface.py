"""A program against all that was public at a8f4bc2. Additions must not fail it; never loosen it.

It needs only surface.toml, so this folder also passes when it is copied into that commit.
"""

import inspect
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import tomli_w
from matplotlib.figure import Figure

import fedts
from fedts.cli import build_parser, main  # the `fedts` command, without a process for each call

RELEASED = tomllib.loads(Path(__file__).with_name("surface.toml").read_text("utf-8"))
SETTINGS = RELEASED["settings"]["run"] | RELEASED["settings"]["reading"]
SMALL = {"h": 3, "width": 4, "batch": 16, "rounds": 2, "workers": 1, "verbose": False}
KEYS = ["unique_id", "ds"]
BOUNDS = ["ESLSTM-lo-95", "ESLSTM-lo-80", "ESLSTM-hi-80", "ESLSTM-hi-95"]
# The released signatures, without their ** arguments, which have tests of their own.
FUNCTIONS = {
    "FederatedForecaster": lambda h=None, *, config=None, verbose=True: ...,
    "block_features": lambda df, block: ...,
    "register_backbone": lambda name, factory: ...,
    "register_strategy": lambda name, rule: ...,
    "select_variates": (
        lambda df, target_col=None, *, lead=1, top=None, ranking="mean", verbose=True: ...
    ),
}
METHODS = {
    "components": lambda df=None, *, futr_df=None: ...,
    "cross_validation": lambda df, n_windows=1, step_size=None, *, level=None: ...,
    "explain": lambda df=None, *, ids=None, cutoffs=None, permutations=4, futr_df=None: ...,
    "fit": lambda df, *, checkpoint=None, resume=False: ...,
    "gates": lambda df=None: ...,
    "load": lambda path, *, verbose=True: ...,
    "make_future_dataframe": lambda df=None: ...,
    "plot": lambda df=None, *, ids=None, level=(80, 95), futr_df=None: ...,
    "plot_gates": lambda df=None: ...,
    "predict": lambda df=None, *, level=None, futr_df=None: ...,
    "probabilities": lambda df=None: ...,
    "pruned": lambda features=None: ...,
    "save": lambda path: ...,
    "search": lambda df, grid, *, metric=None, n_windows=1, reserve=None: ...,
}
EXPLANATION_TABLES = {
    "importance": ["feature", "importance"],
    "shares": ["feature", "lag", "importance"],
    "forecasts": [*KEYS, "cutoff", "forecast", "reference"],
    "by_feature": [*KEYS, "cutoff", "feature", "shap"],
    "by_lag": ["unique_id", "cutoff", "feature", "lag", "value", "shap"],
}


def assert_takes(function, released):
    """Every call that `released` takes means the same to `function`."""
    now, then = inspect.signature(function), inspect.signature(released).parameters.values()
    positional = [p.name for p in then if p.kind is p.POSITIONAL_OR_KEYWORD]
    assert list(now.bind(*positional).arguments) == positional
    now.bind(**{p.name: None for p in then})
    now.bind(**{p.name: None for p in then if p.default is p.empty})
    for p in then:
        assert p.default is p.empty or now.parameters[p.name].default == p.default, p.name


def assert_has(frame, *columns):
    assert len(frame)
    assert set(columns) <= set(frame.columns)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def df():
    rng, days = np.random.default_rng(0), pd.date_range("2022-01-03", periods=80)
    frame = pd.DataFrame({"unique_id": np.repeat(["a", "b"], 80), "ds": np.tile(days, 2)})
    y = 20 + 5 * np.sin(frame["ds"].dt.dayofweek) + rng.normal(size=160)
    return frame.assign(y=y, p=rng.normal(size=160), q=rng.normal(size=160))


@pytest.fixture(scope="module")
def model(df):
    return fedts.FederatedForecaster(**SMALL, past_cols=["p", "q"], select=1, gate="fsf").fit(df)


def test_the_version_and_the_errors():
    assert isinstance(fedts.__version__, str)
    bases = {
        "FedtsError": Exception,
        "DataError": ValueError,
        "SettingsError": ValueError,
        "StorageError": Exception,
        "TrainingError": RuntimeError,
    }
    for name, base in bases.items():
        assert {fedts.FedtsError, base} <= set(getattr(fedts, name).__mro__)
    assert {*bases, *FUNCTIONS, "Rule"} <= set(fedts.__all__)


@pytest.mark.parametrize("name", FUNCTIONS | METHODS)
def test_arguments_keep_their_names_places_and_defaults(name):
    owner = fedts if name in FUNCTIONS else fedts.FederatedForecaster(3)
    assert_takes(getattr(owner, name), (FUNCTIONS | METHODS)[name])


@pytest.mark.parametrize("name", sorted(METHODS.keys() - {"load", "pruned", "save"}))
def test_methods_take_reading_options(name):
    signature = inspect.signature(getattr(fedts.FederatedForecaster(3), name))
    options = dict.fromkeys(RELEASED["settings"]["reading"])
    assert signature.bind_partial(**options).kwargs == options


def test_each_setting_is_a_keyword_and_a_key_of_a_file(tmp_path):
    for name, values in SETTINGS.items():
        for value in values:
            given = {"h": 3, name: value}
            (tmp_path / "s.toml").write_text(tomli_w.dumps(given))
            assert fedts.FederatedForecaster(**given).settings[name] == value
            assert fedts.FederatedForecaster(config=tmp_path / "s.toml").settings[name] == value


def test_a_model_forecasts_and_describes_itself(model, df, tmp_path):
    forecast = model.predict(level=[80, 95])
    assert list(forecast.columns) == [*KEYS, "ESLSTM", *BOUNDS]
    assert forecast.attrs["fallbacks"] == model.fallbacks == {}
    assert forecast[KEYS].equals(model.make_future_dataframe())
    assert len(model.predict(df.rename(columns={"y": "sold"}), target_col="sold")) == 6
    assert_has(model.components(), *KEYS, "level", "season", "effects", "network", "blend")
    assert_has(model.gates(), "unique_id", "lag", "score", "open", "gamma")
    assert_has(model.variate_scores, "variate", "score", "kept")
    assert_has(model.history, "number", "loss", "validation", "sampled", "rejected", "seconds")
    assert_has(model.history, "held_back", "bytes_sent", "bytes_received", "epsilon")
    assert {type(model.plot(ids=["a"])), type(model.plot_gates())} == {Figure}
    assert {type(note) for note in model.notes} == {str}
    assert (model.settings["season_length"], model.verbose) == (7, False)
    model.save(tmp_path / "m")
    assert fedts.FederatedForecaster.load(tmp_path / "m").predict(level=[80, 95]).equals(forecast)


def test_an_explanation_has_its_tables_and_prunes_a_model(model, tmp_path):
    explanation = model.explain(ids=["a"], cutoffs=2, permutations=1)
    assert_takes(explanation.important, lambda share=0.05: ...)
    assert_takes(explanation.plot, lambda share=0.05: ...)
    assert_takes(explanation.save, lambda path, share=0.05: ...)
    assert "y" in explanation.important(0)
    assert isinstance(explanation.plot(), Figure)
    explanation.save(tmp_path)
    assert (tmp_path / "explanation.png").is_file()
    for name, columns in EXPLANATION_TABLES.items():
        assert_has(getattr(explanation, name), *columns)
        assert_has(pd.read_csv(tmp_path / f"{name}.csv"), *columns)
    assert_has(model.pruned(["y"]).predict(), "ESLSTM")


def test_backtests_searches_and_classes(df):
    plain = fedts.FederatedForecaster(**SMALL)
    assert_has(plain.cross_validation(df, 2, 1, level=[80, 95]), *KEYS, "cutoff", "y", *BOUNDS)
    assert plain.search(df, {"width": [2, 3]}).attrs["best"]["width"] in (2, 3)
    discrete = fedts.FederatedForecaster(**SMALL, classes=[0, 8]).fit(df.assign(y=8 * (df.y > 20)))
    assert_has(discrete.probabilities(), *KEYS, "p-0", "p-8")


def test_features_and_rankings(df):
    features = fedts.block_features(df, 20, target_col="y")
    assert_has(features, *KEYS, "trend", "entropy", "x_acf1")
    assert features.shape[1] >= 2 + 28
    assert_has(fedts.select_variates(df, "y", top=1, id_col="unique_id"), "variate", "score")


OWN_PARTS = """
import numpy as np, pandas as pd, torch, fedts

class EqualVotes(fedts.Rule):
    def combine(self, updates):
        votes = [update.weights for update in updates if update.examples]
        return np.mean(votes, axis=0, dtype=np.float64)

    def step(self, sent, combined, number):
        self.state["last"] = combined - sent
        print(number, self.settings.h)
        return super().step(sent=sent, combined=combined, number=number)

fedts.register_strategy("equal-votes", EqualVotes)
fedts.register_backbone("flat", lambda inputs, width, depth: torch.nn.Linear(inputs, width))
model = fedts.FederatedForecaster(3, rounds=2, strategy="equal-votes", backbone="flat")
print(*model.fit("d.csv").predict())
print(*fedts.FederatedForecaster(3, rounds=1, workers=1, backbone="bound").fit("d.csv").predict())
"""


def test_a_strategy_and_backbones_of_ones_own(df, tmp_path):
    """Registering lasts as long as the process, so this has one of its own."""
    df.to_csv(tmp_path / "d.csv", index=False)
    (tmp_path / "nets.py").write_text("import torch\nmake = lambda i, w, d: torch.nn.Linear(i, w)")
    env = os.environ | {"FEDTS_BACKBONES": "bound=nets:make"}
    said = subprocess.check_output([sys.executable, "-c", OWN_PARTS], cwd=tmp_path, env=env)
    assert said.decode().splitlines() == [
        "1 3",
        "2 3",
        "unique_id ds ESFLAT",
        "unique_id ds ESBOUND",
    ]


def as_flags(name):
    flag = name.replace("_", "-")
    for value in SETTINGS[name]:
        if isinstance(value, bool):
            yield [f"--{flag}" if value else f"--no-{flag}"]
        else:
            yield [f"--{flag}", *map(str, value if isinstance(value, list) else [value])]


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_a_command_takes_its_flags(command):
    released, parser = RELEASED["commands"][command], build_parser()
    flags = [[], *(flag.split() for flag in released.get("flags", ()))]
    for group in released.get("settings", ()):
        for name in RELEASED["settings"][group].keys() - released.get("without", ()):
            flags += as_flags(name)
    for flag in flags:
        assert parser.parse_args([*command.split(), *released["least"].split(), *flag]).run


def test_commands_give_their_exit_statuses(df, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    df.to_csv("d.csv", index=False)
    assert main(["fit", "d.csv", "--h", "3", "--rounds", "1", "--workers", "1", "--out", "m"]) == 0
    assert main(["predict", "m", "--out", "f.csv"]) == 0
    assert list(pd.read_csv("f.csv").columns) == [*KEYS, "ESLSTM", *BOUNDS]
    assert main(["predict", "absent", "--out", "f.csv"]) == 1
    for words, status in ((["--version"], 0), (["--help"], 0), (["predict"], 2)):
        with pytest.raises(SystemExit) as ended:
            main(words)
        assert ended.value.code == status


@pytest.mark.parametrize("variable", ["FEDTS_DATA_DIR", "FEDTS_CACHE_DIR"])
def test_the_environment_says_where_named_data_is(variable, tmp_path, monkeypatch):
    monkeypatch.delenv("FEDTS_DATA_DIR", raising=False)
    monkeypatch.setenv(variable, str(tmp_path))
    monkeypatch.setattr("urllib.request.urlopen", lambda *_, **__: pytest.fail("it downloads"))
    (tmp_path / "nn5_daily_dataset_with_missing_values.tsf").write_text("not the published file")
    with pytest.raises(fedts.DataError) as refusal:
        fedts.FederatedForecaster(3).fit("nn5")
    assert str(tmp_path) in str(refusal.value)
