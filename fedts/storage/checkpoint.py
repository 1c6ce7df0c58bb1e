"""An unfinished run on disk: a snapshot, and a journal of the rounds since, a file a round.

A journal entry holds only the clients of its round, so its cost does not grow with the federation.
Entries are not flushed to the disk. One that a crash tore fails its checksum, and the run goes on
from the round before it. The snapshot is written atomically.
"""

import itertools
import secrets
import shutil
from dataclasses import dataclass, field
from pathlib import Path

from fedts.data.panel import Arrays
from fedts.errors import StorageError
from fedts.files import PathLike, user_path, write_bytes
from fedts.history import Round
from fedts.models.client import join_states, split_states
from fedts.models.spec import ModelSpec
from fedts.storage.formats import Document, bundle, read_bundle, reading
from fedts.storage.migrations import VERSION
from fedts.storage.state import from_stored, to_stored, under, with_prefix

SNAPSHOT = "snapshot.safetensors"
_OWN, _EARLIER = "fedts-checkpoint", "fedts-checkpoint-earlier"
_FREE = ("workers", "deadline")
_JOURNAL_IN_SNAPSHOTS = 32


@dataclass
class Saved:
    """A run as it stood after the last round in `log`.

    `clients` is private state, a row a series, which only a simulation has.
    """

    log: list[Round]
    arrays: Arrays
    facts: Document
    members: dict[int, tuple[str, int]]
    clients: dict[str, Arrays] = field(default_factory=dict)


class Checkpoint:
    """The checkpoint in `folder` of the run with this spec; `data` is a digest of its series."""

    def __init__(self, folder: Path, spec: ModelSpec, data: str = "") -> None:
        self.folder, self._data, self._terms = folder, data, _terms(spec.to_dict())
        self._spec = spec
        self._clients: dict[str, Arrays] = {}
        self._token, self._room = "", 0

    def load(self) -> Saved | None:
        """Return the last whole round, if any. Refuse the checkpoint of another run."""
        path = self.folder / SNAPSHOT
        if not path.exists():
            return None
        head, arrays = read_bundle(path, "checkpoint", VERSION)
        with reading(path):
            self._refuse_another_run(head)
            saved = Saved([], {}, {}, {node: (name, n) for node, name, n in head["members"]})
            _apply(saved, head, arrays, self._spec)
            for number in itertools.count(len(saved.log) + 1):
                try:
                    entry, arrays = read_bundle(self._entry(number), "checkpoint", VERSION)
                except StorageError:
                    break
                if entry["token"] != head["token"]:
                    break
                _apply(saved, entry, arrays, self._spec)
        self._clients = dict(saved.clients)
        return saved

    def save(self, state: Saved) -> None:
        """Record the round just ended; `state.clients` need hold only the clients that it changed.

        Without clients, as in a deployment, every round is a snapshot and outlasts a power cut.
        """
        self._clients |= state.clients
        if state.clients and self._room > 0:
            data = self._bundle(state, state.log[-1:], state.clients, {})
            try:
                self._entry(len(state.log)).write_bytes(data)
            except OSError:
                pass  # a snapshot takes its place, or says what is wrong
            else:
                self._room -= len(data)
                return
        self._token = secrets.token_hex(8)
        members = [[node, *member] for node, member in state.members.items()]
        head = {"terms": self._terms, "data": self._data, "members": members}
        data = self._bundle(state, state.log, self._clients, head)
        write_bytes(self.folder / SNAPSHOT, data)
        self._room = _JOURNAL_IN_SNAPSHOTS * len(data)
        for entry in self.folder.glob("round-*.safetensors"):
            entry.unlink(missing_ok=True)

    def _entry(self, number: int) -> Path:
        return self.folder / f"round-{number:07}.safetensors"

    def _bundle(
        self, state: Saved, log: list[Round], clients: dict[str, Arrays], head: Document
    ) -> bytes:
        arrays = with_prefix("run.", state.arrays)
        columns, counts, _ = join_states(list(clients.values()))
        arrays |= with_prefix("clients.", to_stored(columns, self._spec))
        document = {
            "token": self._token,
            "log": [vars(line) for line in log],
            "facts": state.facts,
            "clients": [*zip(clients, counts, strict=True)],
        }
        return bundle("checkpoint", VERSION, head | document, arrays)

    def _refuse_another_run(self, head: Document) -> None:
        then, now = head["terms"], self._terms
        changes = [
            f"{k} was {then[k]!r} and is {now[k]!r}" for k in then if then[k] != now.get(k, then[k])
        ]
        if head["data"] != self._data:
            what = "other data"
        elif changes:
            what = f"other settings: {'; '.join(changes[:3])}"
        else:
            return
        raise StorageError(
            f"The checkpoint in {self.folder} is of a run with {what}. "
            "Give that run's data and settings, or start a new run."
        )


