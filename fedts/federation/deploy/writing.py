"""Write the files of a coordinator's or a site's folder."""

import contextlib
import dataclasses
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from fedts.data.options import ReadOptions
from fedts.errors import StorageError
from fedts.federation.deploy.folders import VERSION
from fedts.options import Options

_READING = frozenset(vars(ReadOptions()))
_EXAMPLES = {"max_epsilon": 8.0}
_SHOWN = ("data", "source", "future", "give_up", "id_col", "time_col", "target_col")


def described(
    options: Options, values: dict[str, Any], head: str = f"version = {VERSION}"
) -> bytes:
    """Return TOML that explains each value, with the likeliest others as comments."""
    text = f"{head}\n"
    for field in sorted(dataclasses.fields(options), key=lambda field: field.name in _READING):
        if field.name in values or field.name in _SHOWN:
            value = getattr(options, field.name)
            line = tomli_w.dumps(
                {field.name: _EXAMPLES.get(field.name, "") if value is None else value}
            )
            text += f"\n# {field.metadata['help']}\n{'# ' * (value is None)}{line}"
    return text.encode()


def write_new(files: dict[Path, bytes], tables: Mapping[Path, Callable[[Path], None]] = {}) -> None:
    """Write new files, all or none, and the last of `files` last. Only its owner can read a key.

    `tables` are further files, each with the function that writes it.
    """
    for path in (*tables, *files):
        if os.path.lexists(path):
            raise StorageError(f"{path} is in the way. Move it, or choose another folder.")
    with contextlib.ExitStack() as undo:
        try:
            for path, writer in tables.items():
                undo.callback(path.unlink, missing_ok=True)
                writer(path)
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
