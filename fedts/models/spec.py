"""The model's specification: the user's settings, with a value chosen for each that was unset."""

import dataclasses
import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from fedts.data.holidays.book import HolidayBook
from fedts.data.panel import Panel
from fedts.data.time.calendar import DAY, calendar_names
from fedts.data.time.timeline import Timeline
from fedts.kernels.compiled import F32
from fedts.models.classes import class_settings
from fedts.models.covariates import WORD_SLOTS, basis_width, clock_width
from fedts.models.custom import BUILT_IN, factory_for, only_here
from fedts.models.evidence import Evidence
from fedts.models.yearly import yearly_pattern
from fedts.settings import Settings

STATIC_SLOTS = 8
MAX_INPUT = 400
MIN_SAMPLED, ENOUGH_SAMPLED = 20, 50
ROUNDS, PRIVATE_ROUNDS = 50, 15
# With epsilon, the largest norm of the noise in a run's mean change, in norms of one client's.
BEARABLE_NOISE = 0.3
UPDATE_NORM = 0.15
RUNS_PER_STEP = 16  # a client with several series puts up to this many runs of windows in one step
# RMSprop takes far longer steps while it is fresh, as it is in every federated round.
FEDERATED_RATE, UNFEDERATED_RATE = 0.0005, 0.002
RATE_POINTS = 100_000
# The private rate for up to `PRIVATE_POINTS` points and `PRIVATE_PASSES` passes, and the highest.
PRIVATE_RATE, MAX_PRIVATE_RATE, PRIVATE_POINTS, PRIVATE_PASSES = 0.003, 0.01, 250, 15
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
    regions: tuple[str, ...] = ()
    evidence: Evidence | None = None

    @classmethod
    def of(cls, panel: Panel, settings: Settings | None = None) -> Self:
        """Summarise a panel that one process holds; with evidence, if `settings` are given."""
        length = int(np.median([len(series) for series in panel.series]))
        names = panel.past_names, panel.future_names, panel.static_names
        clients = len(panel.sites())
        evidence = Evidence.of(panel.series, panel.timeline, settings) if settings else None
        each = len(panel.series) / clients
        return cls(panel.timeline, clients, length, *names, each, panel.regions(), evidence)


@dataclass(frozen=True, kw_only=True)
class ModelSpec:
    """What a run's clients agree on: the `settings` as given, and each default's value."""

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
    # A stored spec that lacks one of these gets its default, under which it does nothing.
    word_names: tuple[str, ...] = ()  # the future covariates that hold words
    adaptive: bool = False
    safety_net: bool = False
    yearly_pattern: tuple[float, ...] = ()
    holiday_book: HolidayBook | None = None
    share_limit: int | None = None  # with epsilon, how many weights can be averaged despite noise
    # An earlier model's weights, in place of the seeded first ones. They are not stored or sent.
    start: F32 | None = dataclasses.field(default=None, compare=False, repr=False)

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

    @cached_property
    def own_effects(self) -> int:
        """Effect columns that also have a private coefficient; see `PreparedSeries.own_columns`."""
        numbers = len(self.future_names) - len(self.word_names)
        bases = numbers * basis_width(self.timeline) * self.adaptive
        words = len(self.word_names) * WORD_SLOTS
        return 2 * len(self.future_names) + bases + words + bool(self.yearly_pattern)

    @cached_property
    def known_inputs(self) -> int:
        """Inputs of the covariate network for each step; 0 if there is no such network."""
        if not (self.adaptive and self.future_names):
            return 0
        words = len(self.word_names) * (WORD_SLOTS - 2)
        return 2 * len(self.future_names) + words + clock_width(self.timeline)

    @property
    def lasting(self) -> int:
        """How many far-off values in a row make a level shift: four, or two days' worth."""
        two_days = round(2 * DAY / (self.timeline.seconds or math.inf))
        return max(4, min(two_days, 2 * self.h))

    @property
    def update_norm(self) -> float:
        """With epsilon, the largest norm of a client's change in a round."""
        return self.settings.update_norm or UPDATE_NORM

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
        if self.yearly_pattern:
            said += " Series with under three years of history share a yearly pattern."
        if only_here(self.settings.backbone):
            said += " Training in one process: for more, define the backbone in a module."
        return said

    def to_dict(self) -> dict[str, Any]:
        """Return the spec as JSON can hold it."""
        parts: dict[str, Any] = {"settings": self.settings.to_dict()}
        parts["timeline"] = self.timeline.to_dict()
        parts["holiday_book"] = self.holiday_book and self.holiday_book.to_list()
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        del values["start"]
        return {k: list(v) if isinstance(v, tuple) else v for k, v in values.items()} | parts

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Self:
        """Invert `to_dict`."""
        values = values | {"holiday_book": HolidayBook.from_list(values.get("holiday_book"))}
        fields: dict[str, Any] = {
            field.name: tuple(v) if isinstance(v := values[field.name], list) else v
            for field in dataclasses.fields(cls)
            if field.name in values and field.name != "start"
        }
        fields["settings"] = Settings.from_dict(values["settings"])
        fields["timeline"] = Timeline.from_dict(values["timeline"])
        return cls(**fields)


