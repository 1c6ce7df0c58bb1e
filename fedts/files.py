"""Writing files and output folders so that a failure loses nothing.

An output folder may also hold the user's own files, so it is never replaced as a whole. A manifest
lists the files that fedts wrote, with their digests, and only those are ever replaced or removed.
A save is staged in a hidden folder and then moved in under a journal, by which it can be undone.
"""

import hashlib
import json
import os
import secrets
import shutil
import stat
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fedts.errors import StorageError

MANIFEST = ".fedts-manifest.json"
_VERSION = 1
_WORK = ".fedts-saving"
_JOURNAL = "journal.json"
_LOCK_WAIT_S = 10

PathLike = str | os.PathLike[str]
_Digests = dict[str, str]  # by path relative to the folder, with forward slashes


def user_path(path: PathLike) -> Path:
    """Return a path with a leading ~ expanded; a name such as ~$a.xlsx stays as it is."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path's raises for an unknown user)


def first_line(path: Path) -> str:
    """Return a CSV or Parquet file's header with no quotation marks, to tell if fedts wrote it."""
    with path.open(encoding="utf-8", errors="replace") as file:
        line = file.readline(10_000).strip().replace('"', "")
    if line.startswith("PAR1"):
        import pyarrow.parquet

        with suppress(ValueError):
            return ",".join(pyarrow.parquet.read_schema(path).names)
    return line


def write_bytes(path: PathLike, data: bytes) -> None:
    """Write a file atomically."""
    with atomic_path(path) as temporary:
        temporary.write_bytes(data)


def write_json(path: PathLike, value: object) -> None:
    """Write standard JSON atomically. NaN and infinity, which JSON lacks, raise ValueError."""
    write_bytes(path, (json.dumps(value, indent=2, allow_nan=False) + "\n").encode())


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary file, with the same suffix, that becomes `path` if the block succeeds.

    Parents are made, a symbolic link is written through, and a replaced file keeps its permissions.
    """
    with _storage_errors(path):
        _refuse_non_file(user_path(path))
        target = Path(os.path.realpath(user_path(path)))
        target.parent.mkdir(parents=True, exist_ok=True)
        temporary = target.with_name(f".fedts-{secrets.token_hex(6)}-{target.name[-40:]}")
        try:
            temporary.touch(exist_ok=False)
            mode = stat.S_IMODE((target if target.exists() else temporary).stat().st_mode)
            yield temporary
            _sync(temporary)
            with suppress(OSError):  # some file systems have no permissions
                temporary.chmod(mode)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)


def check_output_file(path: PathLike, is_ours: Callable[[Path], bool]) -> None:
    """Refuse a path that cannot be written, or a non-empty file that `is_ours` does not accept."""
    file = user_path(path)
    with _storage_errors(path):
        _refuse_non_file(file)
        if file.exists() and file.stat().st_size and not is_ours(file):
            raise _not_ours(file)
        _probe(Path(os.path.realpath(file)).parent)


def check_output_folder(path: PathLike, names: Iterable[str] = (), kind: str = "output") -> None:
    """Refuse, before long work, a folder that `output_folder` would refuse after it.

    `names` are the files that the save will write, as far as they are known.
    """
    folder = user_path(path)
    with _storage_errors(path):
        _probe(folder)
        recover_folder(folder)
        written = _read_manifest(folder).get(kind, {})
        _refuse_clashes(folder, [*names, *written], _unchanged(folder, written))


@contextmanager
def output_folder(path: PathLike, kind: str = "output") -> Iterator[Path]:
    """Yield an empty folder, whose files replace the last save in `path` if the block succeeds.

    Other files stay: the user's, and those of a save of another `kind`, such as a model beside a
    comparison. A file of ours that was edited since counts as the user's.
    """
    folder = user_path(path)
    with _storage_errors(path):
        _probe(folder)
        is_new = not folder.exists()
        try:
            with _workspace(folder) as work:
                (work / "new").mkdir()
                yield work / "new"
                _move_in(folder, work, kind)
        finally:
            if is_new:
                with suppress(OSError):  # succeeds only if a failed save left it empty
                    folder.rmdir()


def recover_folder(path: PathLike) -> None:
    """Undo a save that was killed while its files were being moved in. Call before reading."""
    folder = user_path(path)
    if os.path.lexists(folder / _WORK / _JOURNAL):
        with _storage_errors(path), _workspace(folder):
            pass


@contextmanager
def _workspace(folder: Path) -> Iterator[Path]:
    """Lock the folder's hidden workspace, and undo any unfinished save on entry and on exit."""
    from filelock import FileLock, Timeout

    work = folder.absolute() / _WORK
    work.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(work / "lock", timeout=_LOCK_WAIT_S):
            _undo(folder, work)
            try:
                yield work
            finally:
                _undo(folder, work)
                with suppress(OSError):
                    (work / "lock").unlink()
    except Timeout:
        raise StorageError(
            f"Another process is saving to {folder}. Wait for it or choose another folder."
        ) from None
    finally:
        with suppress(OSError):
            work.rmdir()


