import hashlib
import itertools
import json
import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from fedts.errors import StorageError
from fedts.files import (
    MANIFEST,
    atomic_path,
    check_output_file,
    check_output_folder,
    output_folder,
    recover_folder,
    write_bytes,
    write_json,
)

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and links")
FIRST = {"model.json": "1", "same": "s", "clients/a": "1", "gone/b": "1"}
SECOND = {"model.json": "2", "same": "s", "clients/a": "2", "added/c": "2"}


def save(folder, files, **options):
    with output_folder(folder, **options) as staging:
        for name, text in files.items():
            write_bytes(staging / name, text.encode())


def contents(folder):
    files = (p for p in folder.rglob("*") if p.is_file() and p.name != MANIFEST)
    return {p.relative_to(folder).as_posix(): p.read_text() for p in files}


def test_json_round_trips_and_parents_are_made(tmp_path):
    write_json(tmp_path / "a/b.json", {"site": "Åre"})
    assert json.loads((tmp_path / "a/b.json").read_text()) == {"site": "Åre"}
    assert list(contents(tmp_path)) == ["a/b.json"]


def test_a_failed_write_keeps_the_earlier_file(tmp_path):
    def fill_the_disk():
        with atomic_path(tmp_path / "f.csv") as temporary:
            assert temporary.suffix == ".csv"
            temporary.write_text("half")
            raise OSError(28, "No space left on device")

    write_bytes(tmp_path / "f.csv", b"old")
    with pytest.raises(StorageError, match=r"f\.csv: No space left"):
        fill_the_disk()
    assert contents(tmp_path) == {"f.csv": "old"}


@posix
def test_permissions_are_normal_or_kept_and_links_are_followed(tmp_path):
    (tmp_path / "plain").touch()
    write_bytes(tmp_path / "ours", b"1")
    assert (tmp_path / "ours").stat().st_mode == (tmp_path / "plain").stat().st_mode
    (tmp_path / "ours").chmod(0o600)
    (tmp_path / "link").symlink_to("ours")
    write_bytes(tmp_path / "link", b"2")
    assert (tmp_path / "ours").read_text() == "2"
    assert stat.S_IMODE((tmp_path / "ours").stat().st_mode) == 0o600


def test_check_output_file(tmp_path):
    def is_ours(path):
        return path.read_text() == "ours"

    (tmp_path / "a").write_text("ours")
    (tmp_path / "b").write_text("theirs")
    check_output_file(tmp_path / "a", is_ours)
    check_output_file(tmp_path / "new/c", is_ours)
    for name, message in [("b", "in the way"), (".", "is a folder"), ("b/c", "is a file")]:
        with pytest.raises(StorageError, match=message):
            check_output_file(tmp_path / name, is_ours)
    assert sorted(p.name for p in tmp_path.iterdir()) == ["a", "b"]


def test_a_save_replaces_the_last_and_keeps_the_users_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    theirs = {"notes.txt": "mine", "clients/notes.txt": "mine"}
    save(".", FIRST)
    for name, text in theirs.items():
        Path(name).write_text(text)
    check_output_folder(".", SECOND)
    save(".", SECOND)
    assert contents(Path()) == SECOND | theirs
    assert [p.name for p in Path().glob(".*")] == [MANIFEST]
    assert not Path("gone").exists()


def test_saves_of_two_kinds_share_a_folder(tmp_path):
    save(tmp_path, FIRST, kind="model")
    save(tmp_path, {"metrics.csv": "m"}, kind="comparison")
    save(tmp_path, SECOND, kind="model")
    assert contents(tmp_path) == SECOND | {"metrics.csv": "m"}


@pytest.mark.parametrize("name", ["model.json", "added", "added/c"])
def test_an_edited_or_foreign_file_in_the_way_is_refused(tmp_path, name):
    save(tmp_path, FIRST)
    write_bytes(tmp_path / name, b"mine")
    with pytest.raises(StorageError, match="in the way"):
        check_output_folder(tmp_path, SECOND)
    with pytest.raises(StorageError, match="in the way"):
        save(tmp_path, SECOND)
    assert contents(tmp_path) == FIRST | {name: "mine"}


def test_a_file_is_refused_as_a_folder(tmp_path):
    (tmp_path / "f").write_text("mine")
    for path in (tmp_path / "f", tmp_path / "f/below"):
        with pytest.raises(StorageError, match="is a file"):
            check_output_folder(path)
        with pytest.raises(StorageError, match="is a file"):
            save(path, FIRST)


def test_a_failed_save_changes_nothing(tmp_path):
    save(tmp_path / "m", FIRST)
    for name in ("m", "new"):
        with pytest.raises(AttributeError):
            save(tmp_path / name, SECOND | {"not text": None})
    assert contents(tmp_path / "m") == FIRST
    assert not (tmp_path / "new").exists()


def test_a_version_1_manifest_is_read(tmp_path):
    (tmp_path / "old").write_text("1")
    digest = hashlib.sha256(b"1").hexdigest()
    (tmp_path / MANIFEST).write_text(f'{{"version":1,"saves":{{"output":{{"old":"{digest}"}}}}}}')
    save(tmp_path, SECOND)
    assert contents(tmp_path) == SECOND


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "damaged"),
        ("[]", "damaged"),
        ('{"version": 1, "saves": {"output": {"../x": "0"}}}', "elsewhere"),
        ('{"version": 2}', "newer fedts"),
    ],
)
def test_a_bad_manifest_is_refused(tmp_path, text, message):
    (tmp_path / MANIFEST).write_text(text)
    with pytest.raises(StorageError, match=message):
        check_output_folder(tmp_path)


DIES_AT_A_RENAME = f"""
import itertools, os, sys
from fedts.files import output_folder, write_bytes

renames = itertools.count()
def die(event, _):
    if event == "os.rename" and next(renames) == int(sys.argv[2]):
        os._exit(9)
sys.addaudithook(die)
with output_folder(sys.argv[1]) as staging:
    for name, text in {SECOND}.items():
        write_bytes(staging / name, text.encode())
"""


@pytest.mark.slow
def test_a_save_killed_at_any_step_leaves_the_earlier_contents(tmp_path):
    for step in itertools.count():
        folder = tmp_path / str(step)
        save(folder, FIRST)
        command = [sys.executable, "-c", DIES_AT_A_RENAME, folder, str(step)]
        code = subprocess.run(command, check=False).returncode
        if code == 0:
            break
        assert code == 9
        recover_folder(folder)
        assert {k: v for k, v in contents(folder).items() if k[0] != "."} == FIRST
        save(folder, SECOND)
        assert contents(folder) == SECOND
    assert step > len(FIRST) + 2 * len(SECOND)