def calendar_cycles(timeline: Timeline, length: int) -> list[int]:
    """Return the cycles of the calendar that series of about `length` steps are long enough for."""
    return [m for m in timeline.seasons if length >= 1.5 * m]


def resolve(settings: Settings, summary: DataSummary) -> ModelSpec:
    """Choose a value for each setting that is unset, from the properties of the data."""
    if settings.backbone not in BUILT_IN:
        factory_for(settings.backbone)  # refuse an unknown name before any process starts
    if only_here(settings.backbone):
        settings = settings.replace(workers=1)
    if settings.classes:
        settings = class_settings(settings, summary.future_names)
    length, h = summary.length, settings.h
    adaptive, evidence = settings.is_adaptive, summary.evidence
    cycles = calendar_cycles(summary.timeline, length)
    while cycles and evidence and adaptive and not settings.season_length:
        if evidence.supports(summary.timeline.seasons.index(cycles[0])):
            break
        del cycles[0]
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
    decay = decay_for(points)
    # Under differential privacy, the more clients a round has, the less noise each one bears.
    fraction = 1.0 if settings.epsilon else _fraction(summary.clients, input_size)
    rounds = settings.rounds or (PRIVATE_ROUNDS if settings.epsilon else ROUNDS)
    passes = rounds * (settings.fraction or fraction) * settings.epochs
    rate, private_rate = _rates(settings, summary, passes)
    if settings.block_features:  # a block's features describe the moment, and there are many
        lags = min(lags, 2)
    columns = calendar_names(
        summary.timeline,
        length,
        calendar=settings.calendar,
        holidays=settings.holidays,
        regions=summary.regions,
    )
    # Where the calendar has a yearly wave of its own, that is the pattern which the series share.
    lent = evidence and not any(name.startswith("year") for name in columns)
    return ModelSpec(
        settings=settings,
        timeline=summary.timeline,
        season_length=season,
        long_season=long_season,
        input_size=input_size,
        covariate_lags=settings.covariate_lags or max(lags, 1),
        rounds=rounds,
        fraction=settings.fraction or fraction,
        rate=settings.rate or rate,
        private_rate=private_rate if settings.private_rate is None else settings.private_rate,
        weight_decay=decay if settings.weight_decay is None else settings.weight_decay,
        calendar_names=columns,
        holiday_book=HolidayBook.of(settings.holidays, summary.regions),
        past_names=summary.past_names,
        future_names=summary.future_names,
        static_names=summary.static_names,
        word_names=tuple(
            itertools.compress(summary.future_names, evidence.words if evidence else ())
        ),
        adaptive=adaptive,
        share_limit=_share_limit(settings, summary.clients * (settings.fraction or fraction)),
        safety_net=settings.blend if settings.safety_net is None else settings.safety_net,
        yearly_pattern=yearly_pattern(evidence.yearly, summary.timeline)
        if evidence and lent
        else (),
    )


def _fraction(clients: int, input_size: int) -> float:
    """Return the default share of clients in a round.

    Beyond a few dozen, more clients teach a network nothing new, unless a long window gives it
    more to learn.
    """
    enough = max(ENOUGH_SAMPLED, input_size) / clients
    return min(1.0, max(min(0.3, enough), MIN_SAMPLED / clients))


def _rates(settings: Settings, summary: DataSummary, passes: float) -> tuple[float, float]:
    """Return the default learning rates of the shared weights and of the private parameters.

    Steps may be longer where gradients are less noisy: with more data, or more series in a step.
    Private parameters overfit a series that is short, or that training passes over often,
    as it does in a federation of a few sites, all of which join every round.
    """
    private = min(PRIVATE_RATE * max(summary.length / PRIVATE_POINTS, 1), MAX_PRIVATE_RATE)
    # Under epsilon a change is clipped anyway, and the longer it is, the less the noise counts.
    if settings.mode != "federated" or settings.epsilon:
        return UNFEDERATED_RATE, private
    points = summary.clients * summary.series_per_client * summary.length
    quiet = min(max(points / RATE_POINTS, 1), 4) * min(summary.series_per_client, RUNS_PER_STEP)
    return (
        min(FEDERATED_RATE * math.sqrt(quiet), UNFEDERATED_RATE),
        private * min(PRIVATE_PASSES / passes, 1),
    )


def decay_for(points: float) -> float:
    """Return the default weight decay of a network that is trained on so many points."""
    return min(DECAY_POINTS / points, MAX_DECAY)


def _share_limit(settings: Settings, sampled: float) -> int | None:
    """Return how many weights a private run may share: noise grows with the root of that."""
    if settings.epsilon is None or settings.mode != "federated":
        return None
    noise = math.sqrt(2 * math.log(1.25 / settings.delta)) / settings.epsilon  # the classic bound
    return math.ceil((BEARABLE_NOISE * sampled / noise) ** 2)
