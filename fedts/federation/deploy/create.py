"""Write a deployment folder, and add and revoke its sites."""

import contextlib
import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tomli_w

from fedts.data.options import ReadOptions
from fedts.errors import SettingsError, StorageError
from fedts.federation.deploy import keys
from fedts.federation.deploy.compose import compose_file
from fedts.federation.deploy.folders import (
    VERSION,
    CoordinatorFolder,
    CoordinatorOptions,
    SiteOptions,
    check_host,
    is_site_name,
)
from fedts.files import check_output_folder, write_bytes
from fedts.options import Options
from fedts.settings import Settings

if TYPE_CHECKING:
    from fedts.data.panel import Panel

MOST_SITES = 1000
# With a lower quorum, a round of three sites could close on one, and show its update to the rest.
QUORUM = 0.5
_READING = frozenset(vars(ReadOptions()))
_SHOWN = ("data", "source", "future", "id_col", "time_col", "target_col")
_TRIAL_FILE, _TRIAL_REGIONS = "data/series.csv", "holidays_region"
_SETTINGS_HEAD = b"# Any setting of `fedts fit --help` that is about the model or its training.\n"


def init(
    root: Path,
    values: dict[str, Any],
    count: int,
    *,
    data: str | None = None,
    hosts: Sequence[str] = (),
    port: int | None = None,
) -> list[str]:
    """Write a deployment of `count` sites with the settings `values`; return notes for the user.

    Nothing is overwritten, and a failure leaves no file behind.
    """
    settings = Settings.from_dict(values)
    if not 1 <= count <= MOST_SITES:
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
    names, notes = [f"site-{k}" for k in range(1, count + 1)], list[str]()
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
    training = {"quorum": QUORUM} | {k: v for k, v in values.items() if k not in _READING}
    files = {f"coordinator/{name}": content for name, content in authority.items()}
    files["coordinator/settings.toml"] = _SETTINGS_HEAD + tomli_w.dumps(training).encode()
    for name in names:
        private, files[f"coordinator/keys/{name}.pub"] = keys.site_keys()
        own = _site_files(options, settings, reading, authority["ca.crt"], private)
        files |= {f"sites/{name}/{file}": content for file, content in own.items()}
    files |= {f"{part}/.gitignore": b"*\n" for part in ("coordinator", "sites")}
    files["compose.yaml"] = compose_file(names, options)
    files[f"coordinator/{CoordinatorFolder.CONFIG}"] = _described(options, vars(options))
    tables = {root / "sites" / name / _TRIAL_FILE: part for name, part in parts.items()}
    _write({root / name: content for name, content in files.items()}, tables)
    for name in names:
        (root / "sites" / name / "data").mkdir(exist_ok=True)
    return notes + [f"{name} holds {len(part.series):,} series." for name, part in parts.items()]


def add(root: Path, name: str) -> list[str]:
    """Admit a site. One that was revoked gets a new key, and keeps the rest of its folder."""
    folder = CoordinatorFolder.open(root)
    if not is_site_name(name):
        raise SettingsError(
            f"{name!r} cannot name a site. Start with a letter, and use up to 63 letters, digits, "
            "hyphens and underscores; 'coordinator' is taken."
        )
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
    _write(files | {folder.keys / f"{name}.pub": public}, {})
    (site / "data").mkdir(exist_ok=True)
    added = f"Added {name}. Give {site} to that site alone. It takes part from the next run."
    return [added, *_update_compose(root, folder, before)]


def revoke(root: Path, name: str) -> list[str]:
    """Withdraw a site's key. A running coordinator shuts it out within seconds."""
    folder = CoordinatorFolder.open(root)
    before = folder.names()
    if name not in before:
        raise SettingsError(f"There is no site {name!r}. The sites are: {', '.join(before)}.")
    (folder.keys / f"{name}.pub").unlink()
    return [f"Revoked {name}. Its folder is untouched.", *_update_compose(root, folder, before)]


def _update_compose(root: Path, folder: CoordinatorFolder, before: list[str]) -> list[str]:
    path, options = root / "compose.yaml", folder.options()
    if not path.is_file():
        return []
    if path.read_bytes() != compose_file(before, options):
        return [f"{path} was not updated, because it or the coordinator's address was edited."]
    write_bytes(path, compose_file(folder.names(), options))
    return []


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
    """Return how a site reads the file that `_write` makes of its part."""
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
    described = _described(SiteOptions.from_dict(values), values)
    return {"ca.crt": authority, "site.key": private, "site.toml": described}


def _described(options: Options, values: dict[str, Any]) -> bytes:
    """Return TOML that explains each value, with the likeliest others as comments."""
    text = f"version = {VERSION}\n"
    for field in sorted(dataclasses.fields(options), key=lambda field: field.name in _READING):
        if field.name in values or field.name in _SHOWN:
            value = getattr(options, field.name)
            line = tomli_w.dumps({field.name: "" if value is None else value})
            text += f"\n# {field.metadata['help']}\n{'# ' * (value is None)}{line}"
    return text.encode()


def _write(files: dict[Path, bytes], tables: dict[Path, "Panel"]) -> None:
    """Write new files, the last of `files` last. A key is never readable by others."""
    for path in (*tables, *files):
        if os.path.lexists(path):
            raise StorageError(f"{path} is in the way. Move it, or choose another folder.")
    with contextlib.ExitStack() as undo:
        try:
            for path, panel in tables.items():
                undo.callback(path.unlink, missing_ok=True)
                _write_table(panel, path)
            for path, content in files.items():
                path.parent.mkdir(parents=True, exist_ok=True)
                mode = 0o600 if path.suffix == ".key" else 0o666
                with os.fdopen(
                    os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb"
                ) as file:
                    undo.callback(path.unlink)
                    file.write(content)
        except OSError as error:
            raise StorageError(
                f"Cannot write {path}: {error.strerror}. Check the space and permissions there."
            ) from error
        undo.pop_all()


def _write_table(panel: "Panel", path: Path) -> None:
    from fedts.data.io.write import write_csv

    frame = panel.to_frame()
    for k, name in enumerate(panel.static_names):
        frame[name] = frame["unique_id"].map({one.id: one.static[k] for one in panel.series})
    if panel.regions():
        frame[_TRIAL_REGIONS] = frame["unique_id"].map({one.id: one.region for one in panel.series})
    write_csv(frame, path)
