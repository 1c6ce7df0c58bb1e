"""Hold every request to a guarded site's policy, before any of it is acted on."""

import json
import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from flwr.app import Message

from fedts.errors import FedtsError
from fedts.federation import protocol
from fedts.federation.deploy.agreement import CLOSE, DESCRIBE, RELEASE, SURVEY
from fedts.federation.deploy.folders import Policy, SiteFolder
from fedts.federation.deploy.keyring import RefusedError, is_signed
from fedts.federation.deploy.keys import public_line
from fedts.federation.deploy.ledger import Ledger
from fedts.federation.deploy.roster import own_name, pinned
from fedts.federation.masking import RECORD, Cohort
from fedts.federation.privacy import rho_for
from fedts.models.size import weight_count
from fedts.models.spec import ModelSpec
from fedts.settings import Settings

# The records of each request, beside its envelope and its cohort.
_RECORDS = {
    DESCRIBE: {"config"},
    SURVEY: {"config"},
    protocol.SCORE: {"config"},
    protocol.JOIN: {"config"},
    protocol.TRAIN: {"config", "arrays"},
    protocol.FINALIZE: {"config", "arrays"},
    CLOSE: {"config"},
}
_SUMMED = (SURVEY, protocol.SCORE, protocol.TRAIN, protocol.FINALIZE)
_CHOSEN = (
    *("season_length", "long_season", "input_size", "covariate_lags", "rounds", "fraction"),
    *("rate", "private_rate", "weight_decay"),
)
# pandas opens a file for a zone that starts with dateutil/.
_ZONE = re.compile(r"(?!dateutil)[\w+:-]{1,40}(/[\w+-]{1,40}){0,2}", re.ASCII)
_MOST_COLUMNS, _LONGEST_TEXT = 5000, 1_000_000


