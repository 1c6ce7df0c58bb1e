"""Write a deployment folder, and add and revoke its sites."""

import dataclasses
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tomli_w

from fedts.data.options import ReadOptions
from fedts.errors import SettingsError, StorageError
from fedts.federation.deploy import keys
from fedts.federation.deploy.compose import compose_file, with_site
from fedts.federation.deploy.enrolment import INVITATION, invitation
from fedts.federation.deploy.folders import (
    CoordinatorFolder,
    CoordinatorOptions,
    SiteOptions,
    check_host,
    check_name,
    is_site_name,
)
from fedts.federation.deploy.writing import described, write_new
from fedts.files import check_output_folder, write_bytes
from fedts.settings import Settings

if TYPE_CHECKING:
    from fedts.data.panel import Panel

MOST_SITES = 1000
# With a lower quorum, a round of three sites could close on one, and show its update to the rest.
QUORUM = 0.5
_READING = frozenset(vars(ReadOptions()))
_TRIAL_FILE, _TRIAL_REGIONS = "data/series.csv", "holidays_region"
TRUSTING = (
    "A site whose folder is written here trusts the coordinator, which has seen its key and can "
    "run code there. For sites that need not, see `fedts deploy enrol`."
)
_TRUSTING_HEAD = b"# This site trusts the coordinator, which made its key and can run code here.\n"
_SETTINGS_HEAD = (
    b"# Any setting of `fedts fit --help-all` that is about the model or its training.\n"
)


def init(
    root: Path,
    values: dict[str, Any],
    count: int | None,
    *,
    data: str | None = None,
    hosts: Sequence[str] = (),
    port: int | None = None,
) -> list[str]:
    """Write a deployment of `count` sites with the settings `values`; return notes for the user.

    With no `count` it has no sites yet: guarded ones enrol. Nothing is overwritten,
    and a failure leaves no file behind.
    """
    settings = Settings.from_dict(values)
    if count is None and data is not None:
        raise SettingsError("--data is split over sites for a trial. Say how many, with --sites.")
    if count is not None and not 1 <= count <= MOST_SITES:
        raise SettingsError(f"--sites must be from 1 to {MOST_SITES:,}, not {count}.")
    if settings.mode != "federated":
        raise SettingsError(f"A deployment is federated. Remove mode = {settings.mode!r}.")
    for host in hosts:
        check_host(host)
    options = CoordinatorOptions.from_dict(
        ({"host": hosts[0]} if hosts else {}) | ({} if port is None else {"port": port})
    )
    if options.host not in ("localhost", "127.0.0.1"):
        options = options.replace(listen="0.0.0.0")
    if (root / "coordinator" / CoordinatorFolder.CONFIG).exists():
        raise StorageError(
            f"{root} is a deployment already, and its keys are never replaced. Choose another "
            "folder, or change this one with `fedts deploy add` and `fedts deploy revoke`."
        )
    check_output_folder(root)

    reading = {key: value for key, value in values.items() if key in _READING}
    names, notes = [f"site-{k}" for k in range(1, (count or 0) + 1)], list[str]()
    parts: dict[str, Panel] = {}
    if data is not None:
        from fedts.data.holidays.regions import with_regions
        from fedts.data.read import read_panel
        from fedts.features.inputs import prepared

        panel = read_panel(data, settings)
        # The sites get the rows as they are, and make the blocks themselves.
        notes = list(prepared(panel, settings).notes)
        if settings.holidays_col:
            panel = with_regions(panel, settings.holidays)
        parts, reading = _split(panel, names), _trial_reading(panel, settings)
        names = list(parts)

    authority = keys.certificates(hosts)
    masking, said = _masking(settings, values, count)
    notes += said
    training = {"quorum": QUORUM, "secure_aggregation": masking} | {
        k: v for k, v in values.items() if k not in _READING
    }
    files = {f"coordinator/{name}": content for name, content in authority.items()}
    files["coordinator/settings.toml"] = _SETTINGS_HEAD + tomli_w.dumps(training).encode()
    for name in names:
        private, files[f"coordinator/keys/{name}.pub"] = keys.site_keys()
        own = _site_files(options, settings, reading, authority["ca.crt"], private)
        files |= {f"sites/{name}/{file}": content for file, content in own.items()}
    files |= {f"{part}/.gitignore": b"*\n" for part in ("coordinator", "sites")}
    files["compose.yaml"] = compose_file(names, options, authority["ca.crt"])
    files[f"coordinator/{INVITATION}"] = invitation(options, settings.h, authority["ca.crt"])
    files[f"coordinator/{CoordinatorFolder.CONFIG}"] = described(options, vars(options))
    tables = {
        root / "sites" / name / _TRIAL_FILE: partial(_write_table, part)
        for name, part in parts.items()
    }
    write_new({root / name: content for name, content in files.items()}, tables)
    for name in names:
        (root / "sites" / name / "data").mkdir(exist_ok=True)
    return notes + [f"{name} holds {len(part.series):,} series." for name, part in parts.items()]


