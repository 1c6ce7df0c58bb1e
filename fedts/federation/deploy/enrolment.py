"""Enrol a guarded site: it makes its key, the coordinator admits that, and it pins the roster.

Only public files change hands: the invitation, each site's .pub file, and the roster.
"""

import re
import shlex
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tomli_w
from cryptography import x509

from fedts.errors import SettingsError, StorageError
from fedts.federation.deploy import keys
from fedts.federation.deploy.folders import (
    VERSION,
    CoordinatorFolder,
    CoordinatorOptions,
    Policy,
    SiteFolder,
    SiteOptions,
    check_name,
)
from fedts.federation.deploy.roster import fingerprint, own_name, read_roster, roster_file
from fedts.federation.deploy.writing import described, write_new
from fedts.files import write_bytes
from fedts.storage.formats import check_stamp, reading, stamp

INVITATION, ROSTER = "invitation.toml", "roster.toml"
_PIN = re.compile(r"^roster *=.*$", re.MULTILINE)
_POLICY_HEAD = "\n# This site is guarded: it refuses any request outside this policy.\n[policy]"


def invitation(options: CoordinatorOptions, h: int, authority: bytes) -> bytes:
    """Return what a site needs in order to enrol: the address, the horizon and ca.crt."""
    told = {"coordinator": f"{options.host}:{options.port}", "h": h, "ca": authority.decode()}
    return tomli_w.dumps(stamp("invitation", VERSION, told), multiline_strings=True).encode()


def enrol(path: Path, invited: Path, name: str | None, options: dict[str, Any]) -> list[str]:
    """Write the folder of a guarded site, with a new key; `options` go into its site.toml."""
    name = path.absolute().name if name is None else name
    check_name(name)
    with reading(invited):
        told = tomllib.loads(invited.read_text(encoding="utf-8-sig"))
        check_stamp(told, "invitation", VERSION, invited)
        values = {"coordinator": told["coordinator"], "h": told["h"]}
        SiteOptions.from_dict(values)
        x509.load_pem_x509_certificate(authority := told["ca"].encode())
    values |= options
    config = described(SiteOptions.from_dict(values), values)
    config += described(Policy(), vars(Policy()), _POLICY_HEAD)
    private, public = keys.site_keys()
    files = {"site.key": private, f"{name}.pub": public, "ca.crt": authority, ".gitignore": b"*\n"}
    write_new({path / file: text for file, text in (files | {SiteFolder.CONFIG: config}).items()})
    (path / "data").mkdir(mode=0o700, exist_ok=True)
    data = path / options.get("data", "data")
    empty = "data" not in options or not data.exists()
    return [
        f"Wrote {path}, for the coordinator at {told['coordinator']}.",
        *[f"Put this site's series in {data}, or name them in its site.toml."] * empty,
        f"Send {path / f'{name}.pub'} to the coordinator. site.key never leaves this folder.",
        f"With the roster that comes back: fedts deploy pin {shlex.quote(str(path))} {ROSTER}",
    ]


def admit(root: Path, files: Sequence[Path]) -> list[str]:
    """Let in the sites whose public keys are the files NAME.pub; write the roster of all sites."""
    folder = CoordinatorFolder.open(root)
    sites, new = keys.admitted(folder), dict[Path, bytes]()
    for file in files:
        check_name(name := file.stem)
        with reading(file):
            key = keys.parse_public(file.read_bytes())
        if key is None:
            raise SettingsError(f"{file} is not a public key. Give the .pub file of `enrol`.")
        if sites.get(name) == key:
            continue
        for other, known in sites.items():
            if other.lower() == name.lower() or known == key:
                raise SettingsError(
                    f"{file} has the name or the key of the site {other!r}. Revoke that one, or "
                    "have this site enrol again under another name."
                )
        sites[name], new[folder.keys / f"{name}.pub"] = key, f"{keys.public_line(key)}\n".encode()
    if not sites:
        raise SettingsError("There is no site yet. Name the .pub files that the sites sent.")
    notes = []
    if not folder.settings().secure_aggregation:
        notes.append(
            f"Guarded sites need secure_aggregation = true in {folder.path}/settings.toml."
        )
    write_new(new)
    write_bytes(folder.path / ROSTER, roster_file(sites))
    return [
        f"The roster has {len(sites)} site{'s' * (len(sites) > 1)}: {', '.join(sorted(sites))}.",
        f"Its fingerprint is {fingerprint(sites)}.",
        f"Send {folder.path / ROSTER} to every guarded site, for `fedts deploy pin`.",
        *notes,
    ]


def invite(root: Path) -> list[str]:
    """Write the invitation afresh, from the coordinator's folder as it is now."""
    folder = CoordinatorFolder.open(root)
    with reading(folder.authority):
        authority = folder.authority.read_bytes()
    write_bytes(
        folder.path / INVITATION, invitation(folder.options(), folder.settings().h, authority)
    )
    return [f"Send {folder.path / INVITATION} to each site, for `fedts deploy enrol`."]


def pin(path: Path, file: Path, expected: str | None) -> list[str]:
    """Have a guarded site take the roster in `file` as the only sites to be summed with."""
    folder, sites = SiteFolder.open(path), read_roster(file)
    if (policy := folder.policy()) is None:
        raise SettingsError(
            f"{path} is not guarded: the coordinator made its key. Make a new folder with "
            "`fedts deploy enrol`."
        )
    name, found = own_name(folder, sites), fingerprint(sites)
    if expected is not None and re.sub(r"[\s.-]", "", expected.lower()) != found.replace("-", ""):
        raise SettingsError(
            f"The fingerprint of {file} is {found}, not {expected}. Do not pin it: ask the "
            "coordinator and the other sites which roster is right."
        )
    if len(sites) < policy.min_cohort:
        raise SettingsError(
            f"The roster has only {len(sites)} of the {policy.min_cohort} sites that min_cohort "
            "needs. Pin the one that the coordinator writes once it has admitted more."
        )
    config = folder.path / folder.CONFIG
    text, count = _PIN.subn(f'roster = "{found}"', config.read_text(encoding="utf-8-sig"))
    if count != 1:
        raise StorageError(f'{config} needs one line roster = "" under [policy]. Put it back.')
    before = read_roster(folder.roster) if folder.roster.exists() else sites
    changed = sorted(one for one in {*before, *sites} if before.get(one) != sites.get(one))
    write_bytes(folder.roster, roster_file(sites))
    write_bytes(config, text.encode())
    advice = (
        "Ask each of those sites for its fingerprint, not through the coordinator, and whether it "
        "made its own key with `enrol`. If not all agree, or a name is of no one that you know, do "
        "not start this site. For more than masks give, set whole_roster and max_epsilon in its "
        "site.toml."
    )
    return [
        f"Pinned {len(sites)} sites, with this one as {name}: {', '.join(sorted(sites))}.",
        *[f"New, gone or with another key since the last roster: {', '.join(changed)}."]
        * bool(changed),
        f"The fingerprint is {found}.",
        advice,
    ]
