"""Columns of numbers, as people and spreadsheets spell them."""

import contextlib
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fedts.data.compat import is_text
from fedts.data.conventions import usual
from fedts.data.io.arrow import as_arrow, cast
from fedts.data.io.table import Table
from fedts.data.options import ReadOptions
from fedts.data.panel import Floats
from fedts.data.parse.suffixes import without_suffixes
from fedts.data.parse.vocabulary import MISSING, NARROW, NO, NO_READING, UNIT, YES, is_measure
from fedts.data.wording import listed
from fedts.errors import DataError

_COMMON_BLANKS = ("", "NA", "N/A", "NULL", "null", "?", "\\N")
_MOST_WORDS = 6
_RESPELT = (
    (r"^'", ""),
    ("[\u2212\u2013]", "-"),
    (rf"\s*(?:{UNIT})\s*", ""),
    (r"^\((.*)\)$|^(.+)-$", r"-\1\2"),
    (rf"^(?i:{YES})$", "1"),
    (rf"^(?i:{NO})$", "0"),
    ("[\u00a0\u202f\u2009'\u2019]", " "),
    (r"^([-+]) ", r"\1"),
)


def _pattern(decimal: str) -> str:
    group = "[, ]" if decimal == "." else "[. ]"
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    return rf"^[-+]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?$"


def parse_numbers(table: Table, name: str, options: ReadOptions) -> Floats:
    """Return a column as floats, NaN where missing. Anything else in it is an error."""
    column = table.frame[name]
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    if column.dtype.kind in "iufb":
        values = column.to_numpy(np.float64, na_value=np.nan, copy=True)
    elif column.dtype == object:
        # Cells that are numbers already have no decimal mark to find.
        spelt = np.array([isinstance(cell, str) for cell in column])
        values = pd.to_numeric(column.mask(spelt), errors="coerce").to_numpy(float, copy=True)
        spelt |= np.isnan(values)
        if spelt.any():
            part = replace(table, frame=table.frame.loc[spelt, [name]], _kinds={})
            values[spelt] = _from_text(part, name, options)
    else:
        values = _from_text(table, name, options)
    for text in options.na_values:
        with contextlib.suppress(ValueError):
            sentinel = np.array(float(text.replace(",", ".")))
            narrow = sentinel.astype(np.float32) if column.dtype == np.float32 else sentinel
            values[values == narrow] = np.nan
    if np.isinf(values).any():
        problem = "is infinite. Correct it, or pass --na-values inf to take it as missing."
        sign = "-inf" if values[np.isinf(values)][0] < 0 else "inf"
        choice = {"na_values": (*options.na_values, sign)}
        raise table.refuse(name, np.isinf(values), problem.replace(" inf ", f"={sign} "), [choice])
    return values


