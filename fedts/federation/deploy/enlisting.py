"""The coordinator's exchanges before round 1: who fits, what the model is, and who joins."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from flwr.app import ConfigRecord, Message, RecordDict

from fedts.data.holidays.notices import fingerprints
from fedts.errors import TrainingError
from fedts.features import selection
from fedts.federation import protocol
from fedts.federation.deploy.agreement import DESCRIBE, SURVEY, Profile, ask, misfits, summarise
from fedts.federation.deploy.site_grid import SiteGrid
from fedts.federation.deploy.survey import Survey
from fedts.federation.exchange import Exchange
from fedts.federation.secure import Masking
from fedts.federation.selection import poll
from fedts.models.spec import ModelSpec, resolve
from fedts.settings import Settings


class Enlisting:
    """Narrows `sites` down to those that take part. `refused` has the reason for each other."""

    def __init__(self, sites: SiteGrid, settings: Settings, note: Callable[..., None]) -> None:
        self._sites, self._settings, self._note = sites, settings, note
        self.refused: dict[str, str] = {}
        self.masking: Masking | None = None

    @property
    def nodes(self) -> dict[int, str]:
        """The sites that are still in."""
        return {node: name for node, name in self._sites.names.items() if name not in self.refused}

    def agree(self, token: str, quorum: int) -> ModelSpec | None:
        """Return the spec that follows from the sites' descriptions, if a `quorum` of them fit."""
        settings, masked = self._settings, self._settings.secure_aggregation
        asking = Exchange(DESCRIBE, ask(settings), self.nodes)
        told = asking.screen(self._send(asking), lambda c: Profile.from_content(c, masked=masked))
        profiles = {asking.nodes[node]: profile for node, profile in told}
        self.refused |= asking.rejected | misfits(profiles, settings)
        if len(self.nodes) < quorum:
            return None
        fitting = {name: profiles[name] for name in self.nodes.values()}
        survey = self._survey(token, fitting) if masked else None
        summary = summarise([fitting[name] for name in self.nodes.values()], survey)
        if settings.select is not None:
            summary = replace(summary, past_names=self._choose(summary.past_names))
        return resolve(settings, summary)

    def join(self, spec: ModelSpec) -> dict[str, int]:
        """Tell the sites the spec; return the example count of each that takes it up."""
        config = ConfigRecord({"spec": protocol.encode_spec(spec)})
        if spec.holiday_book:
            config["holidays"] = fingerprints(spec.holiday_book)
        joining = Exchange(protocol.JOIN, RecordDict({"config": config}), self.nodes)
        joined = dict(joining.screen(self._send(joining), protocol.read_joined))
        self.refused |= joining.rejected
        return {joining.nodes[node]: examples for node, (_, examples) in joined.items()}

    def _survey(self, token: str, profiles: dict[str, Profile]) -> Survey:
        """Set up `masking` from the sites' offers, and return the sum of their surveys."""
        offers = {name: own.offer for name, own in profiles.items() if own.offer}
        self.masking = Masking(token, offers, max(own.least for own in profiles.values()))
        terms = next(iter(profiles.values())).terms
        shape = terms.timeline, len(terms.future)
        asked = SURVEY, ask(self._settings), self.nodes, Survey.size(*shape)
        total, exchange = self.masking.total(self._sites, *asked, self._settings)
        self.refused |= exchange.rejected
        try:
            return Survey.from_vector(total, *shape)
        except ValueError as error:
            raise TrainingError("A site sent garbage for its survey. Masks hide which.") from error

    def _choose(self, offered: tuple[str, ...]) -> tuple[str, ...]:
        """Return the past covariates that the sites' pooled Selego scores put first."""
        selection.check_selection(self._settings, offered)
        found = poll(self._sites, self.nodes, offered, self._settings, self.masking)
        chosen = tuple(selection.best(found.scores, self._settings.select))
        lead = selection.lead_of(self._settings)
        self._note(*selection.describe(found.scores, chosen, lead), *found.notes)
        return chosen

    def _send(self, exchange: Exchange) -> Iterable[Message]:
        return self._sites.send_and_receive(exchange.messages, timeout=self._settings.deadline)
