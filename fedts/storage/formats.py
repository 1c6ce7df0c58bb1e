"""The envelope of every stored document: its format's name, its version and a checksum."""

import contextlib
import hashlib
import json
from collections.abc import Iterator
from importlib.metadata import version as installed
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from safetensors import SafetensorError

from fedts.data.panel import Arrays
from fedts.errors import FedtsError, StorageError

_RELEASE = installed("fedts")
Document = dict[str, Any]
_UNDECODABLE = (
    *(ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RuntimeError),
    SafetensorError,
)


def digest(data: bytes) -> str:
    """Return the checksum of some bytes."""
    return hashlib.sha256(data).hexdigest()


def stamp(kind: str, version: int, document: Document) -> Document:
    """Return the document under its format's name and version."""
    return {"format": f"fedts-{kind}", "version": version, "written_by": _RELEASE, **document}


def check_stamp(document: Document, kind: str, newest: int, path: Path) -> None:
    """Refuse a document of another format, or of a version that this release does not know."""
    if document["format"] != f"fedts-{kind}":
        raise StorageError(f"{path} holds a {document['format']}, not a fedts-{kind}.")
    if document["version"] > newest:
        raise StorageError(
            f"{path} has format version {document['version']}, written by fedts "
            f"{document.get('written_by')}; fedts {_RELEASE} reads up to version {newest}. "
            "Upgrade fedts."
        )


def bundle(kind: str, version: int, document: Document, arrays: Arrays) -> bytes:
    """Return one safetensors file that holds arrays, and a JSON document in its metadata."""
    arrays = {name: np.ascontiguousarray(values) for name, values in arrays.items()}
    stamped = stamp(kind, version, {**document, "checksum": _checksum(document, arrays)})
    return safetensors.numpy.save(arrays, metadata={"fedts": json.dumps(stamped)})


def read_bundle(path: Path, kind: str, newest: int) -> tuple[Document, Arrays]:
    """Invert `bundle`, checking the format, the version and the checksum.

    The document comes back with the `version` that it was written in.
    """
    with reading(path):
        if not (data := path.read_bytes()):
            raise damaged(path, "it is empty")
        header = json.loads(data[8 : 8 + int.from_bytes(data[:8], "little")])
        stamped = json.loads(header["__metadata__"]["fedts"])
        check_stamp(stamped, kind, newest, path)
        envelope = {*stamp(kind, newest, {}), "checksum"}
        document = {key: value for key, value in stamped.items() if key not in envelope}
        arrays = safetensors.numpy.load(data)
        if stamped["checksum"] != _checksum(document, arrays):
            raise damaged(path, "its checksum does not match")
        return document | {"version": stamped["version"]}, arrays


def _checksum(document: Document, arrays: Arrays) -> str:
    total = hashlib.sha256(json.dumps(document, sort_keys=True).encode())
    for name, values in sorted(arrays.items()):
        total.update(f"{name}{values.shape}".encode() + values.tobytes())
    return total.hexdigest()


def damaged(path: Path, why: str) -> StorageError:
    """Return the error for a file that cannot be trusted."""
    mend = "Restore it from a copy, or delete it and make it again."
    return StorageError(f"{path} is damaged: {why}. {mend}")


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a missing or damaged file causes into one clear error."""
    try:
        yield
    except StorageError:
        raise
    except FileNotFoundError as error:
        raise StorageError(
            f"{path} is missing. Restore it from a copy, or make it again."
        ) from error
    except OSError as error:
        raise StorageError(f"Cannot read {path}: {error.strerror}.") from error
    except FedtsError as error:
        raise damaged(path, str(error).rstrip(".")) from error
    except _UNDECODABLE as error:
        raise damaged(path, f"it cannot be decoded ({type(error).__name__}: {error})") from error
