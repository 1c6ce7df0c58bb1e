"""From a file to its unpacked bytes, and from bytes in any encoding to UTF-8."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from fedts.data.io.arrow import in_slices
from fedts.errors import DataError, SettingsError

MAX_BYTES = 4 * 2**30
_THREADED = 2**22  # bytes
_MARKS = (  # UTF-32 first: its little-endian mark starts like that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_DAMAGE = (
    OSError,
    EOFError,
    RuntimeError,
    ValueError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)
_CYRILLIC = rb"(?:[\0-\x7f]|[\xc0-\xdf]?[\xe0-\xff\xb8]++(?![\x80-\xff]))+"  # ordinary words
_CODE_PAGES = [f"cp{n}" for n in (*range(1250, 1258), 874, 932, 949, 950)] + ["gb18030"]


def read_bytes(path: Path) -> bytes:
    """Return a file's content, unpacked if it is gzip, bzip2, xz or a zip of one file."""
    try:
        _check_length(path.stat().st_size, path)
        if path.is_file():
            data = _read_file(path)
        else:
            with path.open("rb") as stream:
                data = _read_all(stream, path)
        return _unpacked(data, path)
    except DataError:
        raise
    except PermissionError as error:
        raise DataError(
            f"Cannot open {path}: no permission, or a program has it locked."
        ) from error
    except _DAMAGE as error:
        raise DataError(f"Cannot read {path} ({error}). Copy or export it again.") from error


def read_stream(stream: Any, name: str) -> tuple[bytes, bool]:
    """Return the rest of an open file, as `read_bytes` does, and whether it was text, now UTF-8."""
    whole, decoded = io.BytesIO(), False
    try:
        while block := stream.read(2**24):
            decoded = isinstance(block, str)
            whole.write(block.encode() if decoded else block)
            _check_length(whole.tell(), name)
        if not whole.tell():
            raise DataError(
                f"There is nothing to read in {name}. If it was read before, call seek(0) on it."
            )
        return whole.getvalue() if decoded else _unpacked(whole.getvalue(), name), decoded
    except DataError:
        raise
    except UnicodeError as error:
        raise DataError(
            f"Cannot read {name} as text ({error}). Open it in binary mode, 'rb'."
        ) from error
    except _DAMAGE as error:
        raise DataError(
            f"Cannot read {name} ({error}). It must be whole, and open for reading."
        ) from error


def _unpacked(data: bytes, path: Path | str) -> bytes:
    for magic, opener in ((b"\x1f\x8b", gzip.open), (b"BZh", bz2.open), (b"\xfd7z", lzma.open)):
        if data.startswith(magic):
            with opener(packed := io.BytesIO(data)) as unpacked:
                return _read_all(unpacked, path, lambda: packed.tell() / len(data))
    return _unzipped(data, path) if data.startswith(b"PK\x03\x04") else data


def _read_file(path: Path) -> bytes:
    """Read a large file on several threads: touching fresh memory is most of the cost."""
    before = path.stat()
    if before.st_size < _THREADED:
        return path.read_bytes()
    whole = io.BytesIO(bytes(before.st_size))  # CPython fills and returns it with no copy

    def fill(part: slice) -> int:
        with path.open("rb") as stream, whole.getbuffer() as view:
            stream.seek(part.start)
            return stream.readinto(view[part])

    count, after = sum(in_slices(fill, before.st_size)), path.stat()
    marks = [(found.st_ino, found.st_size, found.st_mtime_ns) for found in (before, after)]
    return (
        whole.getvalue() if count == before.st_size and marks[0] == marks[1] else path.read_bytes()
    )


