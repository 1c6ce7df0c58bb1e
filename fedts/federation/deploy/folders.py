"""The folder of a coordinator and of a site: their settings, their log and how a run ended."""

import json
import math
import os
import re
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

from fedts.console import printable
from fedts.data.options import ReadOptions
from fedts.errors import SettingsError, StorageError
from fedts.files import PathLike, write_json
from fedts.options import Options, option
from fedts.settings import Settings, read_toml
from fedts.storage.formats import check_stamp, reading, stamp

VERSION = 1
FOLDER_VARIABLE = "FEDTS_FOLDER"
PROBLEM = "Problem: "
RUNNING = "Running"
SILENCE_S = 20
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,62}")
_HOST = r"[A-Za-z0-9]([A-Za-z0-9.-]*[A-Za-z0-9])?"
Kind = TypeVar("Kind", bound=Options)


@dataclass(frozen=True, kw_only=True)
class CoordinatorOptions(Options):
    """coordinator.toml."""

    host: str = option("127.0.0.1", "name or IPv4 address at which sites reach the coordinator")
    port: int = option(8443, "port that the proxy publishes", low=1, high=65535)
    listen: str = option("127.0.0.1", "IPv4 address that the proxy listens on; 0.0.0.0 is all")
    wait: float = option(600.0, "seconds to wait for every site before a quorum will do", low=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_host(self.host)
        check_host(self.listen)


@dataclass(frozen=True, kw_only=True)
class SiteOptions(ReadOptions):
    """site.toml. Paths start from the site's folder."""

    coordinator: str = option("127.0.0.1:8443", "HOST:PORT of the coordinator")
    h: int | None = option(None, "horizon that this site expects; any if unset", low=1)
    data: str = option("data", "file, or folder of files, with this site's series")
    source: str | None = option(None, "FILE.py:FUNCTION that returns a frame, in place of data")
    future: str | None = option(None, "file with the next h values of future_cols")
    give_up: float = option(3600.0, "seconds without contact after which the site stops", above=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        found = re.fullmatch(_HOST + r":(?P<port>[0-9]{1,5})", self.coordinator)
        if not found or not 0 < int(found["port"]) < 65536:
            raise SettingsError(f"The coordinator must be HOST:PORT, not {self.coordinator!r}.")

    def reading(self) -> dict[str, Any]:
        """Return the settings that say how to read the site's table."""
        return {name: getattr(self, name) for name in vars(ReadOptions())}


@dataclass(frozen=True, kw_only=True)
class Policy(Options):
    """The [policy] table of site.toml. A site with one is guarded: it refuses all outside it."""

    roster: str = option("", "fingerprint of roster.toml; `fedts deploy pin` sets it")
    masking: bool = option(True, "refuse to send anything unmasked")
    min_cohort: int = option(3, "fewest sites in any sum", low=3)
    whole_roster: bool = option(False, "take part only in sums over every site of the roster")
    max_epsilon: float | None = option(
        None, "privacy budget over all runs; if set, refuse runs without noise", low=0.01, high=1000
    )
    delta: float = option(1e-5, "delta of that budget", low=1e-12, high=0.1)
    colluding: int = option(0, "other sites whose noise the budget does not count on", low=0)
    max_rounds: int = option(500, "most rounds in a run", low=1)
    max_epochs: int = option(100, "most epochs that one request may ask for", low=1)
    max_weights: int = option(2_000_000, "most weights in the network, or values in a batch", low=1)
    max_message_mb: float = option(32.0, "largest message, in megabytes", above=0)


def is_site_name(name: str) -> bool:
    """Return whether a name can be a folder on any system, and a service in Compose."""
    return bool(_NAME.fullmatch(name)) and name.lower() != "coordinator"


def check_name(name: str) -> None:
    """Refuse what cannot name a site."""
    if not is_site_name(name):
        raise SettingsError(
            f"{name!r} cannot name a site. Start with a letter, and use up to 63 letters, digits, "
            "hyphens and underscores; 'coordinator' is taken."
        )


def age(path: Path) -> float:
    """Return the seconds since a file was touched; infinity if it is absent."""
    try:
        return time.time() - path.stat().st_mtime
    except OSError:
        return math.inf


def check_host(host: str) -> None:
    """Refuse what is neither a host name nor an IPv4 address."""
    if not re.fullmatch(_HOST, host):
        raise SettingsError(f"{host!r} is not a host name or an IPv4 address, without a port.")


@dataclass(frozen=True)
class Folder:
    """What both kinds of folder have. `state` is fedts's own; the rest is the user's."""

    path: Path
    CONFIG: ClassVar[str]
    APART: ClassVar[tuple[str, ...]] = ("version",)  # entries of that file that are no options

    @classmethod
    def open(cls, path: PathLike) -> Self:
        """Return the folder at `path`, which must be of this kind."""
        folder = Path(path).expanduser().absolute()
        if not (folder / cls.CONFIG).is_file():
            raise StorageError(
                f"{folder} has no {cls.CONFIG}. `fedts deploy init DIR` writes the coordinator's "
                "folder to DIR/coordinator and each site's to DIR/sites/NAME."
            )
        return cls(folder)

    @classmethod
    def of_this_process(cls) -> Self:
        """Return the folder that the environment gives a ServerApp or a ClientApp."""
        if FOLDER_VARIABLE not in os.environ:
            raise SettingsError(
                "Start this app with `fedts deploy`, or start Flower with "
                f"{FOLDER_VARIABLE} set to the folder that holds {cls.CONFIG}."
            )
        return cls.open(os.environ[FOLDER_VARIABLE])

    @property
    def state(self) -> Path:
        """Where a run keeps what it needs to go on."""
        return self.path / "state"

    @property
    def authority(self) -> Path:
        """The certificate of the federation's own certificate authority."""
        return self.path / "ca.crt"

    @property
    def log(self) -> Path:
        """What fedts has to tell the folder's owner."""
        return self.path / "log.txt"

    @property
    def alive(self) -> Path:
        """A file that is touched every second while the folder's processes are well."""
        return self.state / "alive"

    def status(self) -> tuple[str, str]:
        """Return `RUNNING` or what is amiss, and the last line of the log."""
        state = RUNNING if age(self.alive) < SILENCE_S else "Not running"
        lines = self.log.read_text("utf-8", "replace").splitlines() if self.log.exists() else []
        return state, lines[-1] if lines else "The log is empty."

    def note(self, *lines: str) -> None:
        """Add to the log."""
        now = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
        with self.log.open("a", encoding="utf-8") as file:
            file.writelines(f"{now} {printable(' '.join(line.splitlines()))}\n" for line in lines)

    def store(self, kind: str, document: dict[str, Any]) -> None:
        """Keep a small document in `state`."""
        write_json(self.state / f"{kind}.json", stamp(kind, VERSION, document))

    def recall(self, kind: str) -> dict[str, Any] | None:
        """Return what `store` kept, if anything."""
        path = self.state / f"{kind}.json"
        if not path.exists():
            return None
        with reading(path):
            document: dict[str, Any] = json.loads(path.read_bytes())
            check_stamp(document, kind, VERSION, path)
        return document

    def forget(self, kind: str) -> None:
        """Remove what `store` kept."""
        (self.state / f"{kind}.json").unlink(missing_ok=True)

    def _options(self, kind: type[Kind], table: str | None = None) -> Kind | None:
        """Return the folder's settings, or those in one `table` of them if it is there."""

        def parse(values: dict[str, Any]) -> Kind | None:
            if values.get("version", VERSION) != VERSION:
                raise SettingsError(f"This fedts reads only version = {VERSION}. Upgrade it.")
            if table is None:
                return kind.from_dict({k: v for k, v in values.items() if k not in self.APART})
            if not isinstance(values.get(table, {}), dict):
                raise SettingsError(f"{table} must be a table: write [{table}] above its settings.")
            return kind.from_dict(values[table]) if table in values else None

        return parse(read_toml(self.path / self.CONFIG, parse))


class CoordinatorFolder(Folder):
    """It holds public keys, settings and shared weights, and never a site's data."""

    CONFIG = "coordinator.toml"

    @classmethod
    def open(cls, path: PathLike) -> Self:
        """Accept the coordinator's own folder, or the deployment's, which holds it."""
        inner = Path(path).expanduser() / "coordinator"
        return super().open(inner if (inner / cls.CONFIG).is_file() else path)

    @property
    def keys(self) -> Path:
        """NAME.pub for each site that may connect. The file's name is the site's."""
        return self.path / "keys"

    @property
    def checkpoint(self) -> Path:
        """The last finished round of an unfinished run."""
        return self.state / "checkpoint"

    @property
    def start(self) -> Path:
        """An export whose weights this run starts from, if there is one."""
        return self.state / "init"

    @property
    def usual_start(self) -> Path:
        """An export whose weights any other run starts from, if there is one."""
        return self.path / "init"

    def names(self) -> list[str]:
        """Return the sites that may connect."""
        return sorted(file.stem for file in self.keys.glob("*.pub") if is_site_name(file.stem))

    def options(self) -> CoordinatorOptions:
        """Read coordinator.toml."""
        return self._options(CoordinatorOptions) or CoordinatorOptions()

    def settings(self) -> Settings:
        """Read settings.toml."""
        path = self.path / "settings.toml"
        values = read_toml(path)
        if "h" not in values or values.get("mode", "federated") != "federated":
            raise SettingsError(f"{path} must set h, and no mode other than federated.")
        return Settings.from_dict(values).replace(engine="local", ray_address=None)


class SiteFolder(Folder):
    """It holds one site's key, data, private state and results, and nothing of the others."""

    CONFIG = "site.toml"
    APART = ("version", "policy")

    @property
    def key(self) -> Path:
        """The private key, which is all that tells the coordinator which site this is."""
        return self.path / "site.key"

    def options(self) -> SiteOptions:
        """Read site.toml."""
        return self._options(SiteOptions) or SiteOptions()

    def policy(self) -> Policy | None:
        """Read the policy in site.toml. A site that has none trusts the coordinator."""
        found = self._options(Policy, "policy")
        if found is None and self.roster.exists():
            raise SettingsError(
                f"{self.path} has pinned a roster, but its site.toml has no [policy]. Restore that "
                f"table, or remove {self.roster.name} to trust the coordinator."
            )
        return found

    @property
    def roster(self) -> Path:
        """A guarded site's copy of the names and public keys of all sites."""
        return self.path / "roster.toml"

    @property
    def contact(self) -> Path:
        """A file that is touched whenever the coordinator answers a heartbeat."""
        return self.state / "contact"

    def status(self) -> tuple[str, str]:
        """Also tell a site that runs from one that reaches its coordinator."""
        state, line = super().status()
        cut_off = state == RUNNING and age(self.contact) >= SILENCE_S
        return "Not connected" if cut_off else state, line