def add(root: Path, name: str) -> list[str]:
    """Admit a site. One that was revoked gets a new key, and keeps the rest of its folder."""
    folder = CoordinatorFolder.open(root)
    check_name(name)
    before = folder.names()
    if name.lower() in map(str.lower, before):
        raise SettingsError(f"There is a site {name!r} already. To renew its key, revoke it first.")
    site, (private, public) = root / "sites" / name, keys.site_keys()
    authority = folder.authority.read_bytes()
    own = _site_files(folder.options(), folder.settings(), {}, authority, private)
    files = {site / file: content for file, content in own.items()}
    if (site / "site.toml").exists():
        (site / "site.key").unlink(missing_ok=True)
        files = {site / "site.key": private}
    write_new(files | {folder.keys / f"{name}.pub": public})
    (site / "data").mkdir(exist_ok=True)
    added = f"Added {name}. Give {site} to that site alone. It takes part from the next run."
    return [added, TRUSTING, *_update_compose(root, name, present=True)]


def revoke(root: Path, name: str) -> list[str]:
    """Withdraw a site's key. A running coordinator shuts it out within seconds."""
    folder = CoordinatorFolder.open(root)
    before = folder.names()
    if name not in before:
        raise SettingsError(f"There is no site {name!r}. The sites are: {', '.join(before)}.")
    (folder.keys / f"{name}.pub").unlink()
    return [
        f"Revoked {name}. Its folder is untouched.",
        *_update_compose(root, name, present=False),
    ]


def _update_compose(root: Path, name: str, *, present: bool) -> list[str]:
    if not (path := root / "compose.yaml").is_file():
        return []
    if (updated := with_site(path.read_text("utf-8", "replace"), name, present=present)) is None:
        return [f"{path} was not updated, because it was edited."]
    write_bytes(path, updated)
    return []


def _masking(
    settings: Settings, values: dict[str, Any], count: int | None
) -> tuple[bool, list[str]]:
    """Return whether a new deployment has secure aggregation, and notes on whom its sites trust."""
    from fedts.federation.rules import RULES, needs_single_updates, rule_for

    notes = [] if count is None else [TRUSTING]
    off = "Secure aggregation is off, so the coordinator sees each site's update"
    if "secure_aggregation" in values:
        if settings.strategy in RULES:
            rule_for(settings)
        return settings.secure_aggregation, notes + [f"{off}."] * (not settings.secure_aggregation)
    if needs_single_updates(settings):
        return False, [*notes, f"{off}: strategy {settings.strategy!r} needs them one by one."]
    if count is not None and count < 3:
        return False, [*notes, f"{off}: with under three sites, a sum would hide little."]
    return True, notes


def _split(panel: "Panel", names: list[str]) -> dict[str, "Panel"]:
    """Deal the panel's clients to the sites. If there are as many, they keep usable names."""
    clients = panel.sites()
    if len(clients) < len(names):
        raise SettingsError(
            f"The data has only {len(clients):,} series or sites, too few for --sites {len(names)}."
        )
    usable = {name.lower() for name in clients if is_site_name(name)}
    if len(usable) == len(clients) == len(names):
        names = list(clients)
    held = list(clients.values())
    return {
        name: dataclasses.replace(
            panel, series=tuple(one for own in held[k :: len(names)] for one in own)
        )
        for k, name in enumerate(names)
    }


def _trial_reading(panel: "Panel", settings: Settings) -> dict[str, Any]:
    """Return how a site reads the file that `_write_table` makes of its part."""
    known = {
        "data": _TRIAL_FILE,
        "id_col": "unique_id",
        "time_col": "ds",
        "target_col": "y",
        "holidays_col": settings.holidays_col and _TRIAL_REGIONS,
        "past_cols": panel.past_names,
        "future_cols": panel.future_names,
        "static_cols": panel.static_names,
        "freq": settings.freq,
        "tz": panel.timeline.tz,
    }
    return {key: value for key, value in known.items() if value}


def _site_files(
    options: CoordinatorOptions,
    settings: Settings,
    reading: dict[str, Any],
    authority: bytes,
    private: bytes,
) -> dict[str, bytes]:
    values = {"coordinator": f"{options.host}:{options.port}", "h": settings.h} | reading
    text = _TRUSTING_HEAD + described(SiteOptions.from_dict(values), values)
    return {"ca.crt": authority, "site.key": private, "site.toml": text}


def _write_table(panel: "Panel", path: Path) -> None:
    from fedts.data.io.write import write_csv

    frame = panel.to_frame()
    for k, name in enumerate(panel.static_names):
        frame[name] = frame["unique_id"].map({one.id: one.static[k] for one in panel.series})
    if panel.regions():
        frame[_TRIAL_REGIONS] = frame["unique_id"].map({one.id: one.region for one in panel.series})
    write_csv(frame, path)