def as_begun(folder: Path, spec: ModelSpec) -> ModelSpec:
    """Return `spec` with each open choice as the run in `folder` made it, if there is a run.

    Another release of fedts, or of `holidays`, may choose otherwise than the run was trained.
    """
    path = folder / SNAPSHOT
    if not path.exists():
        return spec
    head, _ = read_bundle(path, "checkpoint", VERSION)
    with reading(path):
        then, settings = head["terms"], spec.settings.to_dict()
        settings["update_norm"] = settings["update_norm"] or then["update_norm"]
        given = {k: v for k, v in settings.items() if v is not None and k in then}
        begun = ModelSpec.from_dict(then | given | {"settings": settings})
    same = "timeline", "past_names", "future_names", "static_names"
    return begun if all(getattr(begun, name) == getattr(spec, name) for name in same) else spec


def unfinished(parent: PathLike) -> bool:
    """Return whether `parent` holds a run that can be resumed."""
    return (user_path(parent) / _OWN / SNAPSHOT).exists()


def prepare(parent: PathLike, *, resume: bool) -> tuple[Path, list[str]]:
    """Return the folder in `parent` for a run's checkpoint, and what its user must be told.

    A new run sets an unfinished one aside, so that a forgotten --resume loses nothing.
    """
    folder, earlier = (user_path(parent).absolute() / name for name in (_OWN, _EARLIER))
    if unfinished(parent) == resume:
        return folder, [f"Resuming the run in {folder}."] * resume
    if resume:
        return folder, [f"There is no checkpoint in {parent}, so the run starts at round 1."]
    said = [f"This removes the older unfinished run in {earlier}."] * earlier.exists()
    shutil.rmtree(earlier, ignore_errors=True)
    try:
        folder.rename(earlier)
    except OSError as error:
        raise StorageError(f"Cannot set {folder} aside: {error.strerror}. Remove it.") from error
    moved = (
        f"Starting afresh. An unfinished run was moved to {earlier}, and stays until this model "
        f"is saved. To continue it instead, put it in place of {folder} and add --resume."
    )
    return folder, [moved, *said]


def discard(folder: Path) -> None:
    """Remove a folder that `prepare` named, and any run that it set aside."""
    for own in (folder, folder.with_name(_EARLIER)):
        shutil.rmtree(own, ignore_errors=True)


def _terms(spec: Document) -> Document:
    """Return what a run depends on: its settings, with each open choice as it was made."""
    terms = spec["settings"] | spec
    return {key: value for key, value in terms.items() if key not in ("settings", *_FREE)}


def _apply(saved: Saved, document: Document, arrays: Arrays, spec: ModelSpec) -> None:
    saved.log += [Round(**line) for line in document["log"]]
    saved.arrays, saved.facts = under("run.", arrays), document["facts"]
    counts = dict(document["clients"])
    columns = from_stored(under("clients.", arrays), spec, document["version"])
    states = split_states((columns, list(counts.values()), {}))
    saved.clients |= {name: state for name, state in zip(counts, states, strict=True) if state}
