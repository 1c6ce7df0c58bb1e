"""The roster: every site's name and public key, which guarded sites pin by a fingerprint."""

import hashlib
import json
import tomllib
from collections.abc import Mapping
from pathlib import Path

import tomli_w
from cryptography.hazmat.primitives.asymmetric.ec import EllipticCurvePublicKey

from fedts.errors import SettingsError, StorageError
from fedts.federation.deploy.folders import VERSION, Policy, SiteFolder, is_site_name
from fedts.federation.deploy.keys import parse_public, private_key, public_line
from fedts.storage.formats import check_stamp, reading, stamp

Roster = Mapping[str, EllipticCurvePublicKey]


def roster_file(roster: Roster) -> bytes:
    """Return roster.toml, which holds nothing secret."""
    return tomli_w.dumps(stamp("roster", VERSION, {"sites": _lines(roster)})).encode()


def read_roster(path: Path) -> Roster:
    """Invert `roster_file`."""
    with reading(path):
        document = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        check_stamp(document, "roster", VERSION, path)
        roster = {}
        for name, line in document["sites"].items():
            if not is_site_name(name) or (key := parse_public(line.encode())) is None:
                raise ValueError(f"no valid name and key at {name!r}")
            roster[name] = key
        if len(set(_lines(roster).values())) < len(roster):
            raise ValueError("two sites have one key")
    return roster


def fingerprint(roster: Roster) -> str:
    """Return the SHA-256 of the names and keys, in groups that can be read aloud."""
    digits = hashlib.sha256(json.dumps(_lines(roster)).encode()).hexdigest()
    return "-".join(digits[at : at + 8] for at in range(0, len(digits), 8))


def own_name(folder: SiteFolder, roster: Roster) -> str:
    """Return the name that a roster gives the site in `folder`."""
    own = private_key(folder).public_key()
    for name, key in roster.items():
        if key == own:
            return name
    raise SettingsError(
        f"The roster does not hold the key of {folder.path}. Send the coordinator this site's "
        ".pub file for `fedts deploy admit`, and pin the roster that it then writes."
    )


def pinned(folder: SiteFolder, policy: Policy) -> Roster:
    """Return the roster that a guarded site has pinned."""
    if not policy.roster:
        raise SettingsError(
            f"{folder.path} is guarded and has pinned no roster. Get roster.toml from the "
            "coordinator, and run `fedts deploy pin FOLDER roster.toml`."
        )
    roster = read_roster(folder.roster)
    if fingerprint(roster) != policy.roster:
        raise StorageError(
            f"{folder.roster} is not the roster whose fingerprint is in site.toml. Compare the "
            "right one with the other sites, and run `fedts deploy pin` again."
        )
    return roster


def _lines(roster: Roster) -> dict[str, str]:
    return {name: public_line(roster[name]) for name in sorted(roster)}
