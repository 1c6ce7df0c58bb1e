"""What sites tell the coordinator before round 1, and the terms that follow from it.

type             to a site                       from a site
query.describe   fedts's version, the settings   its version, its `Profile`
query.survey     under masking, the same         its `Survey`, masked
query.close      why it has no model, if so      nothing
"""

import functools
import json
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from importlib.metadata import version
from operator import add
from typing import Self

from flwr.app import ConfigRecord, RecordDict

from fedts.data.holidays.source import region_code
from fedts.data.panel import Panel
from fedts.data.time.timeline import Timeline
from fedts.errors import SettingsError
from fedts.federation.deploy.survey import Survey
from fedts.federation.masking import Offer
from fedts.federation.protocol import BadReplyError
from fedts.models.spec import DataSummary, ModelSpec
from fedts.settings import Settings

DESCRIBE, SURVEY, CLOSE = "query.describe", "query.survey", "query.close"
RELEASE = version("fedts")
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
    """All that a site says of itself.

    `regions` are those in its `holidays_col`, each once, since the run needs their holidays. In a
    masked run it keeps its `survey` for the sum, and gives its `offer` and the `least` number of
    sites that it will be summed with.
    """

    terms: Terms
    h: int | None
    regions: tuple[str, ...]
    survey: Survey | None
    offer: Offer | None = None
    least: int = 1

    @classmethod
    def of(cls, panel: Panel, h: int | None, settings: Settings) -> Self:
        """Return the profile of a site that holds `panel` and expects the horizon `h`."""
        survey = None if settings.secure_aggregation else Survey.of(panel, settings)
        return cls(Terms.of(panel), h, panel.regions(), survey)

    def to_content(self) -> RecordDict:
        """Return the reply to `DESCRIBE`."""
        told = vars(self.terms) | {"timeline": self.terms.timeline.to_dict(), "h": self.h}
        told |= {"regions": self.regions} if self.regions else {}
        told |= self.survey.to_dict() if self.survey else {}
        if self.offer:
            told |= {"offer": self.offer.to_list(), "least": self.least}
        return RecordDict(
            {"config": ConfigRecord({"release": RELEASE, "profile": json.dumps(told)})}
        )

    @classmethod
    def from_content(cls, content: RecordDict, *, masked: bool = False) -> Self:
        """Invert `to_content`. Another release's profile is refused unread."""
        config = content.config_records.get("config", ConfigRecord())
        if (release := str(config.get("release"))) != RELEASE:
            raise BadReplyError(f"it runs fedts {release[:20]!r} and the coordinator {RELEASE!r}")
        try:
            told = json.loads(str(config["profile"]))
            names = [tuple(map(str, told[kind])) for kind in _COVARIATES]
            terms = Terms(Timeline.from_dict(told["timeline"]), *names)
            h = None if told["h"] is None else int(told["h"])
            regions = tuple(region_code(str(region)) for region in told.get("regions", ()))
            if masked:
                return cls(
                    terms, h, regions, None, Offer.from_list(told["offer"]), int(told["least"])
                )
            return cls(terms, h, regions, Survey.from_dict(told, terms.timeline, len(terms.future)))
        except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
            raise BadReplyError("its description could not be read") from error
        except SettingsError as error:
            raise BadReplyError(
                "it has a region with no holidays in the coordinator's release"
            ) from error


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


def misfits(profiles: dict[str, Profile], settings: Settings) -> dict[str, str]:
    """Return the reason for each site that does not fit the run.

    The run's terms are those of the most sites; in a tie, those of the first by name.
    """
    found = {
        name: f"it expects h = {profile.h} and the run's is {settings.h} (see h in its site.toml)"
        for name, profile in profiles.items()
        if profile.h not in (None, settings.h)
    }
    rest = {name: profiles[name] for name in sorted(profiles.keys() - found.keys())}
    for terms, _ in Counter(profile.terms for profile in rest.values()).most_common(1):
        found |= {name: why for name, own in rest.items() if (why := own.terms.misfit(terms))}
    for name in sorted(rest.keys() - found.keys(), key=lambda name: -rest[name].least):
        if (least := rest[name].least) > (count := len(profiles) - len(found)):
            found[name] = f"its policy needs {least:,} sites in a sum, and only {count} fit the run"
    return found


def summarise(profiles: Collection[Profile], survey: Survey | None = None) -> DataSummary:
    """Return what the defaults need to know of sites that fit. `survey` is their masked sum."""
    terms = next(iter(profiles)).terms
    survey = survey or functools.reduce(add, (own.survey for own in profiles if own.survey))
    regions = tuple(sorted({region for own in profiles for region in own.regions}))
    names, each = (terms.past, terms.future, terms.static), survey.lengths.total() / len(profiles)
    return DataSummary(
        terms.timeline, len(profiles), survey.median, *names, each, regions, survey.evidence
    )