def _unzipped(data: bytes, path: Path | str) -> bytes:
    with zipfile.ZipFile(io.BytesIO(data)) as bundle:
        _check_length(sum(member.file_size for member in bundle.infolist()), path)
        names = [n for n in bundle.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if {"[Content_Types].xml", "mimetype"} & set(names):
            return data  # a workbook
        if len(names) != 1:
            raise DataError(f"{path} holds {len(names)} files. Unpack it and pass the folder.")
        return bundle.read(names[0])


def _read_all(
    stream: io.BufferedIOBase, path: Path | str, progress: Callable[[], float] = lambda: 1
) -> bytes:
    """Read to the end. `progress`, the share read so far, gets a vast file refused early."""
    whole = io.BytesIO()
    while block := stream.read(2**24):
        whole.write(block)
        size = whole.tell()
        _check_length(size / progress() if size > MAX_BYTES / 32 else size, path)
    return whole.getvalue()


def _check_length(size: float, path: Path | str) -> None:
    if size > MAX_BYTES:
        raise DataError(
            f"{path} holds more than the limit of {MAX_BYTES / 2**30:g} GiB. "
            "Drop unused columns, or split it into a folder of files."
        )


def to_utf8(
    data: bytes, encoding: str | None, source: str, convention: str | None = None
) -> tuple[bytes, dict[str, str]]:
    """Return text as UTF-8 with no byte-order mark, and any guessed code page with its note.

    The code page `convention` is preferred where there is too little text to tell.
    """
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    name = marked or encoding or _unmarked_utf16(data[:2000])
    guessed = {}
    if name is None and len(re.findall(rb"[\0-\x08]", data[:2000])) > 2 + len(data[:2000]) / 100:
        raise DataError(f"{source} is not text. Save it as CSV, Excel, Parquet or .tsf.")
    if name in (None, "utf-8") and _is_utf8(data):
        return data.removeprefix(codecs.BOM_UTF8), {}
    if name is None:
        name, word = _code_page(data, source, convention)
        guessed[name] = f"The text was read as {name}; if {word!r} looks wrong, pass --encoding."
    try:
        return data.decode(name).removeprefix("\ufeff").encode(), guessed
    except LookupError as error:
        raise SettingsError(f"There is no text encoding {name!r}. Try cp1252 or utf-8.") from error
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise DataError(
            f"Line {line} of {source} is not valid {name}. "
            "Save the file as UTF-8, or pass the right --encoding."
        ) from error


def _is_utf8(data: bytes) -> bool:
    codes = np.frombuffer(data, np.uint8)  # faster than `isascii`, and free to use threads
    if max(in_slices(lambda part: int(codes[part].max(initial=0)), len(codes), _THREADED)) < 128:
        return True
    try:
        pa.array([data], pa.large_binary()).cast(pa.large_string())
    except pa.ArrowInvalid:
        return False
    return True


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(data: bytes, source: str, convention: str | None) -> tuple[str, str]:
    """Guess from the cells that are not ASCII, and return one of them as it then reads."""
    first = re.search(rb"[\x80-\xff]", data)
    start = max(0, first.start() - 40) if first else 0
    cells = dict.fromkeys(re.split(rb'[\r\n,;\t"]', data[start : start + 2**20]))
    odd = [cell for cell in cells if not cell.isascii()][:2000]
    if sum(map(_is_utf8, odd)) * 2 >= len(odd):
        return "utf-8", ""  # damaged or mixed: decoding names the line
    text = b" ".join(odd)
    # Western European text has lone accented letters. Statistics mistake short samples of it.
    western = not re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]|[a-z][\xb3\xb9][a-z]", text)
    name = "cp1252"
    if (
        convention in _CODE_PAGES
        and len(text) < 200
        and "\ufffd" not in text.decode(convention, "replace")
    ):
        name = convention
    elif not western and len(text) < 200 and re.fullmatch(_CYRILLIC, text):
        name = "cp1251"
    elif not western and (double := _chinese_or_korean(text)):
        name = double
    elif not western:
        import charset_normalizer

        best = charset_normalizer.from_bytes(text, cp_isolation=_CODE_PAGES).best()
        if best is None:
            raise DataError(f"Cannot tell the text encoding of {source}. Pass --encoding.")
        name = best.encoding
    return name, odd[0].decode(name, "replace")[:40]


def _chinese_or_korean(text: bytes) -> str | None:
    """Tell the two apart, if the text keeps to the common characters that share the same codes.

    Read as Korean, Chinese gives Hanja, and syllables with the doubled or rare consonants that
    real words seldom have.
    """
    pairs = re.findall(rb"[\x80-\xff].?", text, re.DOTALL)
    letters = [pair for pair in pairs if not re.fullmatch(rb"[\xa1-\xa3][\xa1-\xfe]", pair)]
    common = [pair for pair in letters if re.fullmatch(rb"[\xb0-\xd7][\xa1-\xfe]", pair)]
    if len(common) < max(0.9 * len(letters), 2):
        return None
    syllables = [ord(pair.decode("cp949", "replace")[0]) - 0xAC00 for pair in common]
    usual = [
        0 <= code < 11172
        and code // 588 not in (1, 4, 8, 10, 13)
        and code % 28 in (0, 1, 4, 8, 16, 17, 19, 21)
        for code in syllables
    ]
    return "cp949" if sum(usual) >= 0.8 * len(usual) else "gb18030"
