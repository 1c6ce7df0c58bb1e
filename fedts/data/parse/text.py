"""Tell a covariate of words from one of numbers with a mistake in it, and read the words."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from fedts.data.io.table import Table
from fedts.data.io.write import unescape
from fedts.data.options import ReadOptions
from fedts.data.panel import Floats
from fedts.data.parse.vocabulary import NO, YES, kind_of
from fedts.data.wording import listed
from fedts.data.words import code, normalised

_FLAG = re.compile(f"{YES}|{NO}")
_MEASURE = re.compile(r"[-+<>~]? ?[\d.,]+ ?\D{1,5}")  # such as 950 W, but also 2 off
_MOST_MEASURES = 8
_MANY_NUMBERS = 12


def holds_words(table: Table, name: str, options: ReadOptions) -> bool:
    """Return whether a column is one of words, judging by its own cells.

    Beside numbers, or yes and no, words must be at least as varied as they are, and must recur or
    fill most cells. So "0, a, b" is a column of words, and prices with a typo are not.
    """
    column = table.frame[name]
    if column.dtype.kind in "iufbmM":
        return False
    sample = set(table.sample(name))
    if len(sample) > _MANY_NUMBERS and all(kind_of(cell) in ("number", "empty") for cell in sample):
        return False  # and a long column of measurements is spared the count below
    places, cells = table.distinct(name)
    skipped = {text.strip().lower() for text in options.na_values}
    counts: Counter[str] = Counter()
    for cell, count in zip(cells.to_pylist(), np.bincount(places).tolist(), strict=True):
        if cell.lower() not in skipped:
            counts[cell.lower()] += count
    filled = {cell: kind for cell in counts if (kind := kind_of(cell)) != "empty"}
    if not filled:
        return "none" in counts
    words = {cell for cell, kind in filled.items() if kind == "text" and not _is_number(cell)}
    if len(measures := set(filter(_MEASURE.fullmatch, words))) > _MOST_MEASURES:
        words -= measures
    numbers = filled.keys() - words
    if not words or not numbers or isinstance(column.dtype, pd.CategoricalDtype):
        return bool(words)
    recurring = sum(counts[word] > 1 for word in words)
    most = sum(counts[word] for word in words) > sum(counts[number] for number in numbers)
    return (len(words) if most else recurring) >= len(numbers)


def _is_number(cell: str) -> bool:
    """Whether a cell is a flag, or a number in a spelling that `kind_of` takes for text."""
    return bool(_FLAG.fullmatch(cell)) or kind_of(normalised(cell).upper()) == "number"


def parse_words(table: Table, name: str, options: ReadOptions) -> Floats:
    """Return a column as codes, and add its words to the table's vocabulary.

    Only a cell that `na_values` names is a gap.
    """
    places, cells = table.distinct(name)
    words = [cell if table.typed else unescape(cell) for cell in cells.to_pylist()]
    gaps = {text.strip().lower() for text in options.na_values}
    codes = [np.nan if word.lower() in gaps else code(word) for word in words]
    found: dict[float, str] = {}
    for value, word in zip(codes, words, strict=True):
        if not np.isnan(value):
            found.setdefault(value, word)
    table.vocabulary |= found
    shown = listed(sorted(word if normalised(word) else "none" for word in found.values()))
    blank = " A blank cell counts as 'none'." * ("" in words and "" not in gaps)
    table.note(f"Column {name!r} is read as words: {shown or 'all are missing'}.{blank}")
    return np.array(codes)[places]
