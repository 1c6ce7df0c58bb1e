"""What a site keeps in order to mask: its key for the run, and the requests it has answered."""

import functools
import json
import os
from typing import Any

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from flwr.app import Message, RecordDict

from fedts.federation.deploy.folders import SiteFolder
from fedts.federation.deploy.keys import parse_public, private_key
from fedts.federation.masking import Cohort, Offer, public_key, request_digest
from fedts.federation.sealing import seal
from fedts.federation.secure import ANSWERED

_ECDSA = ec.ECDSA(hashes.SHA384())
KEPT = ("masking", "answered")


class RefusedError(Exception):
    """A site will not do as it is asked. The text, which quotes no data, goes in both logs."""


@functools.lru_cache(maxsize=4096)
def is_signed(offer: Offer, run: str, name: str, public_line: str) -> bool:
    """Return whether the holder of a lasting key made `offer` for this run, under this name."""
    if (key := parse_public(public_line.encode())) is None:
        return False
    try:
        key.verify(offer.signature, _statement(run, name, offer.key), _ECDSA)
    except InvalidSignature:
        return False
    return True


def _statement(run: str, name: str, key: bytes) -> bytes:
    return json.dumps(["fedts offer 1", run, name, key.hex()]).encode()


class Keyring:
    """The site in `folder`, as `name` in the run `run`.

    Two replies under one mask would show their difference. So a request is answered once: the
    reply is stored before it leaves, and the same bytes go out if it is asked for again.
    """

    def __init__(self, folder: SiteFolder, run: str, name: str) -> None:
        self.folder, self.run, self.name = folder, run, name

    def offer(self) -> Offer:
        """Return the signed public key for this run, making a new one if the run is new."""
        kept = self.folder.recall("masking")
        if not kept or (kept["run"], kept["name"]) != (self.run, self.name):
            private = os.urandom(32)
            statement = _statement(self.run, self.name, public_key(private))
            signature = private_key(self.folder).sign(statement, _ECDSA)
            kept = {"run": self.run, "name": self.name}
            kept |= {"private": private.hex(), "signature": signature.hex()}
            # In this order, no crash leaves a key without the record of what it has answered.
            self.folder.forget("masking")
            self.folder.store("answered", {"requests": {}})
            self.folder.store("masking", kept)
        return Offer(public_key(bytes.fromhex(kept["private"])), bytes.fromhex(kept["signature"]))

    def earlier(self, asked: Message, cohort: Cohort) -> bytes | None:
        """Return the reply that this very request got before. Refuse another for the same round."""
        self._private(cohort)
        last = self._answered().get(asked.metadata.message_type)
        if last is None or cohort.number > last["number"]:
            return None
        if last["digest"] != request_digest(asked).hex():
            raise RefusedError(ANSWERED)
        return bytes.fromhex(last["reply"])

    def seal(self, asked: Message, reply: RecordDict, cohort: Cohort) -> bytes:
        """Mask a reply, and store it."""
        data = seal(asked, reply, cohort, self.name, self._private(cohort))
        entry = {
            "number": cohort.number,
            "digest": request_digest(asked).hex(),
            "reply": data.hex(),
        }
        requests = self._answered() | {asked.metadata.message_type: entry}
        self.folder.store("answered", {"requests": requests})
        return data

    def _answered(self) -> dict[str, Any]:
        if (kept := self.folder.recall("answered")) is None:
            raise RefusedError("its record of the requests that it has answered is gone")
        return dict(kept["requests"])

    def _private(self, cohort: Cohort) -> bytes:
        kept = self.folder.recall("masking")
        if not kept or (kept["run"], kept["name"], cohort.run) != (self.run, self.name, self.run):
            raise RefusedError("it has no key for this run")
        private, own = bytes.fromhex(kept["private"]), cohort.offers.get(self.name)
        if own is None or own.key != public_key(private):
            raise RefusedError("the cohort does not hold the key that it made for this run")
        return private
