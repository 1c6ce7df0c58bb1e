"""The settings as keywords, for editors. `python -m tests.reference` writes it."""

from collections.abc import Sequence
from typing import TypedDict


class ReadKeywords(TypedDict, total=False):
    """`ReadOptions`."""

    id_col: str | None
    """column that names the series"""
    time_col: str | None
    """column of time stamps or integer steps"""
    target_col: str | None
    """column to forecast"""
    site_col: str | None
    """column that names the client which holds each series"""
    holidays_col: str | None
    """column with each series' country or region of holidays"""
    past_cols: Sequence[str]
    """covariates known only up to the present"""
    future_cols: Sequence[str]
    """covariates known in advance"""
    static_cols: Sequence[str]
    """covariates with one value a series"""
    na_values: Sequence[str | float]
    """cell values that mean missing, such as -999"""
    date_format: str | None
    """strptime format of the time stamps, such as %d/%m/%Y"""
    freq: str | int | None
    """pandas frequency, such as D, B, h, 15min or MS"""
    tz: str | None
    """time zone of the stamps, such as Europe/Berlin"""
    duplicates: str
    """what to do with rows of one series that share a time stamp"""
    absent: str
    """what a step with no row stands for"""
    layout: str
    """long: one column of values; wide: a column a series; days: a column a time of day"""
    as_is: Sequence[str]
    """guesses not to make; the notes name each that was made"""
    decimal: str | None
    """decimal mark of numbers"""
    delimiter: str | None
    """what separates cells: one character, tab or space"""
    encoding: str | None
    """text encoding of the file, such as cp1250"""
    header_row: int | None
    """row that holds the column names; 0 if none does"""
    sheet: str | None
    """name of the worksheet to read"""


class SettingsKeywords(ReadKeywords, total=False):
    """`Settings`."""

    mode: str
    """who trains together"""
    seed: int
    """seed of the first weights, the sampler and the batch order"""
    workers: int | None
    """processes that share the clients"""
    engine: str
    """what runs a federation's clients"""
    ray_address: str | None
    """with engine ray, HOST:PORT of a running Ray cluster"""
    season_length: int | None
    """steps in a season; 1 for none"""
    long_season: int | None
    """steps in a second, longer season; 1 for none"""
    log_offset: float | None
    """c in log(1 + y / (c mean y)); chosen for each series if unset"""
    calendar: bool
    """learn effects of the day of the month and the time of year"""
    holidays: str | None
    """country or region of the holidays, such as GB or US-CA"""
    input_size: int | None
    """past steps in a window"""
    covariate_lags: int | None
    """past steps of each past covariate in a window"""
    select: float | None
    """past covariates that Selego keeps: a number, or a share if below 1"""
    lead: int | None
    """steps by which Selego's variates lead; h if unset"""
    ranking: str
    """how Selego ranks variates"""
    block: int
    """samples averaged into one step; h counts these steps"""
    block_features: bool
    """give the network 28 features of each block's samples"""
    keep: Sequence[str]
    """use only these past covariates and block features"""
    smoothing: bool
    """take out level and season by Holt-Winters before the network"""
    difference: bool
    """let the network see and forecast changes from step to step"""
    backbone: str
    """lstm, gru, rnn, mlp, cnn, or the name of your own"""
    depth: int
    """layers of the network"""
    width: int
    """units in a layer of the network"""
    dropout: float
    """share of the network's outputs dropped in training"""
    skip: bool
    """add a linear path from the window to the forecast"""
    gate: str
    """FSF's learned choice among the lags"""
    classes: Sequence[float]
    """all values of a discrete series, for a softmax head"""
    blend: bool
    """let each series mend the forecast with a few private terms"""
    adaptive: bool | None
    """take seasons, level shifts and responses to covariates from the data; as blend if unset"""
    safety_net: bool | None
    """combine the forecast with simple rules, by their errors; as blend if unset"""
    floor: float | None
    """lowest value that a forecast or a bound may take"""
    ceiling: float | None
    """highest value that a forecast or a bound may take"""
    quantiles: bool
    """learn how the width of intervals changes with the window"""
    rounds: int | None
    """federated rounds"""
    fraction: float | None
    """C: share of clients in a round"""
    epochs: int
    """E: passes over a client's windows in a round"""
    batch: int
    """B: consecutive windows in a batch"""
    max_batches: int
    """most batches drawn from one series in an epoch"""
    rate: float | None
    """learning rate of the shared weights"""
    private_rate: float | None
    """learning rate of private parameters"""
    decay: bool
    """lower the learning rates along a cosine over the rounds"""
    weight_decay: float | None
    """pull of the weights towards zero; stronger for less data if unset"""
    clip: float
    """largest norm of a step's gradient"""
    full_windows: bool
    """train only on windows that lie wholly inside a series"""
    refit: float
    """share of rounds, at the end, that also train on the held-back points"""
    max_epochs: int
    """most epochs of centralized or local training"""
    patience: int
    """epochs with no better validation error before those stop"""
    momentum: float
    """server momentum; 0 is plain FedAvg"""
    quorum: float
    """share of a round's clients that must reply"""
    deadline: float
    """seconds that a round waits for replies"""
    strategy: str
    """fedavg, fedadam, median or trimmed-mean"""
    server_rate: float
    """fedadam's learning rate"""
    trim: float
    """share that trimmed-mean drops at each end"""
    proximal: float
    """FedProx's mu: pull towards the shared weights"""
    finetune: int
    """epochs in which each client adapts the final weights"""
    dropout_rate: float
    """simulated chance that a sampled client drops out of a round"""
    secure_aggregation: bool
    """mask replies, so the coordinator learns only sums"""
    epsilon: float | None
    """privacy budget of each client; no noise if unset"""
    delta: float
    """delta of the privacy guarantee"""
    update_norm: float | None
    """with epsilon, largest norm of a client's update"""
