"""The model's specification: the user's settings, with a value chosen for each that was unset."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fedts.data.panel import Panel
from fedts.data.time.calendar import calendar_names
from fedts.data.time.timeline import Timeline
from fedts.models.classes import class_settings
from fedts.models.custom import BUILT_IN, factory_for, only_here
from fedts.settings import Settings

STATIC_SLOTS = 8
MAX_INPUT = 400
MIN_SAMPLED = 20
ROUNDS = 50
MANY_POINTS = 200_000
# RMSprop takes far longer steps while it is fresh, as it is in every federated round.
FEDERATED_RATE, UNFEDERATED_RATE = 0.0005, 0.002
# Weight decay is a prior, so it weighs as much as a fixed number of points, up to a limit.
DECAY_POINTS, MAX_DECAY = 300_000, 6.0


@dataclass(frozen=True)
class DataSummary:
    """What the defaults need to know about the data. `length` is that of the median series."""

    timeline: Timeline
    clients: int
    length: int
    past_names: tuple[str, ...] = ()
    future_names: tuple[str, ...] = ()
    static_names: tuple[str, ...] = ()
    series_per_client: float = 1.0

    @classmethod
    def of(cls, panel: Panel) -> Self:
        """Summarise a panel that one process holds."""
        length = int(np.median([len(series) for series in panel.series]))
        names = panel.past_names, panel.future_names, panel.static_names
        clients = len(panel.sites())
        return cls(panel.timeline, clients, length, *names, len(panel.series) / clients)


@dataclass(frozen=True, kw_only=True)
class ModelSpec:
    """What a run's clients agree on: `settings` as given, and the value in force of each default."""

    settings: Settings
    timeline: Timeline
    season_length: int
    long_season: int
    input_size: int
    covariate_lags: int
    rounds: int
    fraction: float
    rate: float
    private_rate: float
    weight_decay: float
    calendar_names: tuple[str, ...]
    past_names: tuple[str, ...]
    future_names: tuple[str, ...]
    static_names: tuple[str, ...]

    @property
    def h(self) -> int:
        """Steps to forecast."""
        return self.settings.h

    @property
    def name(self) -> str:
        """The forecast's column, such as ESLSTM."""
        return f"ES{self.settings.backbone.upper()}"

    @property
    def side_inputs(self) -> int:
        """Network inputs beside the target's window."""
        return len(self.past_names) * self.covariate_lags + len(self.static_names) * STATIC_SLOTS

    @property
    def own_effects(self) -> int:
        """Effect columns that also have a private coefficient: x and |x| a future covariate."""
        return 2 * len(self.future_names)

    @property
    def span(self) -> int:
        """Points that smoothing looks back over, which bounds the cost of a step."""
        reach = self.input_size + self.covariate_lags + 2 * self.settings.batch + self.h
        return max(4096, 30 * self.season_length, 8 * self.long_season) + reach

    def describe(self) -> str:
        """Return a sentence that says what was chosen."""
        seasons = [str(m) for m in (self.season_length, self.long_season) if m > 1]
        season = f"season length {' and '.join(seasons)}" if seasons else "no season"
        said = f"Using {season}, input size {self.input_size} and horizon {self.h}."
        if only_here(self.settings.backbone):
            said += " Training in one process: for more, define the backbone in a module."
        return said

    def to_dict(self) -> dict[str, Any]:
        """Return the spec as JSON can hold it."""
        parts = {"settings": self.settings.to_dict(), "timeline": self.timeline.to_dict()}
        return {k: list(v) if isinstance(v, tuple) else v for k, v in vars(self).items()} | parts

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Self:
        """Invert `to_dict`."""
        fields: dict[str, Any] = {
            field.name: tuple(v) if isinstance(v := values[field.name], list) else v
            for field in dataclasses.fields(cls)
        }
        fields["settings"] = Settings.from_dict(values["settings"])
        fields["timeline"] = Timeline.from_dict(values["timeline"])
        return cls(**fields)


def resolve(settings: Settings, summary: DataSummary) -> ModelSpec:
    """Choose a value for each setting that is unset, from the properties of the data."""
    if settings.backbone not in BUILT_IN:
        factory_for(settings.backbone)  # refuse an unknown name before any process starts
    if only_here(settings.backbone):
        settings = settings.replace(workers=1)
    if settings.classes:
        settings = class_settings(settings, summary.future_names)
    length, h = summary.length, settings.h
    cycles = [m for m in summary.timeline.seasons if length >= 1.5 * m]
    season = settings.season_length or (cycles[0] if cycles else 1)
    longer = [m for m in cycles if m > season > 1 and m % season == 0 and length >= 3 * m]
    long_season = settings.long_season or (longer[0] if longer else 1)

    wanted = max(1.25 * h, 2 * season, long_season, 12)
    cycle = season if season <= MAX_INPUT else 1
    input_size = settings.input_size or min(
        cycle * math.ceil(wanted / cycle), cycle * (MAX_INPUT // cycle), max(length, 2)
    )
    lags = min(input_size, max(h, 8), MAX_INPUT // max(len(summary.past_names), 1))
    together = summary.series_per_client * (1 if settings.mode == "local" else summary.clients)
    points = together * max(length, 1)
    decay = min(DECAY_POINTS / points, MAX_DECAY)
    federated_rate = FEDERATED_RATE * (2 if points >= MANY_POINTS else 1)
    # A long season that is seen many times has many private parameters, and the data to fit them.
    private_rate = 0.01 if season >= 20 and length >= 10 * season else 0.003
    # Under differential privacy, the more clients a round has, the less noise each one bears.
    fraction = 1.0 if settings.epsilon else min(1.0, max(0.3, MIN_SAMPLED / summary.clients))
    if settings.block_features:  # a block's features describe the moment, and there are many
        lags = min(lags, 2)
    return ModelSpec(
        settings=settings,
        timeline=summary.timeline,
        season_length=season,
        long_season=long_season,
        input_size=input_size,
        covariate_lags=settings.covariate_lags or max(lags, 1),
        rounds=settings.rounds or ROUNDS,
        fraction=settings.fraction or fraction,
        rate=settings.rate
        or (federated_rate if settings.mode == "federated" else UNFEDERATED_RATE),
        private_rate=private_rate if settings.private_rate is None else settings.private_rate,
        weight_decay=decay if settings.weight_decay is None else settings.weight_decay,
        calendar_names=calendar_names(
            summary.timeline, length, calendar=settings.calendar, holidays=settings.holidays
        ),
        past_names=summary.past_names,
        future_names=summary.future_names,
        static_names=summary.static_names,
    )