class Guard:
    """The policy of the site in `folder`, with the roster that it has pinned."""

    def __init__(self, folder: SiteFolder, policy: Policy) -> None:
        self.policy, self.roster = policy, pinned(folder, policy)
        self.name, self._ledger = own_name(folder, self.roster), Ledger(folder, policy)

    @property
    def least(self) -> int:
        """The fewest sites in a sum."""
        return max(self.policy.min_cohort, len(self.roster) * self.policy.whole_roster)

    def check(self, message: Message) -> None:
        """Raise `RefusedError` unless the policy allows the request."""
        try:
            self._check(message)
        except FedtsError as error:  # about the request: nothing of the site's has been read
            raise RefusedError(f"the request is not valid: {str(error)[:200]}") from error
        except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError) as error:
            raise RefusedError("the request cannot be read") from error

    def _check(self, message: Message) -> None:
        kind, content = message.metadata.message_type, message.content
        _need(content.keys() - {"site", RECORD} == _RECORDS[kind], "the request has unknown parts")
        envelope: Any = content["site"]
        config: Any = content["config"]
        _need(
            envelope["name"] == self.name, f"its roster calls it {self.name}, and the run does not"
        )
        _need(re.fullmatch("[0-9a-f]{0,64}", envelope["run"]), "the run's id is not valid")
        cohort = Cohort.of(message)
        _need(kind in _SUMMED or not cohort, "the request has unknown parts")
        if cohort:
            self._check_cohort(cohort)
        elif kind in _SUMMED:
            _need(not self._masks, _UNMASKED)
        if kind == protocol.SCORE:
            _need(
                self.policy.max_epsilon is None,
                "Selego's scores have no noise, and its policy has a max_epsilon",
            )
            Settings(h=config["h"], lead=config["lead"], ranking=config["ranking"])
        elif kind in (DESCRIBE, SURVEY):
            # The settings of another release are not read.
            if config["release"] == RELEASE:
                settings = Settings.from_dict(_document(config["settings"]))
                self._check_settings(settings)
                if settings.epsilon is not None:
                    self._ledger.check(rho_for(settings.epsilon, settings.delta), len(self.roster))
        elif kind != CLOSE:
            spec = self._checked_spec(config["spec"])
            if kind != protocol.JOIN:
                self._check_weights(message)
            if kind == protocol.TRAIN:
                self._check_round(config, spec, cohort)

    @property
    def _masks(self) -> bool:
        return self.policy.masking or self.policy.max_epsilon is not None

    def _check_cohort(self, cohort: Cohort) -> None:
        for name, offer in cohort.offers.items():
            _need(name in self.roster, f"the cohort has {name[:64]!r}, which is not in its roster")
            signed = is_signed(offer, cohort.run, name, public_line(self.roster[name]))
            _need(signed, f"the key given for {name} is not signed by that site for this run")
        count = len(cohort.offers)
        _need(count >= self.least, f"its policy needs {self.least} sites in a sum, not {count}")

    def _check_settings(self, settings: Settings) -> None:
        policy = self.policy
        _need(settings.secure_aggregation or not self._masks, _UNMASKED)
        _need(settings.epsilon or policy.max_epsilon is None, _NOISELESS)
        _at_most(settings.rounds or 0, "rounds", policy, "max_rounds")
        epochs = max(
            settings.epochs, settings.finetune, settings.max_epochs * bool(settings.epsilon)
        )
        _at_most(epochs, "epochs", policy, "max_epochs")

    def _checked_spec(self, text: str) -> ModelSpec:
        spec = ModelSpec.from_dict(_document(text))
        given = spec.settings.replace(**{name: getattr(spec, name) for name in _CHOSEN})
        self._check_settings(given)
        names = spec.calendar_names, spec.past_names, spec.future_names, spec.static_names
        columns = sum(map(len, names)) + spec.own_effects + len(spec.yearly_pattern)
        _need(columns <= _MOST_COLUMNS, f"the model has over {_MOST_COLUMNS:,} columns")
        inputs, outputs = spec.input_size + spec.side_inputs, spec.h * (len(given.classes) or 1)
        weights = weight_count(spec)
        batch = given.batch * (inputs + outputs + 4 * given.width * given.depth)
        _at_most(max(weights, batch), "weights or values in a batch", self.policy, "max_weights")
        return spec

    def _check_weights(self, message: Message) -> None:
        model = protocol.model_of(str(message.content.config_records["config"]["spec"]))
        record = message.content.array_records["arrays"]
        plain = protocol.pack_weights(np.zeros(model.size, np.float32))["weights"].data
        head, data = len(plain) - 4 * model.size, record["weights"].data
        fits = len(record) == 1 and len(data) == len(plain) and data[:head] == plain[:head]
        _need(fits, "the weights do not fit the model")
        _need(np.isfinite(protocol.unpack_weights(record)).all(), "the weights are not finite")

    def _check_round(self, config: Any, spec: ModelSpec, cohort: Cohort | None) -> None:
        number = config["server-round"]
        _need(number in range(1, spec.rounds + 1), f"the run has only {spec.rounds} rounds")
        _need(not cohort or cohort.number == number, "the cohort is of another round")
        _need(0 <= config["lr-scale"] <= 1, "the learning rate is not valid")
        noise = cohort.noise if cohort else 0.0
        _need(math.isfinite(noise) and noise >= 0, "the noise is not valid")
        _need(noise or self.policy.max_epsilon is None, _NOISELESS)


_UNMASKED = "its policy needs masking: set secure_aggregation = true in settings.toml"
_NOISELESS = "its policy has a max_epsilon, and the run has no noise: set epsilon in settings.toml"


def _need(holds: object, otherwise: str) -> None:
    if not holds:
        raise RefusedError(otherwise)


def _at_most(count: int, what: str, policy: Policy, name: str) -> None:
    most = getattr(policy, name)
    _need(count <= most, f"the run asks for {count:,} {what}, and its {name} is {most:,}")


def _document(text: str) -> dict[str, Any]:
    """Return settings or a spec, if no time zone in them could name a file."""
    _need(len(text) <= _LONGEST_TEXT, "the settings are too long")
    document: dict[str, Any] = json.loads(text)
    for zone in _zones(document):
        _need(zone is None or _ZONE.fullmatch(zone), "a time zone is not a plain name")
    return document


def _zones(document: dict[str, Any]) -> Iterator[Any]:
    for part in (document, document.get("settings", {}), document.get("timeline", {})):
        yield part.get("tz")
