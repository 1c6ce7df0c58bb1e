"""Every setting of a run, with its one default. The API, TOML files and CLI flags all use these."""

import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from fedts.data.options import ReadOptions
from fedts.errors import SettingsError
from fedts.files import PathLike, user_path
from fedts.options import option

MODES = ("federated", "centralized", "local")


@dataclass(frozen=True, kw_only=True)
class Settings(ReadOptions):
    """Settings of a run. Those left at None are chosen from the data's properties."""

    h: int = option(1, "steps to forecast", low=1, high=10_000)
    mode: str = option("federated", "who trains together", choices=MODES)
    seed: int = option(0, "seed of the first weights, the sampler and the batch order", low=0)
    workers: int | None = option(None, "processes that share the clients", low=1, high=1024)
    engine: str = option("local", "what runs a federation's clients", choices=("local", "ray"))
    ray_address: str | None = option(None, "with engine ray, HOST:PORT of a running Ray cluster")

    season_length: int | None = option(None, "steps in a season; 1 for none", low=1, high=100_000)
    long_season: int | None = option(
        None, "steps in a second, longer season; 1 for none", low=1, high=100_000
    )
    log_offset: float | None = option(
        None, "c in log(1 + y / (c mean y)); chosen for each series if unset", above=0
    )
    calendar: bool = option(True, "learn effects of the day of the month and the time of year")
    holidays: str | None = option(None, "country or region of the holidays, such as GB or US-CA")

    input_size: int | None = option(None, "past steps in a window", low=1, high=10_000)
    covariate_lags: int | None = option(
        None, "past steps of each past covariate in a window", low=1, high=10_000
    )
    select: float | None = option(
        None, "past covariates that Selego keeps: a number, or a share if below 1", above=0
    )
    lead: int | None = option(None, "steps by which Selego's variates lead; h if unset", low=0)
    ranking: str = option("mean", "how Selego ranks variates", choices=("mean", "pagerank"))
    block: int = option(
        1, "samples averaged into one step; h counts these steps", low=1, high=10**6
    )
    block_features: bool = option(False, "give the network 28 features of each block's samples")
    keep: tuple[str, ...] = option((), "use only these past covariates and block features")

    smoothing: bool = option(True, "take out level and season by Holt-Winters before the network")
    difference: bool = option(False, "let the network see and forecast changes from step to step")
    backbone: str = option("lstm", "lstm, gru, rnn, mlp, cnn, or the name of your own")
    depth: int = option(1, "layers of the network", low=1, high=16)
    width: int = option(32, "units in a layer of the network", low=1, high=4096)
    dropout: float = option(
        0.3, "share of the network's outputs dropped in training", low=0, high=0.9
    )
    skip: bool = option(True, "add a linear path from the window to the forecast")
    gate: str = option(
        "none", "FSF's learned choice among the lags", choices=("none", "fsf", "fsf-soft")
    )
    classes: tuple[float, ...] = option((), "all values of a discrete series, for a softmax head")
    blend: bool = option(True, "let each series mend the forecast with a few private terms")
    adaptive: bool | None = option(
        None,
        "take seasons, level shifts and responses to covariates from the data; as blend if unset",
    )
    safety_net: bool | None = option(
        None, "combine the forecast with simple rules, by their errors; as blend if unset"
    )
    floor: float | None = option(None, "lowest value that a forecast or a bound may take")
    ceiling: float | None = option(None, "highest value that a forecast or a bound may take")
    quantiles: bool = option(True, "learn how the width of intervals changes with the window")

    rounds: int | None = option(None, "federated rounds", low=1, high=1_000_000)
    fraction: float | None = option(None, "C: share of clients in a round", above=0, high=1)
    epochs: int = option(1, "E: passes over a client's windows in a round", low=1, high=10_000)
    batch: int = option(64, "B: consecutive windows in a batch", low=1, high=4096)
    max_batches: int = option(32, "most batches drawn from one series in an epoch", low=1)
    rate: float | None = option(None, "learning rate of the shared weights", above=0, high=1)
    private_rate: float | None = option(None, "learning rate of private parameters", low=0, high=1)
    decay: bool = option(True, "lower the learning rates along a cosine over the rounds")
    weight_decay: float | None = option(
        None, "pull of the weights towards zero; stronger for less data if unset", low=0
    )
    clip: float = option(10.0, "largest norm of a step's gradient", above=0)
    full_windows: bool = option(False, "train only on windows that lie wholly inside a series")
    refit: float = option(
        0.5, "share of rounds, at the end, that also train on the held-back points", low=0, high=1
    )
    max_epochs: int = option(60, "most epochs of centralized or local training", low=1)
    patience: int = option(3, "epochs with no better validation error before those stop", low=1)

    momentum: float = option(0.7, "server momentum; 0 is plain FedAvg", low=0, high=0.999)
    quorum: float = option(0.25, "share of a round's clients that must reply", above=0, high=1)
    deadline: float = option(600.0, "seconds that a round waits for replies", above=0)

    strategy: str = option("fedavg", "fedavg, fedadam, median or trimmed-mean")
    server_rate: float = option(0.01, "fedadam's learning rate", above=0, high=1)
    trim: float = option(0.2, "share that trimmed-mean drops at each end", above=0, high=0.5)
    proximal: float = option(0.0, "FedProx's mu: pull towards the shared weights", low=0, high=1e6)
    finetune: int = option(0, "epochs in which each client adapts the final weights", low=0)
    dropout_rate: float = option(
        0.0, "simulated chance that a sampled client drops out of a round", low=0, high=0.99
    )

    secure_aggregation: bool = option(False, "mask replies, so the coordinator learns only sums")
    epsilon: float | None = option(
        None, "privacy budget of each client; no noise if unset", low=0.01, high=100
    )
    delta: float = option(1e-5, "delta of the privacy guarantee", low=1e-12, high=0.1)
    update_norm: float | None = option(
        None, "with epsilon, largest norm of a client's update", above=0
    )

    @property
    def is_adaptive(self) -> bool:
        """`adaptive`, which follows `blend` so that the thesis's settings turn both off."""
        return self.blend if self.adaptive is None else self.adaptive

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.floor is not None and self.ceiling is not None and self.floor > self.ceiling:
            raise SettingsError(
                f"Setting 'floor' ({self.floor:g}) is above 'ceiling' ({self.ceiling:g}). "
                "Swap them."
            )


def run_settings(values: Mapping[str, Any]) -> Settings:
    """Return the settings of a run that a user asks for. Its horizon has no default."""
    if "h" not in values:
        raise SettingsError("Say how many steps to forecast, such as h=14 or --h 14.")
    return Settings.from_dict(values)


def read_toml(
    path: PathLike, check: Callable[[dict[str, Any]], object] = Settings.from_dict
) -> dict[str, Any]:
    """Return the settings that a TOML file names, once `check` has accepted them."""
    try:
        values = tomllib.loads(user_path(path).read_text(encoding="utf-8-sig"))
        check(values)
    except OSError as error:
        raise SettingsError(f"Cannot read the settings file {path}: {error.strerror}.") from error
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise SettingsError(f"{path} is not valid UTF-8 TOML: {error}.") from error
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from error
    return values
