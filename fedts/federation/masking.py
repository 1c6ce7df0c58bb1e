"""Pairwise masks, under which only the sum of a cohort's vectors can be read.

After Bonawitz et al. (2017), without their secret sharing: a sum that lacks one reply is void.
Each pair of clients agrees on a secret by X25519. From that and a hash of the whole request, HKDF
gives the key of a ChaCha20 stream, which one of the two adds and the other subtracts, modulo 2^64.
If the coordinator tells two clients different things, their streams differ and do not cancel.
"""

import functools
import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers import Cipher
from cryptography.hazmat.primitives.ciphers.algorithms import ChaCha20
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from flwr.app import ArrayRecord, ConfigRecord, Message
from numpy.typing import NDArray

from fedts.data.panel import Floats
from fedts.federation.protocol import BadReplyError
from fedts.kernels.compiled import I64

UNIT = 2**24  # of the fixed-point numbers
RECORD = "cohort"
Words = NDArray[np.uint64]


@dataclass(frozen=True)
class Offer:
    """A client's public X25519 key for one run; at a site, signed by its lasting key."""

    key: bytes
    signature: bytes = b""

    def to_list(self) -> list[str]:
        """Return the offer as JSON can hold it."""
        return [self.key.hex(), self.signature.hex()]

    @classmethod
    def from_list(cls, told: list[str]) -> Self:
        """Invert `to_list`. Nonsense is a ValueError."""
        key, signature = map(bytes.fromhex, told)
        if len(key) != 32 or len(signature) > 200:
            raise ValueError("not a key and a signature")
        return cls(key, signature)


@dataclass(frozen=True)
class Cohort:
    """The clients of one masked sum, and their keys by name.

    `number` is the round, or else the attempt. `noise` is `Privacy.multiplier`, or 0.
    """

    run: str
    number: int
    offers: Mapping[str, Offer]
    noise: float = 0.0

    def to_record(self) -> ConfigRecord:
        """Return the cohort as a request carries it."""
        names = sorted(self.offers)
        return ConfigRecord(
            {
                "run": self.run,
                "number": self.number,
                "names": names,
                "keys": [self.offers[name].key for name in names],
                "signatures": [self.offers[name].signature for name in names],
                "noise": self.noise,
            }
        )

    @classmethod
    def of(cls, message: Message) -> Self | None:
        """Return a request's cohort; None if it asks for no masks. Nonsense is a ValueError."""
        if RECORD not in message.content:
            return None
        told: Any = message.content[RECORD]
        rows = list(zip(told["names"], told["keys"], told["signatures"], strict=True))
        offers = {name: Offer(key, signature) for name, key, signature in rows}
        kinds = {tuple(map(type, row)) for row in rows}
        if kinds != {(str, bytes, bytes)} or len({o.key for o in offers.values()}) < len(rows):
            raise ValueError("the cohort repeats a name or a key")
        return cls(str(told["run"]), int(told["number"]), offers, float(told["noise"]))


def request_digest(message: Message) -> bytes:
    """Return a hash of all that a request says, but for the envelope that names its recipient."""
    parts: list[Any] = [message.metadata.message_type]
    for name, record in sorted(message.content.items()):
        if isinstance(record, ArrayRecord):
            arrays = {k: [a.dtype, list(a.shape), a.data] for k, a in record.items()}
            parts.append([name, arrays])
        elif name != "site":
            parts.append([name, dict(record)])
    text = json.dumps(parts, sort_keys=True, default=lambda b: {"": hashlib.sha256(b).hexdigest()})
    return hashlib.sha256(text.encode()).digest()


def public_key(private: bytes) -> bytes:
    """Return the public half of an X25519 key, which is any 32 secret bytes."""
    return X25519PrivateKey.from_private_bytes(private).public_key().public_bytes_raw()


def simulated_key(run: str, name: str) -> bytes:
    """Return a simulated client's key. It is no secret: the coordinator holds their data too."""
    return hashlib.sha256(json.dumps([run, name]).encode()).digest()


def fixed_point(values: Floats, clients: int) -> I64:
    """Return the values in `UNIT`s, if a sum over that many clients cannot overflow."""
    if not (np.abs(values) < 2.0**62 / UNIT / clients).all():
        raise BadReplyError("its figures were too large to mask, or not finite")
    return np.rint(values * UNIT).astype(np.int64)


def masked(values: I64, name: str, private: bytes, cohort: Cohort, digest: bytes) -> bytes:
    """Return a client's fixed-point values, and a last 1, under its masks for one request."""
    words = np.append(values, 1).astype("<i8").view("<u8")
    zeros = bytes(words.nbytes)
    for other, offer in cohort.offers.items():
        if other != name:
            kdf = HKDF(hashes.SHA256(), 32, None, b"fedts mask 1" + digest)
            # A key serves one request, which is answered once, so the nonce can be fixed.
            cipher = Cipher(ChaCha20(kdf.derive(_secret(private, offer.key)), bytes(16)), None)
            stream = np.frombuffer(cipher.encryptor().update(zeros), "<u8")
            (np.add if name < other else np.subtract)(words, stream, out=words)
    return words.tobytes()


def unmasked(total: Words, clients: int) -> Floats | None:
    """Return the values in the sum of all replies; None if the masks did not cancel.

    Then the last word, which counts the clients, is as random as the rest.
    """
    return total[:-1].view(np.int64) / np.float64(UNIT) if total[-1] == clients else None


@functools.lru_cache(maxsize=1 << 15)
def _secret(private: bytes, public: bytes) -> bytes:
    own = X25519PrivateKey.from_private_bytes(private)
    return own.exchange(X25519PublicKey.from_public_bytes(public))