def _from_text(table: Table, name: str, options: ReadOptions) -> Floats:
    if options.decimal != ",":
        values, cells = _plain(table, name, options)
        if values is not None and (options.decimal or not _may_be_thousands(table, name, cells)):
            if (np.modf(values[:: max(len(values) // 1000, 1)])[0] > 0).any():
                table.shown.add((_question(table), "."))
            return values
    codes, words = table.distinct(name)
    if pc.any(pc.match_substring_regex(words, "[\uff01-\uff5e]")).as_py():
        words = pa.array([word.translate(NARROW) for word in words.to_pylist()], words.type)
    blank = _blanks(table, words, options)
    words = pc.if_else(blank, "0", words)
    _check_units(table, name, codes, words)
    written = words
    factors: Floats | float = 1.0
    for pattern, replacement in _RESPELT:
        words = pc.replace_substring_regex(words, pattern, replacement)
    if "suffixes" not in options.as_is:
        words, factors = without_suffixes(table, name, codes, words)
    fits = {
        mark: pc.match_substring_regex(
            words, _pattern(mark) + "|^[-+]?(?i:inf|infinity)$"
        ).to_numpy(zero_copy_only=False)
        for mark in ".,"
    }
    if not (known := fits["."] | fits[","]).all():
        raise _not_numbers(table, name, ~known[codes], pc.filter(written, ~known), options)
    decimal = options.decimal or _decimal(table, name, codes, words, fits)
    if not fits[decimal].all():
        problem = (
            f"does not fit the column's decimal mark {decimal!r}. Correct it or pass --decimal."
        )
        raise table.refuse(name, ~fits[decimal][codes], problem)
    words = pc.replace_substring_regex(words, "[, ]" if decimal == "." else "[. ]", "")
    numbers = pc.cast(pc.replace_substring(words, ",", "."), pa.float64())
    return np.asarray((pc.if_else(blank, np.nan, numbers).to_numpy() * factors)[codes])


def _blanks(table: Table, words: pa.Array, options: ReadOptions) -> pa.Array:
    """Mark the words that mean missing. A statistics office may put a flag after one."""
    lower = pc.replace_substring_regex(pc.utf8_lower(words), r"^(:|\.\.)\s*[a-z]{1,3}$", r"\1")
    named = {*MISSING, *(text.strip().lower() for text in options.na_values)}
    blank = pc.is_in(lower, pa.array([*named, *NO_READING], words.type))
    if found := sorted({*pc.filter(lower, blank).to_pylist()} & {":", *NO_READING}):
        table.note(f"Among numbers, {listed(found)} was read as missing.")
    return blank


def _not_numbers(
    table: Table, name: str, rows: NDArray[np.bool_], words: pa.Array, options: ReadOptions
) -> DataError:
    mend, odd = "Correct it, or name it in --na-values if it means missing.", words.to_pylist()
    # What holds a digit is more likely a typo, or a value that must not be lost.
    skippable = len(odd) <= _MOST_WORDS and not rows.all() and not re.search(r"\d", "".join(odd))
    if name in options.past_cols and table.kind(name) == "text":
        mend = "Give a covariate as numbers, or as yes and no, with a column for each label."
        skippable = False
    elif all(map(is_measure, odd[:_MOST_WORDS])):
        mend = "If that is a unit, convert the column to a single one; or else correct the cell."
    elif name in options.future_cols:
        mend += " For a column of words, fit with its numbers spelt as words too."
    choices = [{"na_values": (*options.na_values, *odd)}] * skippable
    return table.refuse(name, rows, f"is not a number. {mend}", choices)


def _plain(table: Table, name: str, options: ReadOptions) -> tuple[Floats | None, pa.ChunkedArray]:
    """The fast path, for numbers as programs write them. Also returns the cells as cast."""
    cells = as_arrow(table.frame[name])
    if (values := cast(cells, "float64")) is not None:
        return values, cells
    cells = table.text(name)
    blank = pc.is_in(cells, pa.array([*_COMMON_BLANKS, *options.na_values], cells.type))
    return cast(pc.if_else(blank, "nan", cells), "float64"), cells


def _may_be_thousands(table: Table, name: str, cells: pa.ChunkedArray) -> bool:
    """Whether the points in a column such as 987, 1.230 could all separate thousands."""
    grouped = r"^[-+]?(\d{1,3}|[1-9]\d{0,2}\.\d{3})$|^\D*$"

    def matching(texts: pa.ChunkedArray, pattern: str) -> int:
        return int(pc.sum(pc.match_substring_regex(texts, pattern)).as_py())

    if matching(cells[:50], grouped) < len(cells[:50]) or matching(cells, grouped) < len(cells):
        return False
    if not matching(cells, r"\d\.\d"):
        return False
    # No program writes both 987 and 1.230 as decimals: it pads both or neither.
    mixed = matching(cells, r"^[-+]?[1-9]\d*$") and matching(cells, r"\.\d\d0$")
    marks = _mark_elsewhere(table, name), usual(table.conventions, _question(table))
    return table.delimiter == ";" or bool(mixed) or "," in marks


def _question(table: Table) -> str:
    """A file with another delimiter may come from another program, with conventions of its own."""
    return f"decimal mark between {table.delimiter or 'cells'}"


def _decimal(
    table: Table,
    name: str,
    codes: NDArray[np.int32],
    words: pa.Array,
    fits: dict[str, NDArray[np.bool_]],
) -> str:
    """Return the decimal mark that the column proves, or else the rest of the table does."""
    points, commas = (int((~fits[other])[codes].sum()) for other in ",.")
    if points or commas:
        proved = "." if points >= commas else ","
        table.shown.add((_question(table), proved))
        return proved
    marked = pc.match_substring_regex(words, "[.,]").to_numpy(zero_copy_only=False)
    if not marked.any():
        return "."
    example = words[int(marked.argmax())].as_py()
    decimal = _mark_elsewhere(table, name) or usual(table.conventions, _question(table))
    if decimal is None and "." not in example:
        decimal = {",": ".", ";": ","}.get(table.delimiter or "")
    if decimal is None:
        problem = (
            f"may be {example.replace(',', '.')} or {re.sub('[.,]', '', example)}. "
            "Name the decimal mark with --decimal . or --decimal ,"
        )
        raise table.refuse(name, marked[codes], problem, [{"decimal": "."}, {"decimal": ","}])
    table.note(f"The decimal mark is taken to be {decimal!r}; if it is not, pass --decimal.")
    table.shown.add((_question(table), decimal))
    return decimal


def _mark_elsewhere(table: Table, name: str) -> str | None:
    marks: set[str] = set()
    for other in table.names[:20]:
        if other != name and is_text(table.frame[other]) and table.kind(other) == "number":
            for cell in table.sample(other):
                fitting = [mark for mark in ".," if re.match(_pattern(mark), cell)]
                marks.update(fitting if len(fitting) == 1 else [])
    return marks.pop() if len(marks) == 1 else None


def _check_units(table: Table, name: str, codes: NDArray[np.int32], words: pa.Array) -> None:
    found = pc.struct_field(pc.extract_regex(words, f"(?P<unit>{UNIT})"), [0])
    digits = pc.match_substring_regex(words, r"\d")
    units = pc.unique(pc.filter(found, digits).drop_null()).to_pylist()
    if len(units) > 1:
        other = pc.equal(found, units[1]).fill_null(False).to_numpy(zero_copy_only=False)
        raise table.refuse(name, other[codes], f"is not in {units[0]}, as others are. Convert it.")
    if units:
        table.note(f"The sign {units[0]} was dropped from numbers; forecasts are in that unit.")
