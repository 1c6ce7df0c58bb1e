"""CSV and its relatives: find the delimiter, then split the text into cells with Arrow."""

import csv
import io
import re
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import islice, pairwise

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from fedts.data.compat import TEXT, text_array
from fedts.data.io.arrow import THREADS
from fedts.data.io.table import MAX_ROWS, Table, check_size
from fedts.data.options import ReadOptions
from fedts.data.parse.header import HEAD_ROWS, body_table, find_header
from fedts.data.parse.stacked import kinds_of
from fedts.data.parse.vocabulary import kind_of
from fedts.errors import DataError, SettingsError

_HEAD_BYTES = 2**22
_MIN_PIECE = 2**21
_SPELT = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def read_delimited(data: bytes, options: ReadOptions, source: str) -> Table:
    """Split UTF-8 text into a table of text cells."""
    if _in_head(data, b"\r\r\n", rare=b"\r"):
        data = data.replace(b"\r\r\n", b"\n")
    data = data.rstrip(b"\x1a\0") if data.endswith((b"\x1a", b"\0")) else data
    declared = re.match(rb'"?sep=([ -~\t])"?[,;\t]*(?=[\r\n])', data, re.IGNORECASE)
    if declared:
        data = data[declared.end() :]
    given = options.delimiter or (declared[1].decode() if declared else None)
    try:
        delimiter = _checked(given) if given else _sniff(_head(data, HEAD_ROWS))
        data, separator = _regular(data, delimiter)
        head = io.StringIO(_head(data, _depth(options)), newline="")
        rows, ends = [], [0]
        for row in islice(csv.reader(head, delimiter=separator), _depth(options)):
            rows.append(row)
            ends.append(head.tell())
        at, named = find_header(rows, options.header_row, source)
        header = rows[at] if named else None
        if header and header[0].strip() == "#" and delimiter == " ":
            header = header[1:]
        elif header:
            header = [re.sub(r"^#\s+", "", header[0]), *header[1:]]
        start = at + named
        offset = len(head.getvalue()[: ends[start]].encode())
        cells, overlong = _split(data, offset, separator, header, rows[start:], start, source)
    except (csv.Error, pa.ArrowInvalid) as error:
        raise DataError(
            f"Cannot split {source} into cells ({str(error)[:100]}). "
            "Look for a quotation mark that is never closed."
        ) from error
    table = body_table(cells, header, source, delimiter)
    if kept := [row for row in overlong if row in table.frame.index]:  # and not of a later table
        raise DataError(
            f"Row {min(kept)} of {source} has more cells than the table's {cells.shape[1]} "
            f"columns. Put quotation marks around a cell that holds {separator!r}, or pass "
            "--delimiter or --header-row."
        )
    return table


def _in_head(data: bytes, text: bytes, rare: bytes) -> bool:
    """Look first for one `rare` byte of the text, which is many times faster."""
    return all(data.find(part, 0, _HEAD_BYTES) >= 0 for part in (rare, text))


def _depth(options: ReadOptions) -> int:
    return HEAD_ROWS + (options.header_row or 0)


def _head(data: bytes, lines: int) -> str:
    short = data[: 2**16]
    return (short if short.count(b"\n") > 2 * lines else data[:_HEAD_BYTES]).decode(errors="ignore")


def _checked(delimiter: str) -> str:
    mark = _SPELT.get(delimiter.lower(), delimiter)
    if len(mark) != 1 or not mark.isascii() or mark in '"\r\n':
        raise SettingsError(f"--delimiter must be one character, tab or space, not {delimiter!r}.")
    return mark