def _move_in(folder: Path, work: Path, kind: str) -> None:
    staged = work / "new"
    files = sorted(file for file in staged.rglob("*") if file.is_file())
    new = {file.relative_to(staged).as_posix(): _digest(file) for file in files}
    saves = _read_manifest(folder)
    old = _unchanged(folder, saves.get(kind, {}))
    _refuse_clashes(folder, new, old)
    for file in files:
        _sync(file)

    write_json(staged / MANIFEST, {"version": _VERSION, "saves": saves | {kind: new}})
    new[MANIFEST] = _digest(staged / MANIFEST)
    if (folder / MANIFEST).exists():
        old[MANIFEST] = _digest(folder / MANIFEST)
    journal = work / "old" / _JOURNAL  # drafted where `_undo` clears up after a kill
    write_json(journal, {"version": _VERSION, "saves": {"old": old, "new": new}})
    journal.rename(work / _JOURNAL)
    for name in old:
        _move(name, folder, work / "old")
    for name in new:
        _move(name, staged, folder)
    (work / _JOURNAL).unlink()  # from here on, the save stands
    _prune(folder, old)


def _undo(folder: Path, work: Path) -> None:
    """Put back what a journal says was moved, and empty the workspace. Safe to interrupt."""
    if (work / _JOURNAL).exists():
        journal = _read_listing(work / _JOURNAL)
        for name in _unchanged(folder, journal["new"]):
            if not (work / "new" / name).exists():
                _move(name, folder, work / "new")
        _prune(folder, journal["new"])
        for name in _unchanged(work / "old", journal["old"]):
            _move(name, work / "old", folder)
        (work / _JOURNAL).unlink()
    for part in ("new", "old"):
        shutil.rmtree(work / part, ignore_errors=True)


def _move(name: str, source: Path, destination: Path) -> None:
    target = destination / name
    if os.path.lexists(target):
        raise _not_ours(target)
    target.parent.mkdir(parents=True, exist_ok=True)
    (source / name).rename(target)


def _prune(folder: Path, names: Iterable[str]) -> None:
    """Remove the subfolders that held `names` and are now empty."""
    for parent in sorted({p for name in names for p in Path(name).parents[:-1]}, reverse=True):
        with suppress(OSError):
            (folder / parent).rmdir()


def _read_manifest(folder: Path) -> dict[str, _Digests]:
    return _read_listing(folder / MANIFEST) if (folder / MANIFEST).exists() else {}


def _read_listing(file: Path) -> dict[str, _Digests]:
    advice = "Choose another folder."
    try:
        listing = json.loads(file.read_bytes())
        if listing["version"] > _VERSION:
            raise StorageError(f"{file} was written by a newer fedts. {advice}")
        saves = {kind: dict(digests.items()) for kind, digests in listing["saves"].items()}
    except (ValueError, KeyError, TypeError, AttributeError):
        raise StorageError(
            f"{file} is damaged, so fedts cannot tell which files it wrote. {advice}"
        ) from None
    for name in (Path(name) for digests in saves.values() for name in digests):
        if name.anchor or ".." in name.parts:
            raise StorageError(f"{file} is damaged: it lists {name}, which is elsewhere. {advice}")
    return saves


def _unchanged(folder: Path, digests: _Digests) -> _Digests:
    """Return those of the listed files that are still there as they were written."""
    return {
        name: digest
        for name, digest in digests.items()
        if not any((folder / part).is_symlink() for part in (Path(name), *Path(name).parents[:-1]))
        and (folder / name).is_file()
        and _digest(folder / name) == digest
    }


def _refuse_clashes(folder: Path, names: Iterable[str], ours: _Digests) -> None:
    for name in names:
        for parent in Path(name).parents[:-1]:
            place = folder / parent
            if place.is_symlink() or (place.is_file() and parent.as_posix() not in ours):
                raise _not_ours(place)
        if name not in ours and os.path.lexists(folder / name):
            raise _not_ours(folder / name)


def _not_ours(path: Path) -> StorageError:
    return StorageError(
        f"{path} is in the way: it is not an earlier output of this kind, or was changed since. "
        "Move it, or choose another output path."
    )


def _refuse_non_file(path: Path) -> None:
    if path.exists() and not path.is_file():
        what = "a folder" if path.is_dir() else "not an ordinary file"
        raise StorageError(f"Cannot write {path}: it is {what}. Give a file name.")


def _probe(folder: Path) -> None:
    """Check that files can be made in `folder`, which need not exist yet."""
    nearest = next(p for p in (folder, *folder.absolute().parents) if os.path.lexists(p))
    if not nearest.is_dir():
        raise StorageError(f"{nearest} is a file, not a folder. Choose another output path.")
    tempfile.TemporaryFile(dir=nearest).close()


def _digest(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _sync(file: Path) -> None:
    with file.open("rb+") as stream:
        os.fsync(stream.fileno())


@contextmanager
def _storage_errors(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StorageError(
            f"Cannot write {path}: {error.strerror or error}. "
            "Check the free space and permissions there, or choose another output path."
        ) from error
