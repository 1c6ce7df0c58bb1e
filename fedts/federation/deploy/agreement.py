"""What sites tell the coordinator before round 1, and the terms that follow from it.

type             to a site                       from a site
query.describe   fedts's version, the settings   its version, its `Profile`
query.close      why it has no model, if so      nothing
"""

import dataclasses
import functools
import json
import math
from collections import Counter
from dataclasses import dataclass
from importlib.metadata import version
from operator import add
from typing import Self

import numpy as np
from flwr.app import ConfigRecord, RecordDict

from fedts.data.holidays.source import region_code
from fedts.data.panel import Panel
from fedts.data.time.timeline import Timeline
from fedts.errors import SettingsError
from fedts.federation.protocol import BadReplyError
from fedts.models.evidence import Evidence
from fedts.models.spec import DataSummary, ModelSpec, resolve
from fedts.settings import Settings

DESCRIBE, CLOSE = "query.describe", "query.close"
RELEASE = version("fedts")
# A round takes seconds here, however little its work, and a fraction of a second in a simulation.
ROUNDS = 30
_ENOUGH_WINDOWS = 50_000
_COVARIATES = ("past", "future", "static")


@dataclass(frozen=True)
class Terms:
    """What all the sites of a run must have in common."""

    timeline: Timeline
    past: tuple[str, ...]
    future: tuple[str, ...]
    static: tuple[str, ...]

    @classmethod
    def of(cls, held: Panel | ModelSpec) -> Self:
        """Return the terms of a site's data, or of a run."""
        return cls(held.timeline, held.past_names, held.future_names, held.static_names)

    def misfit(self, run: "Terms") -> str | None:
        """Return why a site with these terms cannot join a run, as a clause."""
        if self.timeline != run.timeline:
            own, wanted = self.timeline.describe(), run.timeline.describe()
            return f"its data is {own} and the run's is {wanted} (see freq and tz in its site.toml)"
        for kind in _COVARIATES:
            if (has := getattr(self, kind)) != (needs := getattr(run, kind)):
                return (
                    f"its {kind} covariates are {list(has)} and the run's are {list(needs)} "
                    f"(see {kind}_cols in its site.toml)"
                )
        return None


@dataclass(frozen=True)
class Profile:
    """All that a site says of itself. `lengths` counts its series by their number of points.

    `regions` are those in its `holidays_col`, each once, since the run needs their holidays.
    """

    terms: Terms
    h: int | None
    lengths: dict[int, int]
    regions: tuple[str, ...]
    evidence: Evidence

    @classmethod
    def of(cls, panel: Panel, h: int | None, settings: Settings) -> Self:
        """Return the profile of a site that holds `panel` and expects the horizon `h`."""
        lengths = dict(sorted(Counter(map(len, panel.series)).items()))
        evidence = Evidence.of(panel.series, panel.timeline, settings)
        return cls(Terms.of(panel), h, lengths, panel.regions(), evidence)

    def to_content(self) -> RecordDict:
        """Return the reply to `DESCRIBE`."""
        terms = vars(self.terms) | {"timeline": self.terms.timeline.to_dict()}
        terms |= {"regions": self.regions} if self.regions else {}
        terms["evidence"] = self.evidence.to_dict()
        told = json.dumps(terms | {"h": self.h, "lengths": list(self.lengths.items())})
        return RecordDict({"config": ConfigRecord({"release": RELEASE, "profile": told})})

    @classmethod
    def from_content(cls, content: RecordDict) -> Self:
        """Invert `to_content`. Another release's profile is refused unread."""
        config = content.config_records.get("config", ConfigRecord())
        if (release := str(config.get("release"))) != RELEASE:
            raise BadReplyError(f"it runs fedts {release[:20]!r} and the coordinator {RELEASE!r}")
        try:
            told = json.loads(str(config["profile"]))
            names = [tuple(map(str, told[kind])) for kind in _COVARIATES]
            terms = Terms(Timeline.from_dict(told["timeline"]), *names)
            lengths = {int(length): int(count) for length, count in told["lengths"]}
            h = None if told["h"] is None else int(told["h"])
            if not all(0 < n < 2**31 for n in (len(lengths), *lengths, *lengths.values())):
                raise ValueError(lengths)
            regions = tuple(region_code(str(region)) for region in told.get("regions", ()))
            evidence = Evidence.from_dict(told["evidence"], terms.timeline, len(terms.future))
        except SettingsError as error:
            raise BadReplyError(
                "it has a region with no holidays in the coordinator's release"
            ) from error
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
            raise BadReplyError("its description could not be read") from error
        return cls(terms, h, lengths, regions, evidence)