def _sniff(head: str) -> str:
    """Choose the mark that splits most lines evenly and lays bare most numbers and dates."""
    lines = [line[:2000] for line in islice(io.StringIO(head), HEAD_ROWS) if line.strip()]
    lines = "".join(line if line.endswith("\n") else line + "\n" for line in lines).splitlines()
    scores = {}
    for mark in "\t;|,":
        rows = [next(csv.reader([line], delimiter=mark, skipinitialspace=True)) for line in lines]
        split = [row for row in rows if len(row) > 1]
        if not split or len(split) * 2 < len(rows[len(rows) // 2 :]):
            continue
        kinds = [kind for row in split[-30:] for kind in kinds_of(row[:20])]
        scores[mark] = sum(2 * (kind == "date") + (kind == "number") for kind in kinds)
        # Decimal commas split the rows of numbers but not the header above them.
        if mark == "," and len(rows[0]) == 1 and all(_decimal_commas(row) for row in split):
            del scores[mark]
    if scores:
        return max(scores, key=lambda mark: scores[mark])
    spaced = [line for line in lines if len(line.split()) > 1 and kind_of(line) == "text"]
    heads = bool(lines) and all(len(line.split()) > 1 for line in lines)
    return " " if len(spaced) * 2 > len(lines) or (heads and _even(lines)) else ";"


def _even(lines: list[str]) -> bool:
    return len({len(line.split()) for line in lines}) == 1


def _decimal_commas(row: list[str]) -> bool:
    return all(re.search(r"(^|\s)-?[\d.]+$", a) and b[:1].isdigit() for a, b in pairwise(row))


def _regular(data: bytes, delimiter: str) -> tuple[bytes, str]:
    """Rewrite what Arrow cannot split: runs of spaces, and spaces before an opening quote."""
    if delimiter == " ":
        data = re.sub(rb"(?m)^[ \t]+|[ \t]+(?=\r?$)", b"", data)
        names = len(data[:_HEAD_BYTES].lstrip(b"# \r\n").split(b"\n", 1)[0].split())
        last = len(data[-_HEAD_BYTES:].rstrip().rsplit(b"\n", 1)[-1].split())
        clock = rb"|\d \d\d:\d\d" if last == names + 1 else b""  # one name for date and time
        pattern = rb'("[^"\n]*"%s)|[ \t]+' % clock
        return re.sub(pattern, lambda found: found[1] or b"\t", data), "\t"
    mark = delimiter.encode()
    if _in_head(data, mark + b' "', rare=b'"'):
        pattern = rb'("[^"]*")|(?<![^\n%s]) +(?=")' % re.escape(mark)
        data = re.sub(pattern, lambda found: found[1] or b"", data)
    return data, delimiter


def _split(
    data: bytes,
    offset: int,
    separator: str,
    header: list[str] | None,
    top: list[list[str]],
    skipped: int,
    source: str,
) -> tuple[pd.DataFrame, list[int]]:
    """Return the cells from `offset` on, and the rows that were cut to the header's width.

    Rows are numbered as a spreadsheet shows them.
    """
    widths = Counter(len(row) for row in top if row)
    if not widths:
        raise DataError(f"There are no rows of data in {source}.")
    usual = widths.most_common(1)[0][0]
    if len(data) * len(top) > MAX_ROWS * sum(len(",".join(row)) for row in top) / 2:
        check_size(data.count(b"\n") - skipped, usual, source)
    check_size(0, usual, source)
    quoted = data.find(b'"', offset) >= 0
    # Without quotation marks every line is a row, so the text can be cut at any line's end.
    size = len(data) if quoted else max(_MIN_PIECE, len(data) // THREADS)
    cuts = [offset]
    while cuts[-1] < len(data):
        cuts.append(data.find(b"\n", cuts[-1] + size) + 1 or len(data))
    pieces = [pa.py_buffer(data)[start:stop] for start, stop in pairwise(cuts)]
    with ThreadPoolExecutor(THREADS) as pool:
        parts = list(pool.map(lambda piece: _parse(piece, separator, usual, quoted), pieces))
    uneven: dict[int, str] = {}
    done = skipped
    for part, aside in parts:
        uneven |= {done + number: text for number, text in aside.items()}
        done += len(part) + len(aside)
    arrow = pa.concat_tables(part for part, _ in parts)
    columns = {name: text_array(arrow[name]) for name in arrow.column_names}
    numbers = pd.RangeIndex(skipped + 1, done + 1).difference(list(uneven))
    cells = pd.DataFrame(columns, numbers, copy=False)
    if quoted:
        _check_quotes(cells, uneven, separator, usual, source)
    width = len(header) if header else usual
    overlong = []
    if uneven:
        rows, most = {n: _cells(text, separator) for n, text in uneven.items()}, max(width, usual)
        overlong = [number for number, row in rows.items() if "".join(row[most:]).strip()]
        padded = [(row + [""] * most)[:most] for row in rows.values()]
        extra = pd.DataFrame(padded, index=list(rows), dtype=TEXT).rename(columns=str)
        cells = pd.concat([cells, extra]).fillna("").sort_index()
    for name in cells.columns[width:]:
        overlong += cells.index[cells[name].str.strip() != ""].tolist()
    if absent := [str(n) for n in range(cells.shape[1], width)]:
        # Not `reindex`, which fails in pandas 3.0.0 when it fills several columns with text.
        blank = pd.Series("", cells.index, TEXT)
        cells = pd.concat([cells, pd.DataFrame(dict.fromkeys(absent, blank))], axis=1)
    return cells.iloc[:, :width], overlong


def _parse(
    piece: pa.Buffer, separator: str, width: int, quoted: bool
) -> tuple[pa.Table, dict[int, str]]:
    """Return the rows that have `width` cells, and the text of the others by their number."""
    names = [str(n) for n in range(width)]
    uneven: dict[int, str] = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        uneven[row.number] = row.text
        return "skip"

    rows = pyarrow.csv.read_csv(
        pa.BufferReader(piece),
        # Arrow numbers the rows that it sets aside only when it reads on one thread.
        pyarrow.csv.ReadOptions(
            column_names=names, use_threads=False, block_size=2**20 if width < 50 else 2**24
        ),
        pyarrow.csv.ParseOptions(
            delimiter=separator,
            quote_char=quoted and '"',
            newlines_in_values=quoted,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False
        ),
    )
    return rows, uneven


def _cells(text: str, separator: str) -> list[str]:
    return [text] if text.startswith("# ") else next(csv.reader([text], delimiter=separator))


def _check_quotes(
    cells: pd.DataFrame, uneven: dict[int, str], separator: str, width: int, source: str
) -> None:
    """Refuse a quoted cell that has swallowed whole rows."""
    mark = re.escape(separator)
    whole_row = rf"\n(?:[^\n{mark}]*{mark}){{{min(width - 1, max(2, width - 2), 20)}}}[^\n]*\d"
    rows = [number for number, text in uneven.items() if re.search(whole_row, text)]
    for name in cells:
        column = cells[name]
        broken = column[column.str.contains("\n", regex=False)]
        rows += broken.index[broken.str.contains(whole_row)].tolist()[:1]
    if rows:
        raise DataError(
            f"Row {min(rows)} of {source} opens a quotation mark that runs on over later rows. "
            "Close it or remove it."
        )