def ask(settings: Settings) -> RecordDict:
    """Return the request to describe."""
    config = ConfigRecord({"release": RELEASE, "settings": json.dumps(settings.to_dict())})
    return RecordDict({"config": config})


def read_asked(content: RecordDict) -> Settings | None:
    """Invert `ask`. Another release's settings are not read."""
    config = content.config_records["config"]
    if config["release"] != RELEASE:
        return None
    return Settings.from_dict(json.loads(str(config["settings"])))


def release_only() -> RecordDict:
    """Return the reply to a coordinator of another release."""
    return RecordDict({"config": ConfigRecord({"release": RELEASE})})


def agree(
    profiles: dict[str, Profile], settings: Settings, chosen: tuple[str, ...] = ()
) -> tuple[ModelSpec | None, dict[str, str]]:
    """Return the run's spec, if any site fits, and the reason for each site that does not.

    The terms are those of the most sites; in a tie, those of the first by name. `chosen` narrows
    the past covariates.
    """
    misfits = {
        name: f"it expects h = {profile.h} and the run's is {settings.h} (see h in its site.toml)"
        for name, profile in profiles.items()
        if profile.h not in (None, settings.h)
    }
    rest = {name: profiles[name] for name in sorted(profiles.keys() - misfits.keys())}
    if not rest:
        return None, misfits
    ((terms, _),) = Counter(profile.terms for profile in rest.values()).most_common(1)
    misfits |= {name: why for name, own in rest.items() if (why := own.terms.misfit(terms))}
    held = [profile.lengths for name, profile in rest.items() if name not in misfits]
    pooled, names = (
        sum(map(Counter, held), Counter[int]()),
        (chosen or terms.past, terms.future, terms.static),
    )
    regions = sorted({r for name, own in rest.items() if name not in misfits for r in own.regions})
    summary = DataSummary(
        terms.timeline,
        len(held),
        _median(pooled),
        *names,
        pooled.total() / len(held),
        tuple(regions),
        functools.reduce(add, (own.evidence for name, own in rest.items() if name not in misfits)),
    )
    points = np.median([sum(n * count for n, count in own.items()) for own in held])
    return _with_few_rounds(resolve(settings, summary), summary, float(points)), misfits


def _median(counts: Counter[int]) -> int:
    values = np.array(sorted(counts))
    ends = np.cumsum([counts[value] for value in values])
    middle = np.searchsorted(ends, [(ends[-1] - 1) // 2, ends[-1] // 2], side="right")
    return int(values[middle].mean())


def _with_few_rounds(spec: ModelSpec, summary: DataSummary, points: float) -> ModelSpec:
    """With the rounds left open, use few; small sites make up for them with more epochs."""
    settings = spec.settings
    if settings.rounds is not None or spec.rounds <= ROUNDS:
        return spec
    more = min(math.ceil(spec.rounds / ROUNDS), math.ceil(_ENOUGH_WINDOWS / points))
    epochs = settings.epochs if "epochs" in settings.changed() else settings.epochs * more
    return resolve(dataclasses.replace(settings, rounds=ROUNDS, epochs=epochs), summary)
